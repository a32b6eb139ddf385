//! Step 2: a packet is checked, charged and put in the buffer.

use crate::id::{PacketId, ResourceId};
use crate::meter::Entry;
use crate::nidd::rds::frame::Frame;
use crate::nidd::rds::{ANSWER_TIME, Side};
use crate::nidd::state::buffer::{
    Downlink, Options, Packet, PacketState, Reply, Sender, payload_size,
};
use crate::nidd::state::configuration::Configuration;
use crate::nidd::state::device::Device;
use crate::policy::{Direction, RequestContext, Traffic};
use crate::refusal::Refusal;
use crate::transaction::{Charged, Transaction, Write};

/// How many RDS frames may wait to go. A device with more is not listening, and will ask again.
const MAX_FRAMES: usize = 16;

/// Checks what the partner could have checked itself: the packet's size and its ports.
pub(crate) fn check_packet(
    configuration: &Configuration,
    size: usize,
    options: &Options,
) -> Result<(), Refusal> {
    let limit = configuration.terms.max_packet_size;
    if size > limit.into() {
        return Err(Refusal::TooLarge { size, limit });
    }
    match options.ports {
        Some(ports) if configuration.verifies_ports() && !configuration.has_ports(ports) => {
            Err(Refusal::PortUnknown)
        }
        _ => Ok(()),
    }
}

/// Refuses a payload that, with its RDS header, is longer than the device was told a packet can be.
pub(crate) fn check_link(
    device: &Device,
    configuration: &Configuration,
    size: usize,
    options: &Options,
) -> Result<(), Refusal> {
    let reliable = options.reliable.or(configuration.rds.reliable).unwrap_or(false);
    let Some(limit) = device.payload_limit(reliable, options.ports) else { return Ok(()) };
    if size > limit.into() {
        return Err(Refusal::TooLarge { size, limit });
    }
    Ok(())
}

/// Refuses a packet if the partner has too many notifications or packets waiting.
pub(super) fn check_room(
    device: &Device,
    tx: &Transaction<'_, Device>,
    configuration: &Configuration,
) -> Result<(), Refusal> {
    configuration.outbox.check_room(tx)?;

    let limit = tx.settings.max_buffered_packets;
    let partner = configuration.partner();
    let of_partner = device.configurations.iter().filter(|other| other.partner() == partner);
    if of_partner.flat_map(|other| device.buffer.of(other.id())).count() >= limit {
        return Err(Refusal::Full { what: "buffered packets for one device", limit });
    }
    Ok(())
}

/// Refuses a packet that APN rate control or serving PLMN rate control does not allow.
pub(super) fn check_rate(device: &Device, tx: &Transaction<'_, Device>) -> Result<(), Refusal> {
    let Some(bearer) = device.bearer() else { return Ok(()) };
    device.rates.admit_downlink(bearer, device.buffer.unsent(), tx.now)
}

/// Charges a packet to the partner's quotas and rates, apart from what it has `paid` already.
pub(crate) fn charge(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    configuration: &Configuration,
    context: &RequestContext,
    size: u32,
    paid: &[Entry],
) -> Result<Charged, Refusal> {
    let traffic = Traffic {
        device: &configuration.user,
        direction: Direction::Downlink,
        size,
        exception_data: false,
    };
    tx.charge(context, &device.imsi, configuration.device_name(), traffic, paid)
}

/// Puts a partner's packet in the buffer, and stores its payload.
pub(super) fn enqueue(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    configuration: ResourceId,
    downlink: Downlink,
    charged: Charged,
    reply: Reply,
) {
    let Downlink { data, options } = downlink;
    let sender = Sender::Partner(configuration);
    let packet = Packet::new(tx, tx.request.into(), sender, payload_size(&data), reply);
    tx.write(Write::Payload(packet.id, Some(data)));

    let latency = options.maximum_latency.filter(|latency| !latency.is_zero());
    let decide_at =
        latency.map_or(packet.deadline(), |latency| packet.deadline().min(tx.now + latency));
    let state = PacketState::New { reply, decide_at };
    let Charged { entries, tags } = charged;
    tx.admitted = Some(packet.id);
    device.buffer.push(Packet { options, charged: entries, tags, state, ..packet });
}

/// Buffers an RDS frame of the SCEF's own, which then takes steps 3 to 9 like any packet (clause
/// 5.13.4, note 2). It belongs to no partner, so it is not charged.
pub(crate) fn submit_frame(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    frame: &Frame,
    reply: Reply,
) -> Result<(), Refusal> {
    if device.buffer.iter().filter(|packet| packet.sender == Sender::Rds).count() >= MAX_FRAMES {
        return Err(Refusal::Full { what: "RDS frames waiting for one device", limit: MAX_FRAMES });
    }
    let frame = frame.encode(Side::Network);
    if let Some(limit) = device.link_mtu().filter(|mtu| frame.len() > usize::from(*mtu)) {
        return Err(Refusal::TooLarge { size: frame.len(), limit });
    }

    let id: PacketId = tx.request.into();
    let mut packet = Packet::new(tx, id, Sender::Rds, 0, reply);
    if reply == Reply::Notification {
        packet.state = PacketState::Buffered { until: tx.now + ANSWER_TIME };
    }
    tx.write(Write::Payload(id, Some(frame)));
    device.buffer.push(packet);
    Ok(())
}
