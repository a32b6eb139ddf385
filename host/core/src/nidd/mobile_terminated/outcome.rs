//! Step 10: a packet leaves the buffer, and its sender is told the outcome exactly once.

use crate::accounting::{Payer, Record};
use crate::id::PacketId;
use crate::network::DeliveryStatus;
use crate::nidd::action::Action;
use crate::nidd::event::Event;
use crate::nidd::state::buffer::{Location, Packet, Reply, Sender};
use crate::nidd::state::device::Device;
use crate::nidd::state::reachability::Reachability;
use crate::nidd::state::reports::Recipient;
use crate::policy::Direction;
use crate::receipt::Stage;
use crate::refusal::{Refusal, Undelivered};
use crate::transaction::{Transaction, Write};

/// Takes a packet out of the buffer, accounts for it or refunds it, and tells its sender the
/// outcome.
pub(crate) fn complete(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    outcome: Result<DeliveryStatus, Refusal>,
) {
    let Some(mut packet) = discard(device, tx, id) else { return };
    // Whatever ends the wait for an RDS acknowledgement, the network has sent the packet.
    let outcome = match outcome {
        Err(_) if packet.location == Location::AwaitingAck => Ok(DeliveryStatus::Unacknowledged),
        outcome => outcome,
    };

    match &outcome {
        Ok(status) if status.is_success() => account(device, tx, &packet),
        Err(_) if packet.is_new() => tx.refund(packet.take_refundable()),
        _ => {}
    }

    match packet.reply() {
        Reply::Answer => answer(device, tx, &packet, outcome),
        Reply::Notification => {
            let status = outcome.unwrap_or_else(|refusal| failure_status(&refusal));
            notify(device, tx, &packet.sender, id, status);
        }
    }
}

/// Whether a node's report of `status` ends the packet.
///
/// While the packet's request is open, only a success does. Any other outcome is left to the answer
/// to its transmission, or to the lack of one.
pub(super) fn is_final(packet: &Packet, status: DeliveryStatus) -> bool {
    match packet.reply() {
        Reply::Answer => status.is_success(),
        Reply::Notification => !status.is_pending(),
    }
}

/// Answers the open request that brought a packet.
pub(super) fn answer(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    outcome: Result<DeliveryStatus, Refusal>,
) {
    match packet.sender {
        Sender::Home { .. } => {
            tx.act(Action::Answer(packet.id.for_visitor(&device.imsi), outcome));
        }
        Sender::Partner(_) | Sender::Rds => answer_partner(tx, packet, outcome),
    }
}

/// Answers the request that submitted `packet`, and any repeat of that request.
pub(super) fn answer_partner(
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
    outcome: Result<DeliveryStatus, Refusal>,
) {
    let stage = match outcome {
        Ok(status) => Stage::Submitted(status),
        Err(Refusal::Undelivered(Undelivered::Timeout)) => Stage::Uncertain,
        Err(_) => Stage::Void,
    };
    tx.update_receipt(packet.key, packet.id.into(), stage);
    tx.act(Action::Answer(packet.id, outcome));
}

/// Takes a packet out of the buffer, and tells nobody.
pub(crate) fn discard(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
) -> Option<Packet> {
    let packet = device.buffer.remove(id)?;
    tx.write(Write::Payload(id, None));
    for rds in device.bearers.iter_mut().filter_map(|bearer| bearer.rds.as_mut()) {
        rds.abandon(id);
    }
    Some(packet)
}

/// Writes the accounting information of steps 8 and 9 for a delivered packet.
fn account(device: &mut Device, tx: &mut Transaction<'_, Device>, packet: &Packet) {
    let payer = match (&packet.sender, device.owner(packet)) {
        (Sender::Home { scef, .. }, _) => Payer::home(scef),
        (_, Some(configuration)) => configuration.payer(),
        (_, None) => return,
    };
    let record =
        Record::new(packet.id.into(), tx.now, Direction::Downlink, payer, device.imsi.clone());
    tx.write(Write::Accounting(Record {
        bytes: Some(packet.size),
        tags: packet.tags.clone(),
        ..record.with_bearer(device.bearer())
    }));

    // Whoever knows the packet's id may ask about it again.
    if packet.reply() == Reply::Notification || packet.sender.home().is_some() {
        device.buffer.remember_delivery(packet.id);
    }
}

/// Queues a packet's outcome for its partner, its group or its home SCEF.
pub(super) fn notify(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    sender: &Sender,
    packet: PacketId,
    status: DeliveryStatus,
) {
    let to = match sender {
        Sender::Rds => return,
        Sender::Home { scef, bearer } => {
            Recipient::Home { scef: scef.clone(), bearer: bearer.clone() }
        }
        Sender::Partner(id) => match device.configuration_mut(*id) {
            None => return,
            Some(configuration) => match &configuration.membership {
                None => return configuration.outbox.push(tx, Event::Delivery { packet, status }),
                Some(membership) => Recipient::Group { id: *id, member: membership.index },
            },
        },
    };
    device.reports.push(tx, to, packet, status);
}

/// The delivery status by which a notification tells of `refusal`.
pub(super) fn failure_status(refusal: &Refusal) -> DeliveryStatus {
    match *refusal {
        Refusal::Undelivered(Undelivered::NextHop | Undelivered::Busy) => {
            DeliveryStatus::FailureNextHop
        }
        Refusal::Undelivered(Undelivered::Timeout) => DeliveryStatus::FailureTimeout,
        Refusal::Undelivered(Undelivered::RdsDisabled) => DeliveryStatus::FailureRdsDisabled,
        Refusal::Undelivered(Undelivered::Unreachable { retry_at }) => {
            DeliveryStatus::FailureUnreachable { retry_at }
        }
        _ => DeliveryStatus::Failure,
    }
}

/// The delivery status of a packet that is still in the buffer.
pub fn status(device: &Device, id: PacketId) -> DeliveryStatus {
    let location = device.buffer.get(id).map(|packet| packet.location);
    match (device.bearer(), device.reachability) {
        _ if device.buffer.is_sending(id) || location == Some(Location::AwaitingAck) => {
            DeliveryStatus::Sending
        }
        (None, _) if device.trigger.is_some_and(|trigger| trigger.is_sent()) => {
            DeliveryStatus::Triggered
        }
        (Some(_), Reachability::Asleep { until }) => {
            DeliveryStatus::BufferingUnreachable { retry_at: until }
        }
        (Some(_), _) if location == Some(Location::AtIwkScef) => {
            DeliveryStatus::BufferingUnreachable { retry_at: None }
        }
        _ => DeliveryStatus::Buffering,
    }
}
