//! The addresses of NIDD resources (TS 29.122 clause 5.6.3.1).

use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::PartnerId;
use scef_core::nidd::rds::Ports;

use crate::common::links::Links;

pub(super) fn configuration_path(partner: &PartnerId, id: ResourceId) -> String {
    format!("/3gpp-nidd/v1/{partner}/configurations/{id}")
}

pub(super) fn delivery_url(configuration_url: &str, id: PacketId) -> String {
    format!("{configuration_url}/downlink-data-deliveries/{id}")
}

pub(super) fn port_url(configuration_url: &str, ports: Ports) -> String {
    format!("{configuration_url}/rds-ports/ue{}-ef{}", ports.ue, ports.scef)
}

impl Links {
    pub(super) fn configuration(&self, partner: &PartnerId, id: ResourceId) -> String {
        self.absolute(&configuration_path(partner, id))
    }

    pub(super) fn delivery(
        &self,
        partner: &PartnerId,
        configuration: ResourceId,
        id: PacketId,
    ) -> String {
        delivery_url(&self.configuration(partner, configuration), id)
    }
}
