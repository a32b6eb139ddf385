//! Mobile Terminated NIDD (TS 23.682 clause 5.13.3, TS 29.122 clause 4.4.5.3.1).
//!
//! Every packet is buffered before it is sent (step 3), and one at a time is with the serving node.
//! That keeps them in order, and means that a sleeping device costs the network one request.
//!
//! `submission` has steps 1 and 2, `holding` decides about packets that cannot go now (steps 2 and
//! 5), this file has steps 3 to 9, and `outcome` has step 10.

mod holding;
mod outcome;
mod submission;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use self::holding::{abandon_orphans, hold_until, obstacle, trigger_and_hold};
pub use self::outcome::status;
pub(crate) use self::outcome::{conclude, discard};
pub use self::submission::submit;
pub(crate) use self::submission::{
    check_link, check_packet, measure, submit_frame, submit_unattended,
};
use super::buffer::{Custody, Flight, Packet, PacketState, Reply, Sender};
use super::connection;
use super::rds::{Framing, Rds};
use crate::id::PacketId;
use crate::lease::Lease;
use crate::network::{Answer, BearerId, DeliveryStatus, Failure, Node, NodeBuffering};
use crate::nidd::action::Action;
use crate::nidd::device::Device;
use crate::nidd::messages::{BufferingPermission, Delivered};
use crate::refusal::{Refusal, Undelivered};
use crate::time::{Timestamp, back_off};
use crate::transaction::Transaction;

/// The longest pause between tries at a serving node that is in trouble.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Whether a downlink may be sent now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reachability {
    #[default]
    Reachable,
    /// Nothing goes until the serving node's indication, or the DL Data Buffer Expiration Time.
    Asleep { until: Option<Timestamp> },
    /// The last transmission failed, or rate control holds the next one back.
    Paused { until: Timestamp },
}

impl Reachability {
    pub(crate) fn due(self) -> Option<Timestamp> {
        match self {
            Self::Reachable => None,
            Self::Asleep { until } => until,
            Self::Paused { until } => Some(until),
        }
    }
}

/// A NIDD Submit Request to make. The payload is in the packet's own record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmission {
    pub packet: PacketId,
    pub node: Node,
    pub bearer: BearerId,
    /// The home SCEF, when an IWK-SCEF sends in its name.
    pub origin: Option<Node>,
    pub framing: Framing,
    pub wait_until: Timestamp,
    pub retransmit_until: Option<Timestamp>,
    pub keep: Option<BufferingPermission>,
    /// Step 7: nothing more is buffered.
    pub last: bool,
    pub lease: Lease,
}

/// Sends the next packet if the way is clear, and otherwise decides about the packets that were
/// counting on it.
pub(crate) fn proceed(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    while obstacle(device).is_none() && device.buffer.flight.is_none() {
        let Some(packet) = next(device).cloned() else { break };
        match device.bearer().and_then(|bearer| device.rates.pause(bearer, tx.now)) {
            Some(until) => device.reachability = Reachability::Paused { until },
            None => transmit(device, tx, &packet)
                .unwrap_or_else(|refusal| conclude(device, tx, packet.id, Err(refusal))),
        }
    }
    holding::decide_obstructed(device, tx);
}

/// RDS's own frames first, then the packet that RDS is in the middle of, then by priority.
fn next(device: &Device) -> Option<&Packet> {
    let frame = device.buffer.iter().find(|packet| packet.sender == Sender::Rds);
    frame.or_else(|| match device.bearer()?.rds.as_ref().and_then(Rds::pending) {
        Some((id, due)) => device.buffer.get(id).filter(|_| due),
        None => device.buffer.next(),
    })
}

/// Steps 3 and 7.
fn transmit(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
) -> Result<(), Refusal> {
    // It may have been buffered before the device was told its MTU.
    if let Some(owner) = device.owner(packet) {
        check_link(device, owner, packet.size as usize, &packet.options)?;
    }
    let framing = frame(device, packet)?;
    let bearer = device.bearer().ok_or(Undelivered::NoBearer)?;
    let keeps = bearer.node.keeps != NodeBuffering::Nothing && bearer.rds.is_none();
    let retransmit_until = holding::retransmission_limit(device, tx, packet, keeps);
    let keep =
        BufferingPermission { packet: packet.id, priority: packet.options.priority.unwrap_or(0) };
    let lease = tx.lease(tx.settings.wait_time);
    tx.act(Action::Transmit(Transmission {
        packet: packet.id,
        node: bearer.node.clone(),
        bearer: bearer.id.clone(),
        origin: packet.sender.home().map(|(scef, _)| scef.clone()),
        framing,
        wait_until: tx.now + tx.settings.wait_time,
        retransmit_until,
        keep: (keeps && retransmit_until.is_some()).then_some(keep),
        last: device
            .buffer
            .iter()
            .all(|other| other.id == packet.id || other.custody == Custody::Handed),
        lease,
    }));
    device.buffer.flight = Some(Flight { packet: packet.id, lease, overtaken: false });
    Ok(())
}

