//! The IWK-SCEF's part in clauses 5.13.3 and 5.13.4 of TS 23.682: it stands between a visited
//! network's serving nodes and the home SCEF, and buffers in the home SCEF's place (note 4).
//!
//! The buffering is done by [`mobile_terminated`], with the home SCEF as the sender. A visitor
//! has no configuration here, and is known only while it has packets, and for a while after.

use super::action::Action;
use super::messages::{ConnectionAction, ConnectionRequest, Delivered, MoData, MtData};
use super::state::bearer::Bearer;
use super::state::buffer::{Options, Packet, Reply, Sender, payload_size};
use super::state::device::Device;
use super::state::reachability::Reachability;
use super::{connection, mobile_originated, mobile_terminated};
use crate::accounting::{Payer, Record};
use crate::network::{Answer, DeliveryStatus, Failure, Node};
use crate::policy::Direction;
use crate::refusal::{Refusal, Undelivered};
use crate::transaction::{Transaction, Write};

/// What the IWK-SCEF does with a downlink.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disposition {
    /// It is in the buffer, and an [`Action::Answer`] will follow, under the id that
    /// [`PacketId::for_visitor`](crate::id::PacketId::for_visitor) gives.
    Buffered,
    /// The home SCEF has not asked that it be kept, so it is only passed on.
    Relayed,
}

/// Clause 5.13.3, step 3: takes in a downlink from `home` for a device at `node`.
pub fn receive_downlink(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    home: &Node,
    node: &Node,
    downlink: &MtData,
) -> Answer<Disposition> {
    let unbuffered = match device.reachability {
        Reachability::Asleep { until } => Err(Failure::Asleep { retry_at: until, kept: false }),
        _ => Ok(Disposition::Relayed),
    };
    let Some(keep) = downlink.keep else { return unbuffered };

    // The home SCEF sends a packet again when our answer is lost, and when the device moves.
    let id = keep.packet;
    let delivered = device.buffer.was_delivered(id) || device.reports.owes_success(id);
    let known = match device.buffer.get(id) {
        Some(packet) if packet.reply() == Reply::Answer => return Ok(Disposition::Buffered),
        Some(_) => Some(mobile_terminated::status(device, id)),
        None => delivered.then_some(DeliveryStatus::NextHopUnacknowledged),
    };
    if let Some(status) = known {
        tx.act(Action::Answer(id.for_visitor(&device.imsi), Ok(status)));
        return Ok(Disposition::Buffered);
    }

    if device.buffer.iter().count() + device.reports.len() >= tx.settings.max_buffered_packets {
        return unbuffered;
    }
    if device
        .bearer()
        .is_none_or(|bearer| bearer.id != downlink.bearer || bearer.node.host != node.host)
    {
        connection::add(device, Bearer::new(downlink.bearer.clone(), node.clone()));
        mobile_terminated::reachable(device);
    }

    let maximum_latency = Some(downlink.retransmit_until.unwrap_or(tx.now).since(tx.now));
    let options = Options { priority: Some(keep.priority), maximum_latency, ..Options::default() };
    let sender = Sender::Home { scef: home.clone(), bearer: downlink.bearer.clone() };
    let size = payload_size(&downlink.data);
    tx.write(Write::Payload(id, Some(downlink.data.clone())));
    device.buffer.push(Packet { options, ..Packet::new(tx, id, sender, size, Reply::Answer) });
    Ok(Disposition::Buffered)
}

/// Steps 4 and 9: the answer to the home SCEF, from a buffered packet's [`Action::Answer`].
///
/// [`Failure::Timeout`] means that the packet may have been sent, so neither success nor failure
/// can be reported.
pub fn answer(outcome: Result<DeliveryStatus, Refusal>) -> Answer<Delivered> {
    match outcome {
        Ok(DeliveryStatus::BufferingUnreachable { retry_at }) => {
            Err(Failure::Asleep { retry_at, kept: true })
        }
        Ok(status) if status.is_pending() => Err(Failure::Asleep { retry_at: None, kept: true }),
        Ok(status) => Ok(Delivered { acknowledged: status == DeliveryStatus::NextHopAcknowledged }),
        Err(Refusal::Undelivered(Undelivered::NoBearer)) => Err(Failure::InvalidBearer),
        Err(Refusal::Undelivered(Undelivered::Unreachable { .. })) => Err(Failure::Unreachable),
        Err(Refusal::Undelivered(Undelivered::Busy)) => Err(Failure::TooBusy),
        Err(Refusal::Undelivered(Undelivered::Timeout)) => Err(Failure::Timeout),
        Err(_) => Err(Failure::NoRoute),
    }
}

