//! Steps 3 and 7: which packet goes next, and what its NIDD Submit Request says.

use super::{admission, buffering};
use crate::network::NodeBuffering;
use crate::nidd::action::Transmission;
use crate::nidd::messages::BufferingPermission;
use crate::nidd::rds::{Framing, Rds};
use crate::nidd::state::buffer::{Location, Packet, Sender};
use crate::nidd::state::device::Device;
use crate::refusal::{Refusal, Undelivered};
use crate::transaction::Transaction;

/// The packet to send next: RDS's own frames first, then the packet that RDS is in the middle of,
/// and then by priority.
pub(super) fn next_packet(device: &Device) -> Option<&Packet> {
    if let Some(frame) = device.buffer.iter().find(|packet| packet.sender == Sender::Rds) {
        return Some(frame);
    }
    match device.bearer()?.rds.as_ref().and_then(Rds::pending) {
        Some((id, is_due)) => {
            device.buffer.get(id).filter(|packet| is_due && packet.held_until.is_none())
        }
        None => device.buffer.next(),
    }
}

/// Builds the NIDD Submit Request for `packet`.
pub(super) fn build(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    packet: &Packet,
) -> Result<Transmission, Refusal> {
    // The packet may have been buffered before the device was told its MTU.
    if let Some(owner) = device.owner(packet) {
        admission::check_link(device, owner, packet.size as usize, &packet.options)?;
    }
    let framing = frame(device, packet)?;
    let bearer = device.bearer().ok_or(Undelivered::NoBearer)?;

    let node_buffers = bearer.node.keeps != NodeBuffering::Nothing && bearer.rds.is_none();
    let retransmit_until = buffering::retransmission_limit(device, tx, packet, node_buffers);
    let priority = packet.options.priority.unwrap_or(0);
    let permission = BufferingPermission { packet: packet.id, priority };
    let mut others = device.buffer.iter().filter(|other| other.id != packet.id);

    Ok(Transmission {
        packet: packet.id,
        node: bearer.node.clone(),
        bearer: bearer.id.clone(),
        origin: packet.sender.home().map(|(scef, _)| scef.clone()),
        framing,
        wait_until: tx.now + tx.settings.wait_time,
        retransmit_until,
        keep: (node_buffers && retransmit_until.is_some()).then_some(permission),
        last: others.all(|other| other.location == Location::AtIwkScef),
        // A second check may have changed them since `packet` was copied.
        tags: device.buffer.get(packet.id).map(|packet| packet.tags.clone()).unwrap_or_default(),
        lease: tx.lease(tx.settings.wait_time),
    })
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
