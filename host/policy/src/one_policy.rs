//! One policy's answer about a device, with what it says under the device's other names.

use std::sync::Arc;

use scef_core::cp::CpSet;
use scef_core::identity::UserId;
use scef_core::meter::{Meter, Tariff};
use scef_core::policy::{
    Direction, Handling, Operation, RequestContext, Terms, Traffic, attribute,
};
use scef_core::refusal::Refusal;

use crate::other_names::{Answers, NamedQuestion, Specific, UNKNOWN_ID};
use crate::runner::Runner;
use crate::{LoadedPolicy, from_wit, meters, to_wit};

/// Returns the policy's answer, if it gives one, which is its reason if it denies the operation.
pub(crate) fn denial(
    runner: &mut Runner,
    policy: &Arc<LoadedPolicy>,
    context: &RequestContext,
    operation: Operation<'_>,
) -> Result<Option<Option<String>>, Refusal> {
    let export = &policy.module.exports.authorize;
    let check = |answer: Result<(), _>| answer.err().map(from_wit::reason).transpose();
    let Some(device) = operation.device else {
        let params = |context| (context, to_wit::request(operation));
        return runner.ask(policy, export, context, params, check);
    };

    let question = NamedQuestion {
        export,
        params: &|context, name| {
            (context, to_wit::request(Operation { device: Some(name), ..operation }))
        },
        check: &check,
        // A reason may quote the name.
        agree: |a, b| a.is_some() == b.is_some(),
    };
    let Some(Answers { own, specific }) =
        runner.ask_by_names(policy, context, device, &question)?
    else {
        return Ok(None);
    };

    // The partner reads the reason, and may not know the device's other names.
    let shown = context.attribute(attribute::MEMBER).unwrap_or(device.as_str());
    let reword = |Specific { name, answer, .. }: Specific<Option<String>>| {
        Some(answer?.replace(name.as_str(), shown))
    };
    Ok(Some(own.or_else(|| specific.into_iter().find_map(reword))))
}

/// Returns the policy's tariff for a packet.
pub(crate) fn tariff(
    runner: &mut Runner,
    policy: &Arc<LoadedPolicy>,
    context: &RequestContext,
    packet: Traffic<'_>,
) -> Result<Tariff, Refusal> {
    let exports = &policy.module.exports;
    let answers = if exports.tariff.is_some() {
        let question = NamedQuestion {
            export: &exports.tariff,
            params: &|context, device| {
                (context, to_wit::tariff_packet(Traffic { device, ..packet }))
            },
            check: &meters::tariff,
            agree: PartialEq::eq,
        };
        runner.ask_by_names(policy, context, packet.device, &question)?
    } else {
        let question = NamedQuestion {
            export: &exports.meters,
            params: &|context, device| (context, to_wit::packet(Traffic { device, ..packet })),
            check: &meters::plain,
            agree: PartialEq::eq,
        };
        runner.ask_by_names(policy, context, packet.device, &question)?
    };

    let Some(Answers { mut own, specific }) = answers else { return Ok(Tariff::default()) };
    for Specific { answer, otherwise, .. } in specific {
        let otherwise = otherwise.unwrap_or_default();
        add_specific(&mut own.limits, answer.limits, &otherwise.limits);
        add_specific(&mut own.tags, answer.tags, &otherwise.tags);
    }
    Ok(own)
}

/// Returns every limit that the policy has for a device, each with its direction.
pub(crate) fn limits(
    runner: &mut Runner,
    policy: &Arc<LoadedPolicy>,
    context: &RequestContext,
    device: Option<&UserId>,
) -> Result<Vec<(Meter, Option<Direction>)>, Refusal> {
    let export = &policy.module.exports.all_limits;
    if export.is_none() {
        return limits_of_packets(runner, policy, context, device);
    }
    let Some(device) = device else {
        let listed =
            runner.ask(policy, export, context, |context| (context, None), meters::listings);
        return Ok(listed?.unwrap_or_default());
    };

    let question = NamedQuestion {
        export,
        params: &|context, name| (context, Some(to_wit::device(name))),
        check: &meters::listings,
        agree: PartialEq::eq,
    };
    let answers = runner.ask_by_names(policy, context, device, &question)?;
    let Some(Answers { mut own, specific }) = answers else { return Ok(Vec::new()) };
    for Specific { answer, otherwise, .. } in specific {
        add_specific(&mut own, answer, &otherwise.unwrap_or_default());
    }
    Ok(own)
}

