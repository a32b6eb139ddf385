//! Step 2 again, for a packet that leaves in a later transaction than the one that accepted it.
//!
//! By then the device may be in another network, and the rules, the tables and the time of day may
//! all have changed. So the policies are always asked again.

use std::time::Duration;

use super::{admission, outcome};
use crate::format::Format;
use crate::id::PacketId;
use crate::meter::Kind;
use crate::nidd::state::buffer::{Packet, Reply};
use crate::nidd::state::configuration::Configuration;
use crate::nidd::state::device::Device;
use crate::policy::{Operation, RequestContext, Verb, attribute};
use crate::refusal::Refusal;
use crate::time::{Timestamp, back_off};
use crate::transaction::{Charged, Transaction};

/// The longest wait for a policy that fails.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// The longest wait for a rate, after which the policies are asked in case the limit has changed.
const LONGEST_HOLD: Duration = Duration::from_mins(5);

/// How many packets one transaction asks about. Each may cost it another run, and a device's whole
/// backlog may be refused at once.
const MAX_RECHECKS: usize = 16;

/// Whether the policies still let a packet go. If so, it has been charged to the meters that apply
/// now. If not, it has been ended, or is held back.
pub(super) fn may_leave(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
) -> bool {
    // A packet with no configuration is the SCEF's own, or has been judged by its home SCEF.
    let Some(owner) = device.owner(packet).filter(|_| tx.admitted != Some(packet.id)) else {
        return true;
    };
    if tx.rechecks == MAX_RECHECKS {
        // It is due at once, so the next transaction goes on from here.
        if let Some(packet) = device.buffer.get_mut(packet.id) {
            packet.held_until = Some(tx.now);
        }
        return false;
    }
    tx.rechecks += 1;

    let context = context(device, tx, owner, packet);
    let authorized = authorize(tx, &context, owner, packet);
    // In format 1, such a packet's charges have been made and forgotten.
    let is_paid = tx.format < Format::Two && packet.perhaps_delivered && packet.charged.is_empty();
    if is_paid && authorized.is_ok() {
        return true;
    }

    let charged = authorized.and_then(|()| {
        admission::charge(device, tx, owner, &context, packet.size, &packet.charged)
    });
    match charged {
        Ok(charged) => {
            replace_charges(device, tx, packet.id, charged);
            true
        }
        Err(refusal) => {
            match retry_time(tx, packet, &refusal) {
                Some(until) => hold(device, packet.id, until, &refusal),
                None => deny(device, tx, packet.id, refusal),
            }
            false
        }
    }
}

/// Refuses a packet that was accepted earlier, if its device may no longer be triggered for it.
pub(super) fn may_trigger(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
) -> Result<(), Refusal> {
    let Some(owner) = device.owner(packet).filter(|_| tx.admitted != Some(packet.id)) else {
        return Ok(());
    };
    let context = context(device, tx, owner, packet);
    authorize(tx, &context, owner, packet)
}

/// The packets whose requests are open, and that are queued behind one that is held back.
pub(super) fn held_back(device: &Device) -> Vec<PacketId> {
    let held = device.buffer.held_senders();
    device.buffer.waiting(|packet| packet.reply() == Reply::Answer && held.contains(&packet.sender))
}

/// When to ask again about a packet, if `refusal` only makes it wait.
///
/// A packet whose request is still open has not been accepted, and its partner is told instead.
pub(super) fn retry_time(
    tx: &Transaction<'_, Device>,
    packet: &Packet,
    refusal: &Refusal,
) -> Option<Timestamp> {
    match refusal {
        _ if packet.reply() == Reply::Answer => None,
        Refusal::PolicyFault(_) | Refusal::Overloaded => {
            Some(tx.now + back_off(packet.faults.saturating_add(1), LONGEST_PAUSE))
        }
        // Packets that were accepted one by one come due together when the device wakes.
        Refusal::Exceeded(exceeded) if exceeded.charge.kind == Kind::Rate => {
            let is_in_time = |at: &Timestamp| packet.is_new() || *at < packet.deadline();
            let soonest = tx.now + Duration::from_millis(1);
            exceeded.fits_at.filter(is_in_time).map(|at| at.min(tx.now + LONGEST_HOLD).max(soonest))
        }
        _ => None,
    }
}

fn context(
    device: &Device,
    tx: &Transaction<'_, Device>,
    owner: &Configuration,
    packet: &Packet,
) -> RequestContext {
    let context = device.context(tx, owner).with(attribute::RECHECK, Some(true));
    RequestContext { request: packet.id.into(), ..context }
}

fn authorize(
    tx: &mut Transaction<'_, Device>,
    context: &RequestContext,
    owner: &Configuration,
    packet: &Packet,
) -> Result<(), Refusal> {
    let context = context.clone().with("size", Some(packet.size));
    tx.policy.authorize(&context, Operation::nidd(Verb::Downlink, &owner.user))
}

/// Refunds the meters that no longer apply, and those that have been charged afresh.
fn replace_charges(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    Charged { mut entries, tags }: Charged,
) {
    let Some(packet) = device.buffer.get_mut(id) else { return };
    let mut released = Vec::new();
    for earlier in std::mem::take(&mut packet.charged) {
        match entries.iter().find(|entry| entry.account == earlier.account) {
            Some(entry) if *entry == earlier => {}
            // It may have arrived under that meter.
            None if !packet.is_refundable() => entries.push(earlier),
            _ => released.push(earlier),
        }
    }
    tx.refund(released);

    packet.charged = entries;
    packet.tags = tags;
    packet.faults = 0;
}

fn hold(device: &mut Device, id: PacketId, until: Timestamp, refusal: &Refusal) {
    let Some(packet) = device.buffer.get_mut(id) else { return };
    packet.held_until = Some(until);
    if !matches!(refusal, Refusal::Exceeded(_)) {
        packet.faults = packet.faults.saturating_add(1);
    }
}

/// Ends a packet with a refund, and tells its partner.
fn deny(device: &mut Device, tx: &mut Transaction<'_, Device>, id: PacketId, refusal: Refusal) {
    if let Some(packet) = device.buffer.get_mut(id) {
        tx.refund(packet.take_refundable());
    }
    outcome::complete(device, tx, id, Err(refusal));
}
