//! Steps 2 and 5: whether a packet that cannot go now is buffered, and for how long (note 2).

use std::time::Duration;

use super::outcome::answer;
use super::{Reachability, conclude, status};
use crate::id::PacketId;
use crate::nidd::buffer::{Custody, Packet, PacketState, Reply, Sender};
use crate::nidd::device::Device;
use crate::nidd::trigger::{self, Stage, Trigger};
use crate::policy::{BlockedDownlink, Handling, Obstacle};
use crate::refusal::{Refusal, Undelivered};
use crate::time::Timestamp;
use crate::transaction::Transaction;

/// What keeps a packet from going now, if anything does.
pub(crate) fn obstacle(device: &Device) -> Option<Undelivered> {
    match (device.bearer(), device.reachability) {
        (None, _) => Some(Undelivered::NoBearer),
        (Some(_), Reachability::Reachable) => None,
        (Some(_), reachability) => Some(Undelivered::Unreachable { retry_at: reachability.due() }),
    }
}

pub(super) fn decide_obstructed(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let Some(why) = obstacle(device) else { return };
    for id in device.buffer.waiting(Packet::is_new) {
        hold_or_refuse(device, tx, id, why);
    }
}

fn hold_or_refuse(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    mut why: Undelivered,
) {
    let Some(packet) = device.buffer.get(id).cloned() else { return };
    let handling = handling(device, tx, &packet, why);
    if let Some(trigger) = trigger_for(device, tx, &packet, &handling) {
        // The answer says whether the device was triggered, so it waits until that is known.
        if let (Stage::Submitting(lease), Some(waiting)) =
            (trigger.stage, device.buffer.get_mut(id))
        {
            waiting.state = PacketState::New { reply: packet.reply(), decide_at: lease.expiry() };
            return;
        }
        why = if trigger.is_sent() { Undelivered::Triggered } else { why };
    }
    match (
        handling.and_then(|handling| limit(tx, &packet, handling, why)),
        device.buffer.get_mut(id),
    ) {
        (Ok(until), Some(held)) => held.state = PacketState::Buffered { until },
        (outcome, _) => {
            return conclude(device, tx, id, Err(outcome.err().unwrap_or(why.into())));
        }
    }
    if packet.reply() == Reply::Answer {
        answer(device, tx, &packet, Ok(status(device, id)));
    }
}

/// How long the policies and the partner's Maximum Latency let a packet wait.
pub(crate) fn hold_until(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    why: Undelivered,
) -> Result<Timestamp, Refusal> {
    let handling = handling(device, tx, packet, why)?;
    limit(tx, packet, handling, why)
}

/// Step 3: the Maximum-Retransmission-Time, which promises no more than the packet would be buffered
/// for. With `kept`, the next hop may buffer it until then, so a grant that can yet be renewed does
/// not cut that short.
pub(super) fn retransmission_limit(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    kept: bool,
) -> Option<Timestamp> {
    let until = match packet.state {
        PacketState::Buffered { until } => until,
        PacketState::New { .. } if packet.options.maximum_latency == Some(Duration::ZERO) => {
            return None;
        }
        PacketState::New { .. } => hold_until(device, tx, packet, Undelivered::Timeout).ok()?,
    };
    let owner = device.owner(packet);
    let end = owner.and_then(|owner| if kept { owner.duration } else { owner.expiry() });
    let until = end.map_or(until, |end| end.min(until));
    // The node may ask for the very time that it is given, and the wire rounds that up.
    let until = Timestamp::from_seconds(until.seconds_ceil().saturating_sub(1));
    (until > tx.now).then_some(until)
}

/// [`hold_until`], for a buffered packet whose partner now asks for a trigger.
pub(crate) fn trigger_and_hold(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    why: Undelivered,
) -> Result<Timestamp, Refusal> {
    let handling = handling(device, tx, packet, why);
    trigger_for(device, tx, packet, &handling);
    limit(tx, packet, handling?, why)
}

/// The device's trigger, if the policies want one for this packet.
fn trigger_for(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    handling: &Result<Handling, Refusal>,
) -> Option<Trigger> {
    let Ok(Handling::Trigger(hold)) = handling else { return None };
    let user = device.owner(packet)?.device_name().clone();
    let urgent = packet.options.priority > Some(0);
    let validity = latest_delivery(tx, packet, *hold).since(tx.now);
    Some(trigger::ensure(device, tx, user, validity, urgent))
}

fn handling(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    why: Undelivered,
) -> Result<Handling, Refusal> {
    let obstacle = if why == Undelivered::NoBearer { Obstacle::NoBearer } else { Obstacle::Asleep };
    let configuration = match (&packet.sender, device.owner(packet)) {
        // The home SCEF's policies have decided, and the packet's latency is their answer.
        (Sender::Home { .. }, _) if obstacle == Obstacle::Asleep => {
            return Ok(Handling::Wait(Duration::MAX));
        }
        (_, Some(configuration)) => configuration,
        (_, None) => return Ok(Handling::Refuse),
    };
    let mut context = device.context(tx, configuration);
    context.request = packet.id.into();
    let stalled = BlockedDownlink {
        device: &configuration.user,
        obstacle,
        size: packet.size,
        priority: packet.options.priority,
        maximum_latency: packet.options.maximum_latency,
        preference: packet.options.preference.or(configuration.preference),
    };
    tx.policy.delivery(&context, stalled)
}

fn limit(
    tx: &Transaction<'_, Device>,
    packet: &Packet,
    handling: Handling,
    why: Undelivered,
) -> Result<Timestamp, Refusal> {
    match handling {
        Handling::Wait(hold) | Handling::Trigger(hold)
            if latest_delivery(tx, packet, hold) > tx.now =>
        {
            Ok(latest_delivery(tx, packet, hold))
        }
        _ => Err(why.into()),
    }
}

fn latest_delivery(tx: &Transaction<'_, Device>, packet: &Packet, hold: Duration) -> Timestamp {
    let latency = packet.options.maximum_latency.unwrap_or(Duration::MAX);
    (packet.submitted_at + latency).min(tx.now + hold.min(tx.settings.max_buffer_time))
}

/// A buffered packet that has waited too long fails. A fresh one that is still behind others is
/// treated as if the device slept, so that its request does not stay open.
pub(super) fn expire(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let now = tx.now;
    for id in device.buffer.waiting(|packet| !packet.is_new() && packet.deadline() <= now) {
        conclude(device, tx, id, Err(Undelivered::Timeout.into()));
    }
    if obstacle(device).is_none() {
        for id in device.buffer.waiting(|packet| packet.deadline() <= now) {
            hold_or_refuse(device, tx, id, Undelivered::Timeout);
        }
    }
}

/// Fails the packets whose configuration has ended. One in flight is left to its answer, and one
/// that an IWK-SCEF has to its report.
pub(crate) fn abandon_orphans(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let orphan = |packet: &Packet| {
        let ended = device.owner(packet).is_some_and(|owner| !owner.is_active(tx.now));
        ended && packet.custody != Custody::Handed
    };
    for id in device.buffer.waiting(orphan) {
        conclude(device, tx, id, Err(Refusal::NotFound("NIDD configuration")));
    }
}
