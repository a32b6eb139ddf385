//! What happens to buffered packets when the device moves, or when an answer never comes.

use super::{buffering, counting, failure, outcome};
use crate::network::Failure;
use crate::nidd::state::buffer::{InFlight, Location, Sender};
use crate::nidd::state::device::Device;
use crate::nidd::state::reachability::Reachability;
use crate::refusal::Undelivered;
use crate::transaction::Transaction;

/// Takes back the packets that other nodes held, and drops the RDS frames of the old connection.
pub(super) fn leave_old_route(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    for packet in device.buffer.iter_mut().filter(|packet| packet.location != Location::AwaitingAck)
    {
        packet.location = Location::Local;
    }
    for id in device.buffer.waiting(|packet| packet.sender == Sender::Rds) {
        outcome::complete(device, tx, id, Err(Undelivered::NoBearer.into()));
    }
}

/// Acts on the deadlines that have passed: a sleep, a pause or a hold, the lease on a transmission, the
/// wait for an RDS acknowledgement, and each packet's own.
pub(crate) fn catch_up(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    if device.reachability.due().is_some_and(|due| due <= tx.now) {
        device.reachability = Reachability::Reachable;
    }

    device.buffer.release_holds(tx.now);

    let expired = device.buffer.in_flight.take_if(|in_flight| in_flight.lease.expiry() <= tx.now);
    if let Some(InFlight { packet, .. }) = expired {
        counting::count_unanswered(device, tx, packet);
        failure::retry_or_fail(device, tx, packet, &Failure::Timeout);
        buffering::fail_without_configuration(device, tx);
    }

    let links = device.bearers.iter_mut().filter_map(|bearer| bearer.rds.as_mut());
    let unacknowledged: Vec<_> = links.filter_map(|rds| rds.catch_up(tx.now)).collect();
    for id in unacknowledged {
        outcome::complete(device, tx, id, Err(Undelivered::Timeout.into()));
    }

    buffering::expire(device, tx);
}
