//! Step 4, when the serving node has not delivered a packet: the device is asleep, the node does
//! not have the bearer, or the request has failed.

use std::time::Duration;

use super::{counting, outcome};
use crate::format::Format;
use crate::id::PacketId;
use crate::network::{DeliveryStatus, Failure, NodeBuffering};
use crate::nidd::action::Transmission;
use crate::nidd::rds::Framing;
use crate::nidd::route;
use crate::nidd::state::buffer::{InFlight, Location, PacketState, Reply};
use crate::nidd::state::device::Device;
use crate::nidd::state::reachability::Reachability;
use crate::refusal::Undelivered;
use crate::time::{Timestamp, back_off};
use crate::transaction::Transaction;

/// The longest pause between tries at a serving node that is in trouble.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Acts on a serving node's answer that it has not delivered the packet that was `in_flight`.
pub(super) fn handle(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    transmission: &Transmission,
    in_flight: InFlight,
    failure: &Failure,
) {
    let id = transmission.packet;
    match failure {
        Failure::Asleep { retry_at, kept: true }
            if transmission.node.keeps == NodeBuffering::All =>
        {
            leave_with_iwk_scef(device, tx, transmission, *retry_at);
            // The IWK-SCEF may have given the packet up since. If not, it will recognize the copy.
            if in_flight.device_seen {
                device.buffer.set_location(id, Location::Local);
            }
        }
        // The device has been heard from since, so this answer is out of date and the packet goes
        // again.
        Failure::Asleep { .. }
        | Failure::Unreachable
        | Failure::InvalidBearer
        | Failure::UserUnknown
            if in_flight.device_seen => {}
        Failure::Asleep { retry_at, kept } => {
            wait_for_device(device, tx, *retry_at);
            if *kept {
                device.buffer.set_location(id, Location::CopiedToMme);
            }
        }
        Failure::InvalidBearer | Failure::UserUnknown => {
            route::bearer_rejected(device, &transmission.bearer);
        }
        Failure::NoRoute | Failure::Unreachable
            if route::is_in_doubt(device, &transmission.bearer) =>
        {
            route::bearer_rejected(device, &transmission.bearer);
        }
        Failure::Timeout => {
            // The next UI frame must not look like a duplicate of one that may have arrived.
            if let Framing::Unconfirmed(_) = transmission.framing {
                counting::count_transmission(device, tx, transmission);
            } else {
                counting::count_against_rates(device, tx);
            }
            retry_or_fail(device, tx, id, failure);
        }
        _ => retry_or_fail(device, tx, id, failure),
    }
}

/// Stores the DL Data Buffer Expiration Time. Nothing is sent until then, unless the device wakes.
fn wait_for_device(device: &mut Device, tx: &Transaction<'_, Device>, retry_at: Option<Timestamp>) {
    // With a time that has already come, the two nodes would exchange requests without a pause.
    let soonest = tx.now + Duration::from_secs(1);
    device.reachability = Reachability::Asleep { until: retry_at.map(|at| at.max(soonest)) };
}

/// Note 4: the IWK-SCEF has buffered the packet. Later packets are sent to it as they come.
fn leave_with_iwk_scef(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    transmission: &Transmission,
    retry_at: Option<Timestamp>,
) {
    counting::count_transmission(device, tx, transmission);
    let Some(packet) = device.buffer.get_mut(transmission.packet) else { return };
    if packet.reply() == Reply::Answer {
        outcome::answer_partner(tx, packet, Ok(DeliveryStatus::BufferingUnreachable { retry_at }));
    }
    packet.state = PacketState::Buffered { until: transmission.retransmit_until.unwrap_or(tx.now) };
    packet.location = Location::AtIwkScef;
}

/// After a transient failure, a packet is tried again later, unless a request is waiting for its
/// outcome. Any other packet fails.
pub(super) fn retry_or_fail(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    failure: &Failure,
) {
    if let (Failure::Timeout, Some(packet)) = (failure, device.buffer.get_mut(id)) {
        packet.perhaps_delivered = true;
        // Release 1 does not know that mark, and would refund a new packet that still has its charges.
        if tx.format < Format::Two && packet.is_new() {
            packet.charged.clear();
        }
    }

    let packet = device.buffer.get(id);
    let can_wait = packet.is_some_and(|packet| packet.reply() == Reply::Notification);
    if can_wait && failure.is_transient() {
        device.buffer.failures = device.buffer.failures.saturating_add(1);
        device.reachability = Reachability::Paused {
            until: tx.now + back_off(device.buffer.failures, LONGEST_PAUSE),
        };
        return;
    }

    let why = match failure {
        Failure::Unreachable => Undelivered::Unreachable { retry_at: None },
        Failure::TooBusy => Undelivered::Busy,
        Failure::Timeout => Undelivered::Timeout,
        _ => Undelivered::NextHop,
    };
    outcome::complete(device, tx, id, Err(why.into()));
}
