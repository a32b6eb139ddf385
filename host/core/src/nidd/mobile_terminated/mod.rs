//! Mobile Terminated NIDD (TS 23.682 clause 5.13.3, TS 29.122 clause 4.4.5.3.1).
//!
//! The functions in this file are the clause's steps 1 to 10, in order. A packet for a device that
//! is awake takes steps 1 to 4, and then 8 to 10. One for a sleeping device takes them all.
//!
//! Every packet is buffered before it is sent, and only one at a time is with the serving node.
//! That keeps them in order, and means that a sleeping device costs the network one request.
//!
//! The steps span several transactions, one for each message that arrives. Each transaction ends
//! with `proceed`, which sends the next packet if it can go.

mod admission;
mod buffering;
mod counting;
mod failure;
mod outcome;
mod recheck;
mod recovery;
mod request;

pub(crate) use self::admission::{charge, check_link, check_packet, submit_frame};
pub(crate) use self::buffering::{
    fail_without_configuration, hold_until, obstacle, trigger_and_hold,
};
pub use self::outcome::status;
pub(crate) use self::outcome::{complete, discard};
pub(crate) use self::recovery::catch_up;
use super::action::Action;
pub use super::action::Transmission;
use super::messages::Delivered;
use super::rds::Framing;
use super::state::buffer::{Downlink, InFlight, Location, Packet, Reply, Sender, payload_size};
use super::state::device::Device;
pub use super::state::reachability::Reachability;
use super::{access, route};
use crate::id::{PacketId, ResourceId};
use crate::identity::PartnerId;
use crate::network::{Answer, DeliveryStatus};
use crate::policy::Verb;
use crate::refusal::{Refusal, Undelivered};
use crate::time::Timestamp;
use crate::transaction::Transaction;

/// Step 1: a partner sends a NIDD Submit Request.
///
/// Unless it is refused at once, an [`Action::Answer`] follows at step 5 or step 10.
pub fn submit(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    configuration: ResourceId,
    downlink: Downlink,
) -> Result<(), Refusal> {
    accept(device, tx, partner, configuration, downlink, Reply::Answer)
}

/// Step 1, for a packet that came with a configuration or through a group. Its outcome is notified,
/// even if it is refused. The refusal is also returned, for a caller that can still roll back.
pub(crate) fn submit_unattended(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    configuration: ResourceId,
    downlink: Downlink,
) -> Option<Refusal> {
    let refusal =
        accept(device, tx, partner, configuration, downlink, Reply::Notification).err()?;
    let status = outcome::failure_status(&refusal);
    outcome::notify(device, tx, &Sender::Partner(configuration), tx.request.into(), status);
    Some(refusal)
}

/// Step 2: the SCEF checks that the partner is authorized, and within its quota and rate.
///
/// If the device has no bearer, the choice between refusing, triggering and waiting is made in
/// [`buffer_delayed`], at the end of the same transaction.
fn accept(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    id: ResourceId,
    downlink: Downlink,
    reply: Reply,
) -> Result<(), Refusal> {
    let size = payload_size(&downlink.data);
    let configuration =
        access::open_for_packet(device, tx, partner, id, Verb::Downlink, Some(size))?;
    check_packet(configuration, downlink.data.len(), &downlink.options)?;
    check_link(device, configuration, downlink.data.len(), &downlink.options)?;
    admission::check_room(device, tx, configuration)?;
    admission::check_rate(device, tx)?;
    let context = device.context(tx, configuration);
    let charged = charge(device, tx, configuration, &context, size, &[])?;

    admission::enqueue(device, tx, id, downlink, charged, reply);
    Ok(())
}

/// Step 3: the SCEF sends a NIDD Submit Request to the serving node, and keeps the packet buffered.
fn transmit(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
) -> Result<(), Refusal> {
    let transmission = request::build(device, tx, packet)?;
    let lease = transmission.lease;
    device.buffer.in_flight = Some(InFlight { packet: packet.id, lease, device_seen: false });
    tx.act(Action::Transmit(transmission));
    Ok(())
}

