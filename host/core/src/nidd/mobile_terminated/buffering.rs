//! Steps 2 and 5: whether a packet that cannot go now is buffered, and for how long (note 2).

use std::time::Duration;

use super::{outcome, recheck};
use crate::id::PacketId;
use crate::nidd::state::buffer::{Location, Packet, PacketState, Reply, Sender};
use crate::nidd::state::configuration::NO_CONFIGURATION;
use crate::nidd::state::device::Device;
use crate::nidd::state::reachability::Reachability;
use crate::nidd::state::trigger::{Trigger, TriggerStage};
use crate::nidd::trigger;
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

/// Asks the policies about a new packet that cannot go now, and then buffers or refuses it. Either
/// way, a request that is waiting for it is answered.
pub(super) fn buffer_or_refuse(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    mut why: Undelivered,
) {
    let Some(packet) = device.buffer.get(id).cloned() else { return };
    let mut handling = ask_policies(device, tx, &packet, why);
    if matches!(handling, Ok(Handling::Trigger(_))) && device.trigger.is_none() {
        handling = recheck::may_trigger(device, tx, &packet).and(handling);
    }
    if let Err(fault) = &handling
        && wait_for_policies(device, tx, &packet, fault)
    {
        return;
    }

    if let Some(trigger) = trigger_for(device, tx, &packet, &handling) {
        // The answer says whether the device was triggered, so it waits until that is known.
        if let TriggerStage::Submitting(lease) = trigger.stage {
            let state = PacketState::New { reply: packet.reply(), decide_at: lease.expiry() };
            device.buffer.set_state(id, state);
            return;
        }
        if trigger.is_sent() {
            why = Undelivered::Triggered;
        }
    }

    match handling.and_then(|handling| buffer_limit(tx, &packet, handling, why)) {
        Ok(until) => {
            device.buffer.set_state(id, PacketState::Buffered { until });
            if packet.reply() == Reply::Answer {
                outcome::answer(device, tx, &packet, Ok(outcome::status(device, id)));
            }
        }
        Err(refusal) => outcome::complete(device, tx, id, Err(refusal)),
    }
}

/// Puts off the decision on a packet that was accepted earlier, if a policy has failed to make it.
/// Returns whether it has.
fn wait_for_policies(
    device: &mut Device,
    tx: &Transaction<'_, Device>,
    packet: &Packet,
    fault: &Refusal,
) -> bool {
    let latency = packet.options.maximum_latency.unwrap_or(Duration::MAX);
    let latest = packet.submitted_at + latency.min(tx.settings.max_buffer_time);
    let retry = recheck::retry_time(tx, packet, fault).filter(|at| *at < latest);
    let Some(decide_at) = retry.filter(|_| tx.admitted != Some(packet.id)) else { return false };

    if let Some(stored) = device.buffer.get_mut(packet.id) {
        stored.state = PacketState::New { reply: packet.reply(), decide_at };
        stored.faults = stored.faults.saturating_add(1);
    }
    true
}

/// How long the policies and the partner's Maximum Latency let a packet wait.
pub(crate) fn hold_until(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    why: Undelivered,
) -> Result<Timestamp, Refusal> {
    let handling = ask_policies(device, tx, packet, why)?;
    buffer_limit(tx, packet, handling, why)
}

/// Step 3: the Maximum-Retransmission-Time, which is no later than the packet would be buffered
/// until.
///
/// If `node_buffers`, the next hop may keep the packet until that time. The end of the HSS's grant
/// does not shorten it then, since the grant may yet be renewed.
pub(super) fn retransmission_limit(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    node_buffers: bool,
) -> Option<Timestamp> {
    let until = match packet.state {
        PacketState::Buffered { until } => until,
        PacketState::New { .. } if packet.options.maximum_latency == Some(Duration::ZERO) => {
            return None;
        }
        PacketState::New { .. } => hold_until(device, tx, packet, Undelivered::Timeout).ok()?,
    };

    let owner = device.owner(packet);
    let end = owner.and_then(|owner| if node_buffers { owner.duration } else { owner.expiry() });
    let until = end.map_or(until, |end| end.min(until));
    // The node may ask for the very time that it is given, and the wire rounds that up.
    let until = Timestamp::from_seconds(until.seconds_ceil().saturating_sub(1));
    (until > tx.now).then_some(until)
}

/// Like [`hold_until`], but also triggers the device if the policies want that. It is for a
/// buffered packet whose partner has changed it to ask for a trigger.
pub(crate) fn trigger_and_hold(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    why: Undelivered,
) -> Result<Timestamp, Refusal> {
    let handling = ask_policies(device, tx, packet, why);
    trigger_for(device, tx, packet, &handling);
    buffer_limit(tx, packet, handling?, why)
}

/// The device's trigger, started if need be, when the policies want one for this packet.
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

/// What the policies want done with a packet that cannot go now.
fn ask_policies(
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
    let blocked = BlockedDownlink {
        device: &configuration.user,
        obstacle,
        size: packet.size,
        priority: packet.options.priority,
        maximum_latency: packet.options.maximum_latency,
        preference: packet.options.preference.or(configuration.preference),
    };
    tx.policy.delivery(&context, blocked)
}

/// The time until which `handling` lets the packet wait, or `why` as a refusal if it may not wait.
fn buffer_limit(
    tx: &Transaction<'_, Device>,
    packet: &Packet,
    handling: Handling,
    why: Undelivered,
) -> Result<Timestamp, Refusal> {
    let (Handling::Wait(hold) | Handling::Trigger(hold)) = handling else { return Err(why.into()) };
    let until = latest_delivery(tx, packet, hold);
    if until > tx.now { Ok(until) } else { Err(why.into()) }
}

fn latest_delivery(tx: &Transaction<'_, Device>, packet: &Packet, hold: Duration) -> Timestamp {
    let latency = packet.options.maximum_latency.unwrap_or(Duration::MAX);
    let held_since = packet.first_submitted_at.unwrap_or(tx.now);
    (packet.submitted_at + latency).min(held_since + hold.min(tx.settings.max_buffer_time))
}

/// Fails the buffered packets that have waited too long. A new packet that is still queued behind
/// others is treated as if the device were asleep, so that its request gets an answer.
pub(super) fn expire(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let now = tx.now;
    for id in device.buffer.waiting(|packet| !packet.is_new() && packet.deadline() <= now) {
        outcome::complete(device, tx, id, Err(Undelivered::Timeout.into()));
    }
    if obstacle(device).is_none() {
        for id in device.buffer.waiting(|packet| packet.deadline() <= now) {
            buffer_or_refuse(device, tx, id, Undelivered::Timeout);
        }
    }
}

/// Fails the packets whose configuration has ended. A packet in flight waits for its answer, and
/// one at an IWK-SCEF waits for its report.
pub(crate) fn fail_without_configuration(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let is_affected = |packet: &Packet| {
        let ended = device.owner(packet).is_some_and(|owner| !owner.is_active(tx.now));
        ended && packet.location != Location::AtIwkScef
    };
    for id in device.buffer.waiting(is_affected) {
        outcome::complete(device, tx, id, Err(NO_CONFIGURATION));
    }
}
