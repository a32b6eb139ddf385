//! Devices, meters and decisions as JSON. None of it holds anything that a partner may not know.

use scef_core::nidd::buffer::{Packet, Sender, Standing};
use scef_core::nidd::mobile_terminated::Reachability;
use scef_core::time::{Timestamp, format_duration};
use scef_engine::{Reading, Survey};
use scef_policy::{Answer, Decision};
use serde_json::{Value, json};

pub fn device(Survey { configuration, device, readings }: &Survey, now: Timestamp) -> Value {
    let state = match device.reachability {
        _ if device.bearer().is_none() => "no_connection",
        Reachability::Asleep { .. } => "asleep",
        _ => "connected",
    };
    let packet = |it: &Packet| {
        let held_until =
            if let Standing::Held { until } = it.standing { Some(until) } else { None };
        json!({
            "id": it.id.to_string(),
            "size": it.size,
            "priority": it.options.priority,
            "submitted_at": it.submitted_at,
            "held_until": held_until,
        })
    };
    let ours = device.buffer.iter().filter(|it| it.sender == Sender::Partner(configuration.id()));
    json!({
        "device": configuration.user.as_str(),
        "configuration": configuration.id().to_string(),
        "state": state,
        "expires_at": configuration.expiry(),
        "buffer": ours.map(packet).collect::<Value>(),
        "meters": readings.iter().map(|it| meter(it, now)).collect::<Value>(),
    })
}

pub(crate) fn meter(Reading { meter, direction, usage }: &Reading, now: Timestamp) -> Value {
    let used = usage.used(now);
    json!({
        "key": meter.key,
        "direction": direction.map_or(json!("both"), |it| json!(it)),
        "kind": meter.kind,
        "scope": meter.scope,
        "unit": meter.unit,
        "limit": meter.limit,
        "window": format_duration(meter.window),
        "used": used,
        "frees_at": usage.fits_at(1, used, now),
        "clear_at": usage.clear_at().filter(|_| used > 0),
    })
}

/// Without the policies' settings, logs and faults, a rank, or an application's name at the PFDF.
pub(crate) fn decision(decision: &Decision) -> Option<Value> {
    let Decision { question, answer, calls, exceeded, .. } = decision;
    let shown = match answer {
        Answer::Rank(_) => return None,
        Answer::Accept(_) => json!("accept"),
        answer => json!(answer),
    };
    // A refusal is the last one's.
    let policies: Vec<_> = calls.iter().map(|call| &call.policy).collect();
    Some(json!({
        "question": question.name(),
        "device": question.device().map(|it| it.as_str()),
        "policies": policies,
        "answer": shown,
        "reason": answer.refusal().map(str::to_owned).or(exceeded.as_ref().map(ToString::to_string)),
    }))
}
