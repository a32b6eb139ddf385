//! The NIDD API's routes (TS 29.122 clause 5.6.3).

mod configurations;
mod deliveries;
mod listing;
mod ports;

use axum::routing::get;
use scef_core::api::Procedure::{NiddConfiguration, NiddDownlink};

use super::requests::FEATURES;
use super::service::Nidd;
use crate::common::routes::{RouteKind, Routes};

type Call = crate::common::call::Call<Nidd>;

pub(super) fn add(routes: &mut Routes, nidd: &Nidd) {
    let mut add = |path, procedure, handlers| {
        let path = format!("/3gpp-nidd/v1/{{scsAsId}}/configurations{path}");
        routes.add(nidd, &path, RouteKind::standard(procedure, FEATURES), handlers);
    };
    add("", NiddConfiguration, get(configurations::list).post(configurations::create));
    add(
        "/{configurationId}",
        NiddConfiguration,
        get(configurations::read).patch(configurations::modify).delete(configurations::delete),
    );
    add("/{configurationId}/rds-ports", NiddConfiguration, get(ports::list));
    add(
        "/{configurationId}/rds-ports/{portId}",
        NiddConfiguration,
        get(ports::read).put(ports::reserve).delete(ports::release),
    );
    add(
        "/{configurationId}/downlink-data-deliveries",
        NiddDownlink,
        get(deliveries::list).post(deliveries::submit),
    );
    add(
        "/{configurationId}/downlink-data-deliveries/{downlinkDataDeliveryId}",
        NiddDownlink,
        get(deliveries::read)
            .put(deliveries::replace)
            .patch(deliveries::modify)
            .delete(deliveries::cancel),
    );
}
