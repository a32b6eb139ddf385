//! Step 10: a packet leaves the buffer, and its sender hears of it exactly once.

use super::Reachability;
use crate::accounting::{Payer, Record};
use crate::id::PacketId;
use crate::network::DeliveryStatus;
use crate::nidd::action::Action;
use crate::nidd::buffer::{Custody, Packet, Reply, Sender};
use crate::nidd::device::Device;
use crate::nidd::event::Event;
use crate::nidd::reports::Recipient;
use crate::policy::Direction;
use crate::receipt::Stage;
use crate::refusal::{Refusal, Undelivered};
use crate::transaction::{Transaction, Write};

pub(crate) fn conclude(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    outcome: Result<DeliveryStatus, Refusal>,
) {
    let Some(packet) = discard(device, tx, id) else { return };
    // Whatever ends the wait for an RDS acknowledgement, the network has sent the packet.
    let outcome = match outcome {
        Err(_) if packet.custody == Custody::Unconfirmed => Ok(DeliveryStatus::Unacknowledged),
        outcome => outcome,
    };
    match &outcome {
        Ok(status) if status.is_success() => delivered(device, tx, &packet),
        Err(_) if packet.is_new() => tx.refund(packet.charged.clone()),
        _ => {}
    }
    match packet.reply() {
        Reply::Answer => answer(device, tx, &packet, outcome),
        Reply::Notification => {
            notify(
                device,
                tx,
                &packet.sender,
                id,
                outcome.unwrap_or_else(|refusal| failure_status(&refusal)),
            );
        }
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
    device
        .bearers
        .iter_mut()
        .filter_map(|bearer| bearer.rds.as_mut())
        .for_each(|rds| rds.abandon(id));
    Some(packet)
}

/// Steps 8 and 9: the accounting information.
fn delivered(device: &mut Device, tx: &mut Transaction<'_, Device>, packet: &Packet) {
    let payer = match (&packet.sender, device.owner(packet)) {
        (Sender::Home { scef, .. }, _) => Payer::home(scef),
        (_, Some(configuration)) => configuration.payer(),
        (_, None) => return,
    };
    let record =
        Record::new(packet.id.into(), tx.now, Direction::Downlink, payer, device.imsi.clone());
    tx.write(Write::Accounting(Record { bytes: Some(packet.size), ..record.on(device.bearer()) }));
    // Whoever knows the packet's id may ask about it again.
    if packet.reply() == Reply::Notification || packet.sender.home().is_some() {
        device.buffer.remember_delivery(packet.id);
    }
}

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

/// Where a packet in the buffer stands.
pub fn status(device: &Device, id: PacketId) -> DeliveryStatus {
    let custody = device.buffer.get(id).map(|packet| packet.custody);
    match (device.bearer(), device.reachability) {
        _ if device.buffer.is_sending(id) || custody == Some(Custody::Unconfirmed) => {
            DeliveryStatus::Sending
        }
        (None, _) if device.trigger.is_some_and(|trigger| trigger.is_sent()) => {
            DeliveryStatus::Triggered
        }
        (Some(_), Reachability::Asleep { until }) => {
            DeliveryStatus::BufferingUnreachable { retry_at: until }
        }
        (Some(_), _) if custody == Some(Custody::Handed) => {
            DeliveryStatus::BufferingUnreachable { retry_at: None }
        }
        _ => DeliveryStatus::Buffering,
    }
}