/// Wraps a partner's packet in RDS, if the connection has it.
fn frame(device: &mut Device, packet: &Packet) -> Result<Framing, Undelivered> {
    let configured = device.owner(packet).map(|configuration| configuration.rds.reliable);
    let reliable = packet.options.reliable.or(configured.flatten()).unwrap_or(false);
    match (&packet.sender, device.bearer_mut().and_then(|bearer| bearer.rds.as_mut())) {
        (Sender::Partner(_), Some(rds)) => {
            rds.frame(packet.id, packet.options.ports, reliable).ok_or(Undelivered::RdsDisabled)
        }
        (Sender::Rds, None) => Err(Undelivered::RdsDisabled),
        (Sender::Partner(_), None) if reliable || packet.options.ports.is_some() => {
            Err(Undelivered::RdsDisabled)
        }
        _ => Ok(Framing::None),
    }
}

/// Steps 4 and 9: the serving node's answer to a [`Transmission`].
pub fn answered(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    transmission: &Transmission,
    answer: &Answer<Delivered>,
) {
    let ours = |flight: &mut Flight| {
        flight.packet == transmission.packet && flight.lease == transmission.lease
    };
    let (id, flight) = (transmission.packet, device.buffer.flight.take_if(ours));
    match (answer, flight) {
        // Believed even after its lease: the device has the packet, whatever was planned since.
        (Ok(delivered), _) => went_out(device, tx, transmission, *delivered),
        (Err(_), None) => return,
        (Err(Failure::Asleep { retry_at, kept: true }), Some(flight))
            if transmission.node.keeps == NodeBuffering::All =>
        {
            handed_over(device, tx, transmission, *retry_at);
            // It may have given the packet up since. If it has not, it will know the copy.
            if flight.overtaken {
                take_back(device, id);
            }
        }
        (
            Err(
                Failure::Asleep { .. }
                | Failure::Unreachable
                | Failure::InvalidBearer
                | Failure::UserUnknown,
            ),
            Some(Flight { overtaken: true, .. }),
        ) => {}
        (Err(Failure::Asleep { retry_at, kept }), _) => {
            // A time that has already come would have the two nodes chase each other.
            let soonest = tx.now + Duration::from_secs(1);
            device.reachability =
                Reachability::Asleep { until: retry_at.map(|at| at.max(soonest)) };
            if let Some(packet) = device.buffer.get_mut(id).filter(|_| *kept) {
                packet.custody = Custody::Copied;
            }
        }
        (Err(Failure::InvalidBearer | Failure::UserUnknown), _) => {
            connection::disowned(device, &transmission.bearer);
        }
        (Err(Failure::NoRoute | Failure::Unreachable), _)
            if connection::is_in_doubt(device, &transmission.bearer) =>
        {
            connection::disowned(device, &transmission.bearer);
        }
        (Err(failure), _) => {
            match (failure, &transmission.framing) {
                // The next frame must not look like a duplicate of one that may have arrived.
                (Failure::Timeout, Framing::Unconfirmed(_)) => count(device, tx, transmission),
                (Failure::Timeout, _) => count_against_rates(device, tx),
                _ => {}
            }
            failed(device, tx, id, failure);
        }
    }
    abandon_orphans(device, tx);
    holding::expire(device, tx);
}

/// Step 4 and note 4: the IWK-SCEF buffers the packet, and the next ones go to it as they come.
fn handed_over(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    transmission: &Transmission,
    retry_at: Option<Timestamp>,
) {
    count(device, tx, transmission);
    let Some(packet) = device.buffer.get_mut(transmission.packet) else { return };
    if packet.reply() == Reply::Answer {
        outcome::answer_partner(tx, packet, Ok(DeliveryStatus::BufferingUnreachable { retry_at }));
    }
    packet.state = PacketState::Buffered { until: transmission.retransmit_until.unwrap_or(tx.now) };
    packet.custody = Custody::Handed;
}