/// Step 4: the serving node answers a [`Transmission`]. If it could deliver the packet, the
/// procedure goes on at step 8. If the device is asleep, nothing more is sent until step 6.
pub fn answered(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    transmission: &Transmission,
    answer: &Answer<Delivered>,
) {
    let in_flight = device.buffer.take_in_flight(transmission.packet, transmission.lease);
    match (answer, in_flight) {
        // A success counts even after its lease has run out, since the device has the packet.
        (Ok(delivered), _) => {
            record_delivery(device, tx, transmission);
            confirm_result(device, tx, transmission, *delivered);
        }
        (Err(why), Some(in_flight)) => failure::handle(device, tx, transmission, in_flight, why),
        (Err(_), None) => return,
    }

    // A packet in flight is exempt from these two checks, so they are made up for here.
    fail_without_configuration(device, tx);
    buffering::expire(device, tx);
}

/// Step 5: the SCEF tells partners that their packets are delayed, or refuses those packets that
/// may not wait.
fn buffer_delayed(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let (why, delayed) = match obstacle(device) {
        Some(why) => (why, device.buffer.waiting(Packet::is_new)),
        None => (Undelivered::Unreachable { retry_at: None }, recheck::held_back(device)),
    };
    for id in delayed {
        buffering::buffer_or_refuse(device, tx, id, why);
    }
}

/// Step 6: the serving node sends a NIDD Submit Indication, or something else shows that the device
/// is awake.
pub(crate) fn reachable(device: &mut Device) {
    device.reachability = Reachability::Reachable;
    device.buffer.failures = 0;
    device.buffer.mark_device_seen();
    device.buffer.release_holds(Timestamp::MAX);
}

/// Step 6, when the device is reachable by a new connection or a new route.
pub(crate) fn moved(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    recovery::leave_old_route(device, tx);
    reachable(device);
}

/// Step 6: the node also says what became of a packet that it had buffered. If that is not a final
/// outcome, the packet is the SCEF's to send again.
pub(crate) fn reported(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    status: DeliveryStatus,
) {
    let Some(packet) = device.buffer.get(id) else { return };
    if !outcome::is_final(packet, status) {
        device.buffer.set_location(id, Location::Local);
        device.buffer.take_back_from_iwk_scef();
        return;
    }

    // An IWK-SCEF's packets were counted when it took them.
    if status.is_success() && packet.location == Location::CopiedToMme {
        counting::count_against_rates(device, tx);
    }
    confirm_transfer(device, tx, id, status);
}

/// Step 7: the SCEF sends the next buffered packet, as in step 3. Packets that cannot go take step
/// 5. A packet that has had to wait takes step 2 again first, in [`recheck`].
///
/// Every transaction ends with this, so it also sends a packet that step 2 has just accepted.
pub(crate) fn proceed(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    while obstacle(device).is_none() && device.buffer.in_flight.is_none() {
        let Some(packet) = request::next_packet(device).cloned() else { break };
        let pause = device.bearer().and_then(|bearer| device.rates.pause(bearer, tx.now));
        if let Some(until) = pause {
            device.reachability = Reachability::Paused { until };
        } else if recheck::may_leave(device, tx, &packet)
            && let Err(refusal) = transmit(device, tx, &packet)
        {
            complete(device, tx, packet.id, Err(refusal));
        }
    }
    buffer_delayed(device, tx);
}

/// Step 8: the serving node has delivered the data, so the device is there and awake. The
/// accounting record is written with the packet's outcome, at step 10.
fn record_delivery(device: &mut Device, tx: &Transaction<'_, Device>, transmission: &Transmission) {
    device.buffer.failures = 0;
    if let Some(packet) = device.buffer.get_mut(transmission.packet) {
        packet.tags.clone_from(&transmission.tags);
    }
    counting::count_transmission(device, tx, transmission);
    route::confirm(device, &transmission.node);
    route::retry_new_terms(device);
}

/// Step 9: the serving node confirms the result. That does not prove that the device has received
/// the data (note 3), so a reliable packet goes on to wait for its RDS acknowledgement.
fn confirm_result(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    transmission: &Transmission,
    delivered: Delivered,
) {
    let id = transmission.packet;
    match transmission.framing {
        // Only the RDS handshake has gone, and the data is still to follow.
        Framing::Handshake(_) => {}
        Framing::Acknowledged(_) => device.buffer.set_location(id, Location::AwaitingAck),
        Framing::None | Framing::Unconfirmed(_) => {
            confirm_transfer(device, tx, id, delivered.into())
        }
    }
}

/// Step 10: the SCEF confirms the transfer to the partner, in the answer to its request or, after
/// step 5, in a notification.
fn confirm_transfer(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    status: DeliveryStatus,
) {
    complete(device, tx, id, Ok(status));
}
