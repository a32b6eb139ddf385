//! The downlinks that a device has yet to receive. Their payloads are records of their own.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::id::{PacketId, ResourceId};
use crate::is_default;
use crate::lease::Lease;
use crate::meter::Entry;
use crate::network::{BearerId, Node};
use crate::nidd::rds::Ports;
use crate::policy::Preference;
use crate::receipt::IdempotencyKey;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

/// How many deliveries are remembered, to tell "already delivered" from "no such packet".
const REMEMBERED: usize = 16;

/// How long past a packet's deadline the SCEF waits for an IWK-SCEF's report on it.
const REPORT_TIME: Duration = Duration::from_mins(1);

/// A payload's length, as packets, meters and accounting records count it.
pub(crate) fn payload_size(data: &[u8]) -> u32 {
    data.len().try_into().unwrap_or(u32::MAX)
}

/// A packet as a partner submits it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Downlink {
    /// The payload.
    pub data: Bytes,
    /// How it is to be delivered.
    pub options: Options,
}

/// What a partner may ask for one downlink.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    /// Packets with a higher priority go first. The default is 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub priority: Option<i64>,
    /// How long the packet may be buffered. Zero forbids buffering.
    #[serde(default, skip_serializing_if = "is_default")]
    pub maximum_latency: Option<Duration>,
    /// What to do if the device has no connection. It overrides the configuration's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub preference: Option<Preference>,
    /// Whether the device is to acknowledge the packet by RDS. It overrides the configuration's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reliable: Option<bool>,
    /// The RDS ports that the packet goes between.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ports: Option<Ports>,
}

/// A downlink in the buffer, without its payload.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Packet {
    /// The id of the request that submitted it.
    pub id: PacketId,
    /// Who is told the outcome.
    pub sender: Sender,
    /// The payload's length in bytes. It is 0 for an RDS frame of the SCEF's own.
    #[serde(default, skip_serializing_if = "is_default")]
    pub size: u32,
    /// How it is to be delivered.
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: Options,
    /// When its Maximum Latency began to run.
    pub submitted_at: Timestamp,
    /// When it was first submitted, if its partner has restarted its Maximum Latency since.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) first_submitted_at: Option<Timestamp>,
    /// Whether it has been accepted for buffering.
    #[serde(rename = "standing")]
    pub state: PacketState,
    /// Which other node has it, if any.
    #[serde(rename = "custody")]
    pub location: Location,
    /// What it was charged, in case that has to be refunded.
    #[serde(default, skip_serializing_if = "is_default")]
    pub charged: Vec<Entry>,
    /// The policies' tags for its accounting record.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tags: Vec<String>,
    /// Whether a transmission of it has gone unanswered, so that the device may have it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) perhaps_delivered: bool,
    /// When the policies are next asked whether it may leave. Until then, it holds back all of its
    /// sender's packets.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) held_until: Option<Timestamp>,
    /// How often the policies have failed to say whether it may leave.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) faults: u32,
    /// The idempotency key of the request that is waiting for an answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<IdempotencyKey>,
}

/// Where a packet came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sender {
    /// A partner, through the configuration with this id.
    Partner(ResourceId),
    /// The SCEF itself: the packet is a frame of the Reliable Data Service.
    Rds,
    /// A visiting device's home SCEF. This host is then the IWK-SCEF.
    Home {
        /// The home SCEF.
        scef: Node,
        /// The bearer that it named.
        bearer: BearerId,
    },
}

impl Sender {
    /// The home SCEF and its bearer, for a visitor's packet.
    pub(crate) fn home(&self) -> Option<(&Node, &BearerId)> {
        match self {
            Self::Home { scef, bearer } => Some((scef, bearer)),
            Self::Partner(_) | Self::Rds => None,
        }
    }
}

/// Which other node has a packet. Only a [`Location::Local`] packet can still be changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Location {
    /// Only this SCEF has it.
    #[serde(rename = "ours")]
    Local,
    /// The MME has a copy. Unless the MME reports that it has delivered that, the SCEF sends its
    /// own.
    #[serde(rename = "copied")]
    CopiedToMme,
    /// An IWK-SCEF has it, and will report the outcome.
    #[serde(rename = "handed")]
    AtIwkScef,
    /// It has been sent, and the device has yet to acknowledge it.
    #[serde(rename = "unconfirmed")]
    AwaitingAck,
}