/// The limits on a packet of one byte, in each direction.
fn limits_of_packets(
    runner: &mut Runner,
    policy: &Arc<LoadedPolicy>,
    context: &RequestContext,
    device: Option<&UserId>,
) -> Result<Vec<(Meter, Option<Direction>)>, Refusal> {
    let unknown = UNKNOWN_ID.parse().ok();
    let Some(device) = device.or(unknown.as_ref()) else { return Ok(Vec::new()) };

    let mut limits = Vec::new();
    for direction in [Direction::Downlink, Direction::Uplink] {
        let packet = Traffic { device, direction, size: 1, exception_data: false };
        let declared = tariff(runner, policy, context, packet)?.limits;
        limits.extend(declared.into_iter().map(|meter| (meter, Some(direction))));
    }
    Ok(limits)
}

/// Returns what the policy keeps of the `offered` sets, under each name that it has a rule about.
pub(crate) fn filter(
    runner: &mut Runner,
    policy: &Arc<LoadedPolicy>,
    context: &RequestContext,
    device: &UserId,
    offered: Vec<CpSet>,
) -> Result<Vec<CpSet>, Refusal> {
    let export = &policy.module.exports.cp_filter;
    let to_wit = |sets: &[CpSet]| sets.iter().map(to_wit::parameter_set).collect();
    let question = NamedQuestion {
        export,
        params: &|context, name| (context, to_wit::device(name), to_wit(&offered)),
        check: &|answer| from_wit::kept(&answer, &offered),
        agree: PartialEq::eq,
    };
    let answers = runner.ask_by_names(policy, context, device, &question)?;
    let Some(Answers { own: mut kept, specific }) = answers else { return Ok(offered) };

    for Specific { name, .. } in specific {
        let params = |context| (context, to_wit::device(&name), to_wit(&kept));
        let again =
            runner.ask(policy, export, context, params, |answer| from_wit::kept(&answer, &kept))?;
        kept = again.unwrap_or(kept);
    }
    Ok(kept)
}

/// Adds those items of `answer` that the policy does not give for a made-up name too.
fn add_specific<T: PartialEq>(own: &mut Vec<T>, answer: Vec<T>, otherwise: &[T]) {
    for item in answer {
        if !own.contains(&item) && !otherwise.contains(&item) {
            own.push(item);
        }
    }
}

/// Overrides `terms` with the fields that the policy sets for one of the device's other names alone.
pub(crate) fn with_specific_terms(terms: Terms, specific: &Specific<Terms>) -> Terms {
    let otherwise = specific.otherwise.unwrap_or(terms);
    macro_rules! choose {
        ($($field:ident),*) => {
            Terms {$(
                $field: if specific.answer.$field == otherwise.$field { terms.$field } else { specific.answer.$field },
            )*}
        };
    }
    choose!(max_packet_size, uplink_rate, downlink_rate, exception_rate, reliable_data_service)
}

/// Of two answers about one downlink, the one that allows less.
pub(crate) fn stricter(a: Handling, b: Handling) -> Handling {
    match (a, b) {
        (Handling::Refuse, _) | (_, Handling::Refuse) => Handling::Refuse,
        (Handling::Trigger(a), Handling::Trigger(b)) => Handling::Trigger(a.min(b)),
        (Handling::Wait(a) | Handling::Trigger(a), Handling::Wait(b) | Handling::Trigger(b)) => {
            Handling::Wait(a.min(b))
        }
    }
}
