//! The bodies that partners receive (clause 5.6.2).

use super::links::delivery_url;
use super::service::Delivery;
use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::Downlink;
use scef_core::nidd::configuration::Configuration;
use scef_core::nidd::event::{ConfigurationStatus, Event};
use scef_core::nidd::ports::Reservation;
use scef_core::nidd::rds::Ports;
use scef_web::body::joined;
use serde_json::{Value, json};

use super::requests::{PdnEstablishmentOption, RdsPort};
use crate::common::features::Features;
use crate::common::links::Links;
use crate::common::wire::{Base64, DateTime, callback_members, object, some};

pub(super) fn configuration(links: &Links, it: &Configuration, deliveries: &[Delivery]) -> Value {
    let transfers: Vec<_> =
        deliveries.iter().map(|each| delivery(links, it.partner(), it.id(), each)).collect();
    // Ports do nothing for a partner that the operator allows no RDS.
    let ports = it.rds.static_ports.iter().filter(|_| it.terms.reliable_data_service);
    let ports: Vec<_> = ports.copied().map(RdsPort::from).collect();
    let body = json!({
        "self": links.configuration(it.partner(), it.id()),
        "supportedFeatures": Features(it.features),
        "mtcProviderId": it.mtc_provider,
        "duration": it.expiry().map(DateTime),
        "pdnEstablishmentOption": it.preference.map(PdnEstablishmentOption::from),
        "reliableDataService": it.rds.reliable,
        "rdsPorts": some(&ports),
        // In bits.
        "maximumPacketSize": u32::from(it.terms.max_packet_size) * 8,
        "niddDownlinkDataTransfers": some(&transfers),
        "status": configuration_status(it.status),
    });
    // The schema requires a destination, even of a configuration that has a WebSocket.
    let destination = json!({"notificationDestination": it.outbox.callback().destination});
    let callback = joined(callback_members(links, Api::Nidd, &it.outbox), destination);
    object(joined(body, callback), Some(&it.user))
}

pub(super) fn delivery(
    links: &Links,
    partner: &PartnerId,
    configuration: ResourceId,
    it: &Delivery,
) -> Value {
    let (Downlink { data, options }, (status, retry_at)) =
        (&it.downlink, delivery_status(it.status));
    let body = json!({
        "self": links.delivery(partner, configuration, it.id),
        "data": Base64(data.clone()),
        "maximumLatency": options.maximum_latency.map(|latency| latency.as_secs()),
        "reliableDataService": options.reliable,
        "rdsPort": options.ports.map(RdsPort::from),
        "priority": options.priority,
        "pdnEstablishmentOption": options.preference.map(PdnEstablishmentOption::from),
        "deliveryStatus": status,
        "requestedRetransmissionTime": retry_at,
    });
    object(body, Some(&it.user))
}

/// The body of a notification about the configuration at this URL.
pub(super) fn notification(configuration: &str, event: &Event) -> Value {
    let about = |device, members| {
        object(joined(json!({"niddConfiguration": configuration}), members), Some(device))
    };
    let outcome = |status| {
        let (status, retry_at) = delivery_status(status);
        json!({"deliveryStatus": status, "requestedRetransmissionTime": retry_at})
    };
    let transfer =
        |packet| json!({"niddDownlinkDataTransfer": delivery_url(configuration, packet)});
    match event {
        Event::Test => json!({"subscription": configuration}),
        Event::Uplink { device, data, transport } => about(
            device,
            json!({
                "data": Base64(data.clone()),
                "reliableDataService": transport.map(|it| it.reliable),
                "rdsPort": transport.and_then(|it| it.ports).map(RdsPort::from),
            }),
        ),
        Event::Configuration { device, status, rds } => {
            about(device, json!({"status": configuration_status(*status), "rdsCapIndication": rds}))
        }
        Event::UnknownPorts { device, ports } => {
            about(device, json!({"status": "RDS_PORT_UNKNOWN", "rdsPort": RdsPort::from(*ports)}))
        }
        Event::Ports { device, reserved } => {
            let ports: Vec<_> = reserved.iter().map(|it| port(configuration, it)).collect();
            about(device, json!({"managedPorts": some(&ports)}))
        }
        Event::Delivery { packet, status } => {
            object(joined(transfer(*packet), outcome(*status)), None)
        }
        Event::GroupDelivery { packet, results } => {
            let results: Vec<_> = results
                .iter()
                .map(|(member, status)| object(outcome(*status), Some(member)))
                .collect();
            joined(transfer(*packet), json!({"gmdResults": results}))
        }
    }
}

pub(super) fn port_link(configuration: &str, ports: Ports) -> String {
    format!("{configuration}/rds-ports/ue{}-ef{}", ports.ue, ports.scef)
}

pub(super) fn port(configuration: &str, it: &Reservation) -> Value {
    json!({
        "self": port_link(configuration, it.ports),
        "appId": it.application,
        "manageEntity": if it.by_device { "UE" } else { "AS" },
        "skipUeInquiry": it.skip_inquiry,
    })
}

fn configuration_status(status: ConfigurationStatus) -> &'static str {
    match status {
        ConfigurationStatus::Active => "ACTIVE",
        ConfigurationStatus::Terminated => "TERMINATED",
        ConfigurationStatus::NotAuthorized => "TERMINATED_UE_NOT_AUTHORIZED",
    }
}

/// The `deliveryStatus`, and the `requestedRetransmissionTime` that goes with it.
/// As T8 writes it.
pub fn status_name(status: DeliveryStatus) -> &'static str {
    delivery_status(status).0
}

fn delivery_status(status: DeliveryStatus) -> (&'static str, Option<DateTime>) {
    match status {
        DeliveryStatus::Buffering => ("BUFFERING", None),
        DeliveryStatus::BufferingUnreachable { retry_at } => {
            ("BUFFERING_TEMPORARILY_NOT_REACHABLE", retry_at.map(DateTime))
        }
        DeliveryStatus::Triggered => ("TRIGGERED", None),
        DeliveryStatus::Sending => ("SENDING", None),
        DeliveryStatus::Acknowledged => ("SUCCESS_ACKNOWLEDGED", None),
        DeliveryStatus::Unacknowledged => ("SUCCESS_UNACKNOWLEDGED", None),
        DeliveryStatus::FailureRdsDisabled => ("FAILURE_RDS_DISABLED", None),
        DeliveryStatus::NextHopAcknowledged => ("SUCCESS_NEXT_HOP_ACKNOWLEDGED", None),
        DeliveryStatus::NextHopUnacknowledged => ("SUCCESS_NEXT_HOP_UNACKNOWLEDGED", None),
        DeliveryStatus::Failure => ("FAILURE", None),
        DeliveryStatus::FailureNextHop => ("FAILURE_NEXT_HOP", None),
        DeliveryStatus::FailureTimeout => ("FAILURE_TIMEOUT", None),
        DeliveryStatus::FailureUnreachable { retry_at } => {
            ("FAILURE_TEMPORARILY_NOT_REACHABLE", retry_at.map(DateTime))
        }
    }
}
