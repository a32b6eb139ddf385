//! Counting downlinks that have gone, or may have, for rate control and for RDS sequence numbers.

use crate::id::PacketId;
use crate::nidd::action::Transmission;
use crate::nidd::state::buffer::Sender;
use crate::nidd::state::device::Device;
use crate::transaction::Transaction;

/// Counts a transmission that the next hop has taken, or may have.
pub(super) fn count_transmission(
    device: &mut Device,
    tx: &Transaction<'_, Device>,
    transmission: &Transmission,
) {
    let ports = device.buffer.get(transmission.packet).and_then(|packet| packet.options.ports);
    let bearer = device.bearers.iter_mut().find(|bearer| bearer.id == transmission.bearer);
    let Some(bearer) = bearer else { return };

    device.rates.count_downlink(bearer, tx.now);
    if let Some(rds) = &mut bearer.rds {
        rds.sent(transmission.packet, ports, &transmission.framing, tx.now);
    }
}
/// Counts, for rate control only, a packet that the device has had or may have had, though no
/// answer to a transmission says so.
pub(super) fn count_against_rates(device: &mut Device, tx: &Transaction<'_, Device>) {
    if let Some(bearer) = device.bearers.iter().rfind(|bearer| bearer.is_open()) {
        device.rates.count_downlink(bearer, tx.now);
    }
}

/// Counts a transmission whose lease has run out with no answer recorded. It may have arrived.
pub(super) fn count_unanswered(device: &mut Device, tx: &Transaction<'_, Device>, id: PacketId) {
    count_against_rates(device, tx);
    let Some(packet) = device.buffer.get(id).filter(|packet| packet.sender != Sender::Rds) else {
        return;
    };
    let ports = packet.options.ports;
    if let Some(rds) = device.bearer_mut().and_then(|bearer| bearer.rds.as_mut()) {
        rds.perhaps_sent(id, ports);
    }
}
