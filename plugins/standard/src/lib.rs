//! Enforces the standard SLA, which `docs/sla.md` describes.

mod applications;
mod index;
mod pattern;
mod sla;

#[cfg(test)]
mod limit_tests;
#[cfg(test)]
mod tests;

use scef_sdk::authorize::{Action, Authorize, Request};
use scef_sdk::cp_filter::{CpFilter, ParameterSet, Parameters, Selection};
use scef_sdk::delivery::{Delivery, Downlink, Handling, Obstacle, Preference};
use scef_sdk::describe::{Describe, OTHER_NAMES};
use scef_sdk::limits::{Limits, Terms};
use scef_sdk::nidd_duration::{Expiry, NiddDuration};
use scef_sdk::pfd::{Change, Operation, Pfd, Ruling};
use scef_sdk::priority::Priority;
use scef_sdk::tariffs::{Listing, Packet, Tariff, Tariffs};
use scef_sdk::{Context, Denial, Device, Flaw, Policy};
use serde::{Deserialize, Serialize};

use self::sla::{NoBearer, Sla};

struct Standard;

/// This policy has no settings, because all of its rules are in the SLA.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {}

impl Policy for Standard {
    type Settings = Settings;
    type Sla = Sla;

    fn check_sla(_: &Settings, sla: &Sla) -> Result<(), Flaw> {
        sla.check()
    }
}

impl Authorize for Standard {
    fn check(context: &Context<Self>, request: Request) -> Result<(), Denial> {
        if !context.sla.apis.iter().any(|api| api.name() == request.api) {
            return Err(Denial::new(format!("the SLA does not cover the {} API", request.api)));
        }
        // A partner can always read and delete what it made under an earlier SLA.
        let is_always_allowed = matches!(request.action, Action::Read | Action::Delete);
        match request.device {
            Some(device) if !is_always_allowed && !context.sla.devices.covers(&device) => {
                Err(Denial::new(format!("the SLA does not cover {}", device.name())))
            }
            _ => Ok(()),
        }
    }
}

impl NiddDuration for Standard {
    fn grant(context: &Context<Self>, _: Device, requested: Expiry) -> Expiry {
        let Some(longest) = context.sla.max_nidd_duration else { return requested };
        let latest = context.now.saturating_add(longest.millis);
        match requested {
            Expiry::At(end) => Expiry::At(end.min(latest)),
            Expiry::Never => Expiry::At(latest),
        }
    }
}

impl Tariffs for Standard {
    fn charge(context: &Context<Self>, packet: Packet) -> Tariff {
        let mut tariff = context.sla.limits.tariff(context, packet.direction);
        if !context.sla.tags.is_empty() {
            tariff.tags.extend_from_slice(&context.sla.tags);
        }
        tariff
    }

    fn all_limits(context: &Context<Self>, _: Option<Device>) -> Vec<Listing> {
        context.sla.limits.listings()
    }
}

impl Limits for Standard {
    /// The host asks [`Tariffs::charge`] instead.
    fn meters(_: &Context<Self>, _: scef_sdk::limits::Packet) -> Vec<scef_sdk::limits::Meter> {
        Vec::new()
    }

    fn connection(context: &Context<Self>, _: Device) -> Terms {
        let rates = &context.sla.apn_rate_control;
        Terms {
            max_packet_size: Some(context.sla.max_packet_size),
            uplink_rate: rates.uplink.map(Into::into),
            downlink_rate: rates.downlink.map(Into::into),
            exception_rate: rates.exception_data.map(Into::into),
            reliable_data_service: Some(context.sla.reliable_data_service),
        }
    }
}

impl Delivery for Standard {
    fn decide(context: &Context<Self>, downlink: Downlink) -> Handling {
        let sla = &context.sla;
        let hold = sla.max_buffer_time.map_or(u64::MAX, |longest| longest.millis);
        let preference = downlink.preference.unwrap_or(match sla.no_bearer {
            NoBearer::Wait => Preference::Wait,
            NoBearer::Refuse => Preference::Refuse,
            NoBearer::Trigger => Preference::Trigger,
        });
        match (downlink.obstacle, preference) {
            (Obstacle::NoBearer, Preference::Refuse) => Handling::Refuse,
            (Obstacle::NoBearer, Preference::Trigger) if sla.triggers => Handling::Trigger(hold),
            _ => Handling::Wait(hold),
        }
    }
}

impl Pfd for Standard {
    fn judge(context: &Context<Self>, change: Change) -> Ruling {
        let application = &change.external_application_id;
        if change.operation == Operation::Remove {
            return Ruling::Accept(application.clone());
        }
        let listed = context.sla.applications.as_ref();
        let Some(internal) = listed.and_then(|listed| listed.get(application)) else {
            return Ruling::Refuse(Denial::new("the SLA does not list this application"));
        };
        match change.allowed_delay.zip(context.sla.min_allowed_delay) {
            Some((delay, minimum)) if delay < minimum.millis => {
                Ruling::DelayTooShort(minimum.millis)
            }
            _ => Ruling::Accept(internal.to_owned()),
        }
    }
}

impl CpFilter for Standard {
    fn filter(context: &Context<Self>, _: Device, offered: Vec<ParameterSet>) -> Vec<Selection> {
        let keep = match &context.sla.cp_parameters {
            Some(listed) => listed.iter().map(|parameter| parameter.flag()).collect(),
            None => Parameters::all(),
        };
        offered.into_iter().map(|set| Selection { id: set.id, keep }).collect()
    }
}

impl Priority for Standard {
    fn rank(context: &Context<Self>, _: String) -> Option<u8> {
        context.sla.priority
    }
}

impl Describe for Standard {
    /// `devices` only allows, so a device's other names could not get round it. It goes by the name
    /// that the partner used, which for a member is its group's.
    const FEATURES: &'static [&'static str] = &[OTHER_NAMES];

    fn sla_warnings(_: &Settings, sla: &Sla) -> Vec<Flaw> {
        sla.limits.warnings()
    }
}

scef_sdk::export!(
    Standard: prepare, authorize, nidd_duration, limits, tariffs, delivery, pfd, cp_filter, priority,
    describe,
);
