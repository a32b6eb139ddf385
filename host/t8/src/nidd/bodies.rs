//! The bodies that partners receive from the NIDD API (TS 29.122 clause 5.6.2).

use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::Downlink;
use scef_core::nidd::configuration::Configuration;
use scef_core::nidd::event::{ConfigurationStatus, Event};
use scef_core::nidd::ports::Reservation;
use scef_web::body::joined;
use serde_json::{Value, json};

use super::delivery::Delivery;
use super::links::{delivery_url, port_url};
use super::requests::{PdnEstablishmentOption, RdsPort};
use crate::common::features::Features;
use crate::common::links::Links;
use crate::common::wire::{
    Base64, DateTime, callback_members, non_empty, with_user, without_nulls,
};

/// A NiddConfiguration, with these pending deliveries in configuration.
pub(super) fn configuration(
    links: &Links,
    configuration: &Configuration,
    deliveries: &[Delivery],
) -> Value {
    let partner = configuration.partner();
    let id = configuration.id();
    let transfers: Vec<_> =
        deliveries.iter().map(|pending| delivery(links, partner, id, pending)).collect();
    // Ports are not shown if the operator allows the partner no RDS, since they then do nothing.
    let is_rds_allowed = configuration.terms.reliable_data_service;
    let ports = configuration.rds.static_ports.iter().filter(|_| is_rds_allowed);
    let ports: Vec<_> = ports.copied().map(RdsPort::from).collect();

    let body = json!({
        "self": links.configuration(partner, id),
        "supportedFeatures": Features(configuration.features),
        "mtcProviderId": configuration.mtc_provider,
        "duration": configuration.expiry().map(DateTime),
        "pdnEstablishmentOption": configuration.preference.map(PdnEstablishmentOption::from),
        "reliableDataService": configuration.rds.reliable,
        "rdsPorts": non_empty(&ports),
        // T8 counts it in bits.
        "maximumPacketSize": u32::from(configuration.terms.max_packet_size) * 8,
        "niddDownlinkDataTransfers": non_empty(&transfers),
        "status": configuration_status(configuration.status),
    });

    // The schema requires a destination, even of a configuration that has a WebSocket.
    let destination =
        json!({"notificationDestination": configuration.outbox.callback().destination});
    let callback = joined(callback_members(links, Api::Nidd, &configuration.outbox), destination);
    with_user(without_nulls(joined(body, callback)), &configuration.user)
}

/// A NiddDownlinkDataTransfer.
pub(super) fn delivery(
    links: &Links,
    partner: &PartnerId,
    configuration: ResourceId,
    delivery: &Delivery,
) -> Value {
    let Downlink { data, options } = &delivery.downlink;
    let (status, retry_at) = delivery_status(delivery.status);
    let body = json!({
        "self": links.delivery(partner, configuration, delivery.id),
        "data": Base64(data.clone()),
        "maximumLatency": options.maximum_latency.map(|latency| latency.as_secs()),
        "reliableDataService": options.reliable,
        "rdsPort": options.ports.map(RdsPort::from),
        "priority": options.priority,
        "pdnEstablishmentOption": options.preference.map(PdnEstablishmentOption::from),
        "deliveryStatus": status,
        "requestedRetransmissionTime": retry_at,
    });
    with_user(without_nulls(body), &delivery.user)
}

/// The body of a notification about the configuration at this URL.
pub(super) fn notification(configuration_url: &str, event: &Event) -> Value {
    let about = |device, members| {
        let body = joined(json!({"niddConfiguration": configuration_url}), members);
        with_user(without_nulls(body), device)
    };
    let outcome = |status| {
        let (status, retry_at) = delivery_status(status);
        json!({"deliveryStatus": status, "requestedRetransmissionTime": retry_at})
    };
    let transfer =
        |packet| json!({"niddDownlinkDataTransfer": delivery_url(configuration_url, packet)});

    match event {
        Event::Test => json!({"subscription": configuration_url}),
        Event::Uplink { device, data, transport } => about(
            device,
            json!({
                "data": Base64(data.clone()),
                "reliableDataService": transport.map(|transport| transport.reliable),
                "rdsPort": transport.and_then(|transport| transport.ports).map(RdsPort::from),
            }),
        ),
        Event::Configuration { device, status, rds } => {
            about(device, json!({"status": configuration_status(*status), "rdsCapIndication": rds}))
        }
        Event::UnknownPorts { device, ports } => {
            about(device, json!({"status": "RDS_PORT_UNKNOWN", "rdsPort": RdsPort::from(*ports)}))
        }
        Event::Ports { device, reserved } => {
            let ports: Vec<_> =
                reserved.iter().map(|reservation| port(configuration_url, reservation)).collect();
            about(device, json!({"managedPorts": non_empty(&ports)}))
        }
        Event::Delivery { packet, status } => {
            without_nulls(joined(transfer(*packet), outcome(*status)))
        }
        Event::GroupDelivery { packet, results } => {
            let results: Vec<_> = results
                .iter()
                .map(|(member, status)| with_user(without_nulls(outcome(*status)), member))
                .collect();
            joined(transfer(*packet), json!({"gmdResults": results}))
        }
    }
}

/// A ManagePort.
pub(super) fn port(configuration_url: &str, reservation: &Reservation) -> Value {
    json!({
        "self": port_url(configuration_url, reservation.ports),
        "appId": reservation.application,
        "manageEntity": if reservation.by_device { "UE" } else { "AS" },
        "skipUeInquiry": reservation.skip_inquiry,
    })
}

fn configuration_status(status: ConfigurationStatus) -> &'static str {
    match status {
        ConfigurationStatus::Active => "ACTIVE",
        ConfigurationStatus::Terminated => "TERMINATED",
        ConfigurationStatus::NotAuthorized => "TERMINATED_UE_NOT_AUTHORIZED",
    }
}

/// The name that T8 gives a status in `deliveryStatus`.
pub fn status_name(status: DeliveryStatus) -> &'static str {
    delivery_status(status).0
}

/// The `deliveryStatus`, and the `requestedRetransmissionTime` that goes with it.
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
