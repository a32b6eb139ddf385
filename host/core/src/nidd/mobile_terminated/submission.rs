//! Steps 1 and 2: a packet is checked, charged and put in the buffer.

use super::outcome::{failure_status, notify};
use crate::id::{PacketId, ResourceId};
use crate::identity::PartnerId;
use crate::meter::Entry;
use crate::nidd::buffer::{Downlink, Options, Packet, PacketState, Reply, Sender};
use crate::nidd::configuration::{self, Configuration};
use crate::nidd::device::Device;
use crate::nidd::rds::frame::Frame;
use crate::nidd::rds::{ANSWER_TIME, Side};
use crate::policy::{Direction, Traffic, Verb};
use crate::refusal::Refusal;
use crate::transaction::{Transaction, Write};

/// RDS frames that may wait to go. Beyond it the device is not listening, and will ask again.
const MAX_FRAMES: usize = 16;

/// The partner submits a packet, and waits for an [`Action::Answer`](crate::nidd::action::Action::Answer).
pub fn submit(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    configuration: ResourceId,
    downlink: Downlink,
) -> Result<(), Refusal> {
    accept(device, tx, partner, configuration, downlink, Reply::Answer)
}

/// For a packet whose outcome is to come by notification, even if it is refused. Returns the
/// refusal too, for a caller that can still take everything back.
pub(crate) fn submit_unattended(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    configuration: ResourceId,
    downlink: Downlink,
) -> Option<Refusal> {
    let refusal =
        accept(device, tx, partner, configuration, downlink, Reply::Notification).err()?;
    notify(
        device,
        tx,
        &Sender::Partner(configuration),
        tx.request.into(),
        failure_status(&refusal),
    );
    Some(refusal)
}

fn accept(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    id: ResourceId,
    Downlink { data, options }: Downlink,
    reply: Reply,
) -> Result<(), Refusal> {
    let configuration = configuration::open(device, tx, partner, id, Verb::Downlink)?;
    check_packet(configuration, data.len(), &options)?;
    check_link(device, configuration, data.len(), &options)?;
    configuration.outbox.check_room(tx)?;
    let limit = tx.settings.max_buffered_packets;
    let partners = device.configurations.iter().filter(|other| other.partner() == partner);
    if partners.flat_map(|other| device.buffer.of(other.id())).count() >= limit {
        return Err(Refusal::Full { what: "buffered packets for one device", limit });
    }
    if let Some(bearer) = device.bearer() {
        device.rates.admit_downlink(bearer, device.buffer.unsent(), tx.now)?;
    }
    let (size, charged) = measure(device, tx, configuration, &data)?;

    let packet = Packet::new(tx, tx.request.into(), Sender::Partner(id), size, reply);
    tx.write(Write::Payload(packet.id, Some(data)));
    let latency = options.maximum_latency.filter(|latency| !latency.is_zero());
    let decide_at =
        latency.map_or(packet.deadline(), |latency| packet.deadline().min(tx.now + latency));
    device.buffer.push(Packet {
        options,
        charged,
        state: PacketState::New { reply, decide_at },
        ..packet
    });
    Ok(())
}

/// What the partner could have checked itself: the size, and the ports.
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

/// Charges a payload to the quotas and rates.
pub(crate) fn measure(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    configuration: &Configuration,
    data: &[u8],
) -> Result<(u32, Vec<Entry>), Refusal> {
    let (size, direction) = (data.len().try_into().unwrap_or(u32::MAX), Direction::Downlink);
    let packet = Traffic { device: &configuration.user, direction, size, exception_data: false };
    Ok((size, tx.charge(&device.context(tx, configuration), &device.imsi, packet)?))
}

/// An RDS frame of the SCEF's own takes steps 3 to 9 like any packet (clause 5.13.4, note 2). It is
/// no partner's, so it is not charged.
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