/// A packet that was promised is tried again while it may; a fresh one is refused.
fn failed(device: &mut Device, tx: &mut Transaction<'_, Device>, id: PacketId, failure: &Failure) {
    // It may have arrived, so it stays charged however it ends. Only a fresh one is ever refunded.
    if let (Failure::Timeout, Some(packet)) = (failure, device.buffer.get_mut(id))
        && packet.is_new()
    {
        packet.charged.clear();
    }
    let promised =
        device.buffer.get(id).is_some_and(|packet| packet.reply() == Reply::Notification);
    if promised && failure.is_transient() {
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
    conclude(device, tx, id, Err(why.into()));
}

/// Step 6: the NIDD Submit Indication, or anything else that shows the device to be awake.
pub(crate) fn reachable(device: &mut Device) {
    device.reachability = Reachability::Reachable;
    device.buffer.failures = 0;
    if let Some(flight) = &mut device.buffer.flight {
        flight.overtaken = true;
    }
}

/// The limits may have changed, so a pause is worked out again.
pub(crate) fn resume(device: &mut Device) {
    if let Reachability::Paused { .. } = device.reachability {
        device.reachability = Reachability::Reachable;
    }
}

/// The device has a new connection, or a new way to it. What another node held is ours again, and
/// RDS frames for the old connection mean nothing.
pub(crate) fn moved(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    for packet in device.buffer.iter_mut().filter(|packet| packet.custody != Custody::Unconfirmed) {
        packet.custody = Custody::Ours;
    }
    for id in device.buffer.waiting(|packet| packet.sender == Sender::Rds) {
        conclude(device, tx, id, Err(Undelivered::NoBearer.into()));
    }
    reachable(device);
}

/// An IWK-SCEF hands back all of a device's packets at once, but reports them one by one. Waiting
/// for each report would let a later packet go first.
pub(crate) fn take_back_handed(device: &mut Device) {
    for packet in device.buffer.iter_mut().filter(|packet| packet.custody == Custody::Handed) {
        packet.custody = Custody::Ours;
    }
    if let Some(flight) = &mut device.buffer.flight {
        flight.overtaken = true;
    }
}

fn take_back(device: &mut Device, id: PacketId) {
    if let Some(packet) = device.buffer.get_mut(id) {
        packet.custody = Custody::Ours;
    }
}

/// Step 6: a node says what became of a packet that it kept. One still pending is given back.
pub(crate) fn reported(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: PacketId,
    status: DeliveryStatus,
) {
    let Some(packet) = device.buffer.get(id) else { return };
    // A request that is still open can be answered with a success, but with no other final status.
    // It is left to the answer to its transmission, or to the lack of one.
    let is_open = packet.reply() == Reply::Answer;
    let is_final = if is_open { status.is_success() } else { !status.is_pending() };
    if is_final {
        // An IWK-SCEF's packets were counted when they were handed over.
        if status.is_success() && packet.custody == Custody::Copied {
            count_against_rates(device, tx);
        }
        conclude(device, tx, id, Ok(status));
    } else {
        take_back(device, id);
        take_back_handed(device);
    }
}

/// Step 9. Note 3: success says that the next hop sent the packet, and no more.
fn went_out(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    transmission: &Transmission,
    delivered: Delivered,
) {
    device.buffer.failures = 0;
    count(device, tx, transmission);
    connection::confirm(device, &transmission.node);
    connection::contact(device);
    match (&transmission.framing, device.buffer.get_mut(transmission.packet)) {
        (Framing::Handshake(_), _) | (_, None) => {}
        (Framing::Acknowledged(_), Some(packet)) => packet.custody = Custody::Unconfirmed,
        _ => conclude(device, tx, transmission.packet, Ok(delivered.into())),
    }
}

fn count(
    device: &mut Device,
    tx: &Transaction<'_, Device>,
    Transmission { packet, bearer, framing, .. }: &Transmission,
) {
    let ports = device.buffer.get(*packet).and_then(|packet| packet.options.ports);
    let Some(bearer) = device.bearers.iter_mut().find(|known| known.id == *bearer) else { return };
    device.rates.count_downlink(bearer, tx.now);
    if let Some(rds) = &mut bearer.rds {
        rds.sent(*packet, ports, framing, tx.now);
    }
}

/// For a packet that the device has had, or may have, with no answer that says so.
fn count_against_rates(device: &mut Device, tx: &Transaction<'_, Device>) {
    if let Some(bearer) = device.bearers.iter().rfind(|bearer| bearer.is_open()) {
        device.rates.count_downlink(bearer, tx.now);
    }
}

/// A transmission's lease has run out, and no answer was recorded.
fn perhaps_sent(device: &mut Device, tx: &Transaction<'_, Device>, id: PacketId) {
    count_against_rates(device, tx);
    let Some(packet) = device.buffer.get(id).filter(|packet| packet.sender != Sender::Rds) else {
        return;
    };
    let ports = packet.options.ports;
    if let Some(rds) = device.bearer_mut().and_then(|bearer| bearer.rds.as_mut()) {
        rds.perhaps_sent(id, ports);
    }
}

pub(crate) fn catch_up(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    if device.reachability.due().is_some_and(|due| due <= tx.now) {
        device.reachability = Reachability::Reachable;
    }
    if let Some(flight) = device.buffer.flight.take_if(|flight| flight.lease.expiry() <= tx.now) {
        perhaps_sent(device, tx, flight.packet);
        failed(device, tx, flight.packet, &Failure::Timeout);
        abandon_orphans(device, tx);
    }
    let links = device.bearers.iter_mut().filter_map(|bearer| bearer.rds.as_mut());
    for id in links.filter_map(|rds| rds.catch_up(tx.now)).collect::<Vec<_>>() {
        conclude(device, tx, id, Err(Undelivered::Timeout.into()));
    }
    holding::expire(device, tx);
}
