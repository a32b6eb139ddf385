//! Replacing, modifying and cancelling a buffered downlink (TS 29.122 clause 4.4.5.3.1).

use std::time::Duration;

use bytes::Bytes;

use super::rds::Ports;
use super::state::buffer::{Location, Options, Packet, PacketState, Reply, payload_size};
use super::state::device::Device;
use super::{access, mobile_terminated};
use crate::id::{PacketId, ResourceId};
use crate::identity::PartnerId;
use crate::policy::{Preference, Verb};
use crate::refusal::{Refusal, Undelivered};
use crate::transaction::{Transaction, Write};

/// What a partner changes in a buffered packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Amendment {
    /// Replaces everything but the packet's id and its place in the queue.
    Replace {
        /// The new payload.
        data: Bytes,
        /// The new options.
        options: Options,
    },
    /// Changes only what is given.
    Modify {
        /// A new payload, if there is one.
        data: Option<Bytes>,
        /// The changes to the options.
        options: OptionsPatch,
    },
}

/// Changes to a packet's options. The outer `None` leaves one alone; the inner one removes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OptionsPatch {
    /// A new [`Options::priority`].
    pub priority: Option<Option<i64>>,
    /// A new [`Options::maximum_latency`].
    pub maximum_latency: Option<Option<Duration>>,
    /// A new [`Options::preference`].
    pub preference: Option<Option<Preference>>,
    /// A new [`Options::reliable`].
    pub reliable: Option<Option<bool>>,
    /// New [`Options::ports`].
    pub ports: Option<Option<Ports>>,
}

/// Finds a packet that is a T8 resource, which is one whose address the partner has been given.
pub fn find(device: &Device, configuration: ResourceId, id: PacketId) -> Result<&Packet, Refusal> {
    match pending(device, configuration).find(|packet| packet.id == id) {
        Some(packet) => Ok(packet),
        None if device.buffer.was_delivered(id) => Err(Refusal::AlreadyDelivered),
        None => Err(Refusal::NotFound("downlink data delivery")),
    }
}

/// A configuration's packets that are T8 resources, in order of arrival.
pub fn pending(device: &Device, configuration: ResourceId) -> impl Iterator<Item = &Packet> {
    device.buffer.of(configuration).filter(|packet| packet.reply() == Reply::Notification)
}

/// Like [`find`], but refuses a packet that is being sent, or that another node has.
fn find_changeable(
    device: &Device,
    configuration: ResourceId,
    id: PacketId,
) -> Result<&Packet, Refusal> {
    let packet = find(device, configuration, id)?;
    if device.buffer.is_sending(id) || packet.location != Location::Local {
        Err(Refusal::Sending)
    } else {
        Ok(packet)
    }
}

/// Replaces or modifies a buffered packet.
///
/// New data is charged in place of the old, and a new Maximum Latency runs from now. The time that the
/// policies allow does not begin again. A change after
/// which the packet could not wait is refused, and the packet waits on as it was.
pub fn amend(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    configuration: ResourceId,
    id: PacketId,
    amendment: Amendment,
) -> Result<(), Refusal> {
    let size = match &amendment {
        Amendment::Replace { data, .. } | Amendment::Modify { data: Some(data), .. } => {
            Some(payload_size(data))
        }
        Amendment::Modify { data: None, .. } => {
            find(device, configuration, id).ok().map(|packet| packet.size)
        }
    };
    let owner = access::open_for_packet(device, tx, partner, configuration, Verb::Downlink, size)?;
    let mut packet = find_changeable(device, configuration, id)?.clone();
    let had_asked_for_trigger = packet.options.preference == Some(Preference::Trigger);

    let (data, restart) = match amendment {
        Amendment::Replace { data, options } => {
            packet.options = options;
            (Some(data), true)
        }
        Amendment::Modify { data, options } => {
            packet.options = options.over(packet.options);
            (data, options.maximum_latency.is_some())
        }
    };
    if restart {
        packet.first_submitted_at.get_or_insert(packet.submitted_at);
        packet.submitted_at = tx.now;
    }

    mobile_terminated::check_packet(owner, data.as_ref().map_or(0, Bytes::len), &packet.options)?;
    if let Some(data) = data {
        tx.refund(packet.take_refundable());
        packet.size = payload_size(&data);
        let context = device.context(tx, owner);
        let charged = mobile_terminated::charge(device, tx, owner, &context, packet.size, &[])?;
        packet.charged = charged.entries;
        packet.tags = charged.tags;
        packet.perhaps_delivered = false;
        tx.write(Write::Payload(id, Some(data)));
    }
    mobile_terminated::check_link(device, owner, packet.size as usize, &packet.options)?;

    let why = mobile_terminated::obstacle(device).unwrap_or(Undelivered::Timeout);
    let asks_for_trigger = packet.options.preference == Some(Preference::Trigger);
    let until = if why == Undelivered::NoBearer && asks_for_trigger && !had_asked_for_trigger {
        mobile_terminated::trigger_and_hold(device, tx, &packet, why)
    } else {
        mobile_terminated::hold_until(device, tx, &packet, why)
    };
    let until = until.map_err(|refusal| match refusal {
        Refusal::Undelivered(why) => cannot_wait(&packet.options, why),
        other => other,
    })?;

    packet.state = match packet.state {
        PacketState::Buffered { until: before } if !restart => {
            PacketState::Buffered { until: until.min(before) }
        }
        _ => PacketState::Buffered { until },
    };
    if let Some(stored) = device.buffer.get_mut(id) {
        *stored = packet;
    }
    Ok(())
}

/// The refusal of a change that would keep a packet from being buffered.
fn cannot_wait(options: &Options, why: Undelivered) -> Refusal {
    const REASON: &str = "the packet cannot go now, and could not wait if it were changed so; \
        it waits on unchanged, and DELETE cancels it";
    if options.maximum_latency == Some(Duration::ZERO) {
        Refusal::Unchangeable { field: "maximumLatency", reason: REASON }
    } else if why == Undelivered::NoBearer && options.preference == Some(Preference::Refuse) {
        Refusal::Unchangeable { field: "pdnEstablishmentOption", reason: REASON }
    } else {
        Refusal::Prohibited(REASON)
    }
}

/// Cancels a buffered packet. It was accepted, so it stays charged. No notification follows, since
/// the answer to this request tells the partner the outcome.
pub fn cancel(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    configuration: ResourceId,
    id: PacketId,
) -> Result<(), Refusal> {
    access::open(device, tx, partner, configuration, Verb::Delete)?;
    find_changeable(device, configuration, id)?;
    mobile_terminated::discard(device, tx, id);
    Ok(())
}

impl OptionsPatch {
    /// The `earlier` options with these changes made.
    pub fn over(self, earlier: Options) -> Options {
        Options {
            priority: self.priority.unwrap_or(earlier.priority),
            maximum_latency: self.maximum_latency.unwrap_or(earlier.maximum_latency),
            preference: self.preference.unwrap_or(earlier.preference),
            reliable: self.reliable.unwrap_or(earlier.reliable),
            ports: self.ports.unwrap_or(earlier.ports),
        }
    }
}