/// Whether a packet has been accepted for buffering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PacketState {
    /// Nothing has delayed it yet, so no policy has been asked about buffering it.
    #[serde(rename = "fresh")]
    New {
        /// How its sender is told the outcome.
        reply: Reply,
        /// When it is buffered or refused, if it has not been sent by then.
        decide_at: Timestamp,
    },
    /// It is waiting for the device, and a notification will give its outcome.
    #[serde(rename = "held")]
    Buffered {
        /// When it fails, if it has not been delivered by then.
        until: Timestamp,
    },
}

/// How a sender is told a packet's outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    /// In the answer to its request, which is still open.
    Answer,
    /// In a notification.
    Notification,
}

impl Packet {
    /// A packet that has just arrived, with no options and no charges.
    pub(crate) fn new(
        tx: &Transaction<'_, impl Subject>,
        id: PacketId,
        sender: Sender,
        size: u32,
        reply: Reply,
    ) -> Self {
        let state = PacketState::New { reply, decide_at: tx.now + tx.settings.wait_time };
        Self {
            id,
            sender,
            size,
            options: Options::default(),
            submitted_at: tx.now,
            first_submitted_at: None,
            state,
            location: Location::Local,
            charged: Vec::new(),
            tags: Vec::new(),
            perhaps_delivered: false,
            held_until: None,
            faults: 0,
            key: tx.key.filter(|_| reply == Reply::Answer),
        }
    }

    /// A packet that the device may have had stays charged.
    pub(crate) fn is_refundable(&self) -> bool {
        !self.perhaps_delivered && self.location != Location::AwaitingAck
    }

    /// Takes what it was charged, and returns as much of that as may be refunded.
    pub(crate) fn take_refundable(&mut self) -> Vec<Entry> {
        let charged = std::mem::take(&mut self.charged);
        if self.is_refundable() { charged } else { Vec::new() }
    }

    /// Whether no policy has yet been asked about buffering it.
    pub fn is_new(&self) -> bool {
        matches!(self.state, PacketState::New { .. })
    }

    /// How its sender is to be told the outcome.
    pub fn reply(&self) -> Reply {
        match self.state {
            PacketState::New { reply, .. } => reply,
            PacketState::Buffered { .. } => Reply::Notification,
        }
    }

    /// When its present state ends by itself.
    pub fn deadline(&self) -> Timestamp {
        match self.state {
            PacketState::Buffered { until } if self.location == Location::AtIwkScef => {
                until + REPORT_TIME
            }
            PacketState::New { decide_at: deadline, .. }
            | PacketState::Buffered { until: deadline } => deadline,
        }
    }
}

/// The one packet that has been sent to the serving node, and not yet answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InFlight {
    /// The packet. It may since have left the buffer.
    pub packet: PacketId,
    /// When the answer is given up for lost.
    pub lease: Lease,
    /// Whether the device has been heard from since the packet left. If so, an answer of
    /// "unreachable" is out of date.
    #[serde(rename = "overtaken")]
    pub device_seen: bool,
}

/// A device's queue of downlinks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Buffer {
    /// The packets in order of arrival. Copies of a buffer share those that neither has changed.
    #[serde(default, skip_serializing_if = "is_default")]
    packets: Vec<Arc<Packet>>,
    #[serde(rename = "flight", default, skip_serializing_if = "is_default")]
    pub(crate) in_flight: Option<InFlight>,
    /// How many transmissions in a row have failed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) failures: u32,
    /// The most recent deliveries, newest first.
    #[serde(default, skip_serializing_if = "is_default")]
    delivered: VecDeque<PacketId>,
}

impl Buffer {
    /// The packets, in order of arrival.
    pub fn iter(&self) -> impl Iterator<Item = &Packet> {
        self.packets.iter().map(Arc::as_ref)
    }

    /// One configuration's packets, in order of arrival.
    pub fn of(&self, configuration: ResourceId) -> impl Iterator<Item = &Packet> {
        self.iter().filter(move |packet| packet.sender == Sender::Partner(configuration))
    }

    /// The packet with this id.
    pub fn get(&self, id: PacketId) -> Option<&Packet> {
        self.iter().find(|packet| packet.id == id)
    }

    /// Whether this packet is in flight.
    pub fn is_sending(&self, id: PacketId) -> bool {
        self.in_flight.is_some_and(|in_flight| in_flight.packet == id)
    }

