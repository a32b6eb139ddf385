//! The NIDD API (TS 29.122 clause 5.6).

mod configurations;
mod deliveries;
mod listing;
mod ports;
mod requests;
mod responses;

use axum::Router;
use axum::routing::get;

pub(crate) use self::responses::notification;
pub use self::responses::status_name;
use crate::Api;
use crate::features::Features;

/// All of clause 5.6.4 but 7, Rds_serialization_format.
pub(crate) const FEATURES: Features = Features::numbered(&[1, 2, 3, 4, 5, 6, 8]);

pub(crate) fn routes() -> Router<Api> {
    let all = "/3gpp-nidd/v1/{scsAsId}/configurations";
    let one = format!("{all}/{{configurationId}}");
    let deliveries = format!("{one}/downlink-data-deliveries");
    Router::new()
        .route(all, get(configurations::list).post(configurations::create))
        .route(
            &one,
            get(configurations::read).patch(configurations::modify).delete(configurations::delete),
        )
        .route(&format!("{one}/rds-ports"), get(ports::list))
        .route(
            &format!("{one}/rds-ports/{{portId}}"),
            get(ports::read).put(ports::reserve).delete(ports::release),
        )
        .route(&deliveries, get(deliveries::list).post(deliveries::submit))
        .route(
            &format!("{deliveries}/{{downlinkDataDeliveryId}}"),
            get(deliveries::read)
                .put(deliveries::replace)
                .patch(deliveries::modify)
                .delete(deliveries::cancel),
        )
}