/// Step 6: takes note of a connection request that is being relayed between the serving node and
/// the home SCEF. `node` is absent when the home SCEF is the one asking.
pub fn observe_connection(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    node: Option<&Node>,
    request: &ConnectionRequest,
) {
    for (packet, status) in &request.reports {
        mobile_terminated::reported(device, tx, *packet, *status);
    }
    let Some(bearer) = device.bearers.last_mut() else { return };
    match (&request.action, node) {
        (ConnectionAction::Update { reachable }, Some(node)) => {
            let before = std::mem::replace(&mut bearer.node, node.clone());
            let relocated = before.host != node.host;
            // Nobody tells us when a device leaves this network, so this may be its return. Only
            // the home SCEF knows which packets it has had meanwhile.
            if relocated || !reachable {
                hand_back(device, tx);
            }
            if *reachable || relocated {
                mobile_terminated::reachable(device);
            }
        }
        // With no bearer, the packets are handed back.
        (ConnectionAction::Establish { .. }, _) => device.bearers.clear(),
        (ConnectionAction::Release, _) if node.is_none_or(|node| node.host == bearer.node.host) => {
            device.bearers.retain(|bearer| bearer.id != request.bearer);
        }
        _ => {}
    }
}

/// Takes note of an uplink that is being relayed, which shows that the device is awake and at
/// `node`.
pub fn observe_uplink(device: &mut Device, tx: &mut Transaction<'_, Device>, node: &Node) {
    let Some(bearer) = device.bearers.last_mut() else { return };
    let relocated = bearer.node.host != node.host;
    bearer.node.clone_from(node);
    if relocated {
        hand_back(device, tx);
    }
    mobile_terminated::reachable(device);
}

/// Writes the accounting record of an uplink that the home SCEF has accepted.
pub fn relayed_uplink(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    home: &Node,
    node: &Node,
    uplink: &MoData,
) {
    let bytes = uplink.data.as_deref().map(payload_size);
    let record = mobile_originated::accounting_record(device, tx, Payer::home(home), uplink, bytes);
    tx.write(Write::Accounting(Record { node: Some(node.host.clone()), ..record }));
}

/// Writes the accounting record of a [`Disposition::Relayed`] downlink that the serving node has
/// sent.
pub fn relayed_downlink(
    tx: &mut Transaction<'_, Device>,
    home: &Node,
    node: &Node,
    downlink: &MtData,
) {
    let record = Record::new(
        tx.request,
        tx.now,
        Direction::Downlink,
        Payer::home(home),
        downlink.imsi.clone(),
    );
    let bytes = downlink.data.len().try_into().ok();
    tx.write(Write::Accounting(Record { bytes, node: Some(node.host.clone()), ..record }));
}

/// Gives the buffered packets back to the home SCEF, by reporting them as still pending.
fn hand_back(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    for id in device.buffer.waiting(|packet| packet.sender.home().is_some() && !packet.is_new()) {
        mobile_terminated::complete(device, tx, id, Ok(DeliveryStatus::Buffering));
    }
}

/// Hands the packets back if the device has no bearer here, since the home SCEF knows what else to
/// do with them. Forgets a visitor's route once it has no packets.
pub(crate) fn clean_up(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    if device.bearer().is_none() {
        hand_back(device, tx);
    }
    if device.configurations.is_empty() && device.buffer.is_empty() {
        device.bearers.retain(|bearer| bearer.charging_id.is_some());
        device.reachability = Reachability::Reachable;
    }
}