    /// Whether there are no packets.
    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// How many packets rate control has yet to count.
    pub(crate) fn unsent(&self) -> usize {
        self.iter()
            .filter(|packet| matches!(packet.location, Location::Local | Location::CopiedToMme))
            .count()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Packet> {
        self.packets.iter_mut().map(Arc::make_mut)
    }

    pub(crate) fn get_mut(&mut self, id: PacketId) -> Option<&mut Packet> {
        self.packets.iter_mut().find(|packet| packet.id == id).map(Arc::make_mut)
    }

    pub(crate) fn push(&mut self, packet: Packet) {
        self.packets.push(Arc::new(packet));
    }

    /// Records where a packet is, if it is still in the buffer.
    pub(crate) fn set_location(&mut self, id: PacketId, location: Location) {
        if let Some(packet) = self.get_mut(id) {
            packet.location = location;
        }
    }

    /// Sets a packet's state, if it is still in the buffer.
    pub(crate) fn set_state(&mut self, id: PacketId, state: PacketState) {
        if let Some(packet) = self.get_mut(id) {
            packet.state = state;
        }
    }

    /// Ends the transmission in flight, if it is this packet's and has this lease.
    pub(crate) fn take_in_flight(&mut self, packet: PacketId, lease: Lease) -> Option<InFlight> {
        self.in_flight.take_if(|in_flight| in_flight.packet == packet && in_flight.lease == lease)
    }

    /// Notes that the device has been heard from since the packet in flight was sent.
    pub(crate) fn mark_device_seen(&mut self) {
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.device_seen = true;
        }
    }

    /// Takes back every packet that an IWK-SCEF has. It hands them all back at once but reports
    /// them one by one, and waiting for each report would let a later packet go first.
    pub(crate) fn take_back_from_iwk_scef(&mut self) {
        for packet in self.iter_mut().filter(|packet| packet.location == Location::AtIwkScef) {
            packet.location = Location::Local;
        }
        self.mark_device_seen();
    }

    /// Removes a packet. If it is in flight, it stays marked so, or the next could overtake it.
    pub(crate) fn remove(&mut self, id: PacketId) -> Option<Packet> {
        let place = self.packets.iter().position(|packet| packet.id == id)?;
        Some(Arc::unwrap_or_clone(self.packets.remove(place)))
    }

    /// The oldest packet of the highest priority, among those that are not held back.
    pub(crate) fn next(&self) -> Option<&Packet> {
        let held = self.held_senders();
        self.iter()
            .filter(|packet| {
                packet.location != Location::AtIwkScef && !held.contains(&packet.sender)
            })
            .min_by_key(|packet| Reverse(packet.options.priority.unwrap_or(0)))
    }

    /// The senders whose packets wait for the policies, or for a rate.
    pub(crate) fn held_senders(&self) -> Vec<Sender> {
        let held = self.iter().filter(|packet| packet.held_until.is_some());
        held.map(|packet| packet.sender.clone()).collect()
    }

    /// Ends the holds that last no longer than `time`.
    pub(crate) fn release_holds(&mut self, time: Timestamp) {
        for packet in &mut self.packets {
            if packet.held_until.is_some_and(|until| until <= time) {
                Arc::make_mut(packet).held_until = None;
            }
        }
    }

    /// The packets that meet `test`, other than the one in flight.
    pub(crate) fn waiting(&self, test: impl Fn(&Packet) -> bool) -> Vec<PacketId> {
        let waiting = self.iter().filter(|packet| !self.is_sending(packet.id) && test(packet));
        waiting.map(|packet| packet.id).collect()
    }

    pub(crate) fn remember_delivery(&mut self, id: PacketId) {
        self.delivered.truncate(REMEMBERED - 1);
        self.delivered.push_front(id);
    }

    pub(crate) fn was_delivered(&self, id: PacketId) -> bool {
        self.delivered.contains(&id)
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        let waiting = self.iter().filter(|packet| !self.is_sending(packet.id));
        waiting
            .map(|packet| packet.held_until.unwrap_or(Timestamp::MAX).min(packet.deadline()))
            .chain(self.in_flight.map(|in_flight| in_flight.lease.expiry()))
            .min()
    }
}

/// A buffer's share of [storing a device in pieces](crate::pieces).
impl Buffer {
    pub(crate) fn count(&self) -> usize {
        self.packets.len()
    }

    pub(crate) fn weight(&self) -> usize {
        // Each charge has three short names.
        let charge = size_of::<Entry>() + 100;
        self.iter().map(|packet| size_of::<Packet>() + packet.charged.len() * charge).sum()
    }

    pub(crate) fn without_packets(&self) -> Self {
        Self { packets: Vec::new(), delivered: self.delivered.clone(), ..*self }
    }

    /// The packets, which copies of the buffer share until one is changed.
    pub(crate) fn shared_packets(&self) -> &[Arc<Packet>] {
        &self.packets
    }
}
