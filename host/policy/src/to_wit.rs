//! Converts a question's arguments from the core's types to those of `wit/`.

use std::borrow::Cow;
use std::sync::Arc;

use scef_core::cp::{CpSet, TrafficProfile};
use scef_core::identity::UserId;
use scef_core::policy::{
    BlockedDownlink, Direction, Obstacle, Operation, PfdChange, PfdOperation, Preference,
    RequestContext, Traffic, Verb,
};
use scef_core::time::{Timestamp, millis};
use wasmtime::component::{ComponentType, Lower};

use crate::Document;
use crate::bindings::{authorize, cp_filter, delivery, limits, nidd_duration, pfd, tariffs, types};

/// The `context` record of `wit/types.wit`. It shares the documents, which the generated type would
/// copy.
#[derive(ComponentType, Lower)]
#[component(record)]
pub(crate) struct Context {
    now: u64,
    partner: String,
    sla: Arc<str>,
    settings: Arc<str>,
    prepared: Arc<[u8]>,
    attributes: Vec<types::Attribute>,
}

pub(crate) fn context(
    context: &RequestContext,
    sla: &Document,
    settings: &Document,
    prepared: Option<Arc<[u8]>>,
) -> Context {
    let attribute = |(name, value): &(Cow<'_, str>, String)| types::Attribute {
        name: name.to_string(),
        value: value.clone(),
    };
    // The decision log does not keep the attributes' order, and a replay must give the same input.
    let mut attributes: Vec<_> = context.attributes.iter().map(attribute).collect();
    attributes.sort_by(|a, b| a.name.cmp(&b.name));

    // A plugin that has prepared the documents is not given them again.
    let text =
        |document: &Document| if prepared.is_some() { Arc::default() } else { document.text() };
    Context {
        now: context.now.millis(),
        partner: context.partner.as_str().to_owned(),
        sla: text(sla),
        settings: text(settings),
        prepared: prepared.unwrap_or_default(),
        attributes,
    }
}

pub(crate) fn device(user: &UserId) -> types::Device {
    let name = user.as_str().to_owned();
    match user {
        UserId::External(_) => types::Device::ExternalId(name),
        UserId::Msisdn(_) => types::Device::Msisdn(name),
        UserId::Group(_) => types::Device::Group(name),
    }
}

pub(crate) fn request(operation: Operation<'_>) -> authorize::Request {
    let action = match operation.verb {
        Verb::Create => authorize::Action::Create,
        Verb::Read => authorize::Action::Read,
        Verb::Update => authorize::Action::Update,
        Verb::Delete => authorize::Action::Delete,
        Verb::Downlink => authorize::Action::Downlink,
        Verb::Uplink => authorize::Action::Uplink,
    };
    authorize::Request {
        api: operation.api.name().to_owned(),
        action,
        device: operation.device.map(device),
    }
}

pub(crate) fn expiry(end: Option<Timestamp>) -> nidd_duration::Expiry {
    end.map_or(nidd_duration::Expiry::Never, |end| nidd_duration::Expiry::At(end.millis()))
}

pub(crate) fn packet(packet: Traffic<'_>) -> limits::Packet {
    limits::Packet {
        device: device(packet.device),
        direction: match packet.direction {
            Direction::Downlink => limits::Direction::Downlink,
            Direction::Uplink => limits::Direction::Uplink,
        },
        size: packet.size,
        exception_data: packet.exception_data,
    }
}

pub(crate) fn tariff_packet(packet: Traffic<'_>) -> tariffs::Packet {
    tariffs::Packet {
        device: device(packet.device),
        direction: match packet.direction {
            Direction::Downlink => tariffs::Direction::Downlink,
            Direction::Uplink => tariffs::Direction::Uplink,
        },
        size: packet.size,
        exception_data: packet.exception_data,
    }
}

pub(crate) fn downlink(downlink: BlockedDownlink<'_>) -> delivery::Downlink {
    delivery::Downlink {
        device: device(downlink.device),
        obstacle: match downlink.obstacle {
            Obstacle::NoBearer => delivery::Obstacle::NoBearer,
            Obstacle::Asleep => delivery::Obstacle::Asleep,
        },
        size: downlink.size,
        priority: downlink.priority,
        maximum_latency: downlink.maximum_latency.map(millis),
        preference: downlink.preference.map(|preference| match preference {
            Preference::Wait => delivery::Preference::Wait,
            Preference::Refuse => delivery::Preference::Refuse,
            Preference::Trigger => delivery::Preference::Trigger,
        }),
    }
}

pub(crate) fn change(change: PfdChange<'_>) -> pfd::Change {
    let pfds = change.pfds.iter().cloned().map(|pfd| pfd::Description {
        id: pfd.id,
        flow_descriptions: pfd.flow_descriptions,
        urls: pfd.urls,
        domain_names: pfd.domain_names,
    });
    pfd::Change {
        external_application_id: change.external_id.to_owned(),
        operation: match change.operation {
            PfdOperation::Create => pfd::Operation::Create,
            PfdOperation::Update => pfd::Operation::Update,
            PfdOperation::PartialUpdate => pfd::Operation::PartialUpdate,
            PfdOperation::Remove => pfd::Operation::Remove,
        },
        pfds: pfds.collect(),
        allowed_delay: change.allowed_delay.map(millis),
    }
}

pub(crate) fn parameter_set(set: &CpSet) -> cp_filter::ParameterSet {
    cp_filter::ParameterSet {
        id: set.id.clone(),
        valid_until: set.valid_until.map(Timestamp::millis),
        periodic: set.periodic,
        duration_seconds: set.duration_seconds,
        period_seconds: set.period_seconds,
        schedule: set.schedule.map(|schedule| cp_filter::Schedule {
            days: schedule.day_numbers().collect(),
            start: schedule.start,
            end: schedule.end,
        }),
        stationary: set.stationary,
        battery: set.battery.map(|battery| cp_filter::Battery {
            present: battery.present,
            replaceable: battery.replaceable,
            rechargeable: battery.rechargeable,
        }),
        traffic: set.traffic.map(|traffic| match traffic {
            TrafficProfile::SingleUplink => cp_filter::Traffic::SingleUplink,
            TrafficProfile::SingleDownlink => cp_filter::Traffic::SingleDownlink,
            TrafficProfile::UplinkFirst => cp_filter::Traffic::UplinkFirst,
            TrafficProfile::DownlinkFirst => cp_filter::Traffic::DownlinkFirst,
            TrafficProfile::Multiple => cp_filter::Traffic::Multiple,
        }),
    }
}
