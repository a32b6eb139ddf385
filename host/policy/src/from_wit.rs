//! Converts a policy's answers from the types of `wit/` to the core's.
//!
//! Each answer is checked against what `wit/` promises, because all later code trusts it.

use std::time::Duration;

use scef_core::cp::CpSet;
use scef_core::policy::{Allowance, Handling, Obstacle, Period, PfdRuling, Terms};
use scef_core::time::Timestamp;

use crate::bindings::cp_filter::{Parameters, Selection};
use crate::bindings::{delivery, limits, nidd_duration, pfd, types};

/// An answer, or the rule that it breaks, in words for the operator.
pub(crate) type Checked<T> = Result<T, &'static str>;

pub(crate) fn require(condition: bool, rule: &'static str) -> Checked<()> {
    if condition { Ok(()) } else { Err(rule) }
}

pub(crate) fn is_line(text: &str, max_bytes: usize) -> bool {
    text.len() <= max_bytes && !text.contains(char::is_control)
}

pub(crate) fn reason(denial: types::Denial) -> Checked<String> {
    require(is_line(&denial.reason, 512), "a reason is one line of at most 512 bytes")?;
    Ok(denial.reason)
}

pub(crate) fn expiry(
    granted: nidd_duration::Expiry,
    requested: Option<Timestamp>,
    now: Timestamp,
) -> Checked<Option<Timestamp>> {
    let granted = match granted {
        nidd_duration::Expiry::Never => None,
        nidd_duration::Expiry::At(millis) => Some(Timestamp::from_millis(millis)),
    };
    require(granted.is_none_or(|end| end > now), "the granted NIDD Duration is in the past")?;
    let within_request = requested.is_none_or(|latest| granted.is_some_and(|end| end <= latest));
    require(within_request, "the granted NIDD Duration is longer than the requested one")?;
    Ok(granted)
}

/// Overrides the terms from `earlier` policies with the fields that this policy has set.
pub(crate) fn terms(terms: limits::Terms, earlier: Terms) -> Checked<Terms> {
    let size = terms.max_packet_size.unwrap_or(earlier.max_packet_size.into());
    let size = u16::try_from(size).ok().filter(|size| *size >= 128);
    Ok(Terms {
        max_packet_size: size.ok_or("the packet size is from 128 to 65535 bytes")?,
        uplink_rate: allowance(terms.uplink_rate, 0xff_ffff)?.or(earlier.uplink_rate),
        downlink_rate: allowance(terms.downlink_rate, 0xff_ffff)?.or(earlier.downlink_rate),
        exception_rate: allowance(terms.exception_rate, 0xffff)?.or(earlier.exception_rate),
        reliable_data_service: terms.reliable_data_service.unwrap_or(earlier.reliable_data_service),
    })
}

fn allowance(
    allowance: Option<limits::Allowance>,
    max_messages: u32,
) -> Checked<Option<Allowance>> {
    let Some(limits::Allowance { messages, per }) = allowance else { return Ok(None) };
    require(messages <= max_messages, "a rate has more messages than the PCO can carry")?;
    let per = match per {
        limits::Period::Minute => Period::Minute,
        limits::Period::Hour => Period::Hour,
        limits::Period::Day => Period::Day,
        limits::Period::Week => Period::Week,
    };
    Ok(Some(Allowance { messages, per }))
}

pub(crate) fn handling(
    answer: delivery::Handling,
    obstacle: Obstacle,
) -> Checked<Option<Handling>> {
    Ok(match answer {
        delivery::Handling::Abstain => None,
        delivery::Handling::Refuse => Some(Handling::Refuse),
        delivery::Handling::Wait(millis) => Some(Handling::Wait(Duration::from_millis(millis))),
        delivery::Handling::Trigger(millis) => {
            require(obstacle == Obstacle::NoBearer, "a device with a bearer cannot be triggered")?;
            Some(Handling::Trigger(Duration::from_millis(millis)))
        }
    })
}

pub(crate) fn ruling(answer: pfd::Ruling) -> Checked<Option<PfdRuling>> {
    Ok(match answer {
        pfd::Ruling::Abstain => None,
        pfd::Ruling::Accept(id) => {
            require(!id.is_empty() && is_line(&id, 256), "an application id is 1 to 256 bytes")?;
            Some(PfdRuling::Accept(id))
        }
        pfd::Ruling::DelayTooShort(millis) => {
            Some(PfdRuling::DelayTooShort { minimum: Duration::from_millis(millis) })
        }
        pfd::Ruling::Refuse(denial) => Some(PfdRuling::Refuse { reason: reason(denial)? }),
    })
}

/// Applies a policy's selections to the `offered` sets, and keeps their order.
pub(crate) fn kept(selections: &[Selection], offered: &[CpSet]) -> Checked<Vec<CpSet>> {
    let apply_selection = |set: &CpSet| {
        let selection = selections.iter().find(|selection| selection.id == set.id)?;
        Some(keep(set, selection.keep))
    };
    let kept: Vec<_> = offered.iter().filter_map(apply_selection).collect();
    require(kept.len() == selections.len(), "a selection names no offered set, or one twice")?;
    Ok(kept)
}

/// Copies `set` with only the parameters in `keep`.
fn keep(set: &CpSet, keep: Parameters) -> CpSet {
    let kept = |parameter| keep.contains(parameter);
    CpSet {
        id: set.id.clone(),
        valid_until: set.valid_until,
        periodic: set.periodic.filter(|_| kept(Parameters::PERIODIC_COMMUNICATION_INDICATOR)),
        duration_seconds: set
            .duration_seconds
            .filter(|_| kept(Parameters::COMMUNICATION_DURATION_TIME)),
        period_seconds: set.period_seconds.filter(|_| kept(Parameters::PERIODIC_TIME)),
        schedule: set.schedule.filter(|_| kept(Parameters::SCHEDULED_COMMUNICATION_TIME)),
        stationary: set.stationary.filter(|_| kept(Parameters::STATIONARY_INDICATION)),
        battery: set.battery.filter(|_| kept(Parameters::BATTERY_INDS)),
        traffic: set.traffic.filter(|_| kept(Parameters::TRAFFIC_PROFILE)),
    }
}
