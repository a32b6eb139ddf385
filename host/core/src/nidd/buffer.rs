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

/// How long after a packet's time is up an IWK-SCEF's report on it is waited for.
const REPORT_TIME: Duration = Duration::from_mins(1);

/// A packet as a partner submits it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Downlink {
    pub data: Bytes,
    pub options: Options,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    /// Higher goes first. Without one it is 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub priority: Option<i64>,
    /// Zero forbids buffering.
    #[serde(default, skip_serializing_if = "is_default")]
    pub maximum_latency: Option<Duration>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub preference: Option<Preference>,
    /// Whether the device is to acknowledge it, if that is not as the configuration says.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reliable: Option<bool>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub ports: Option<Ports>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Packet {
    pub id: PacketId,
    pub sender: Sender,
    #[serde(default, skip_serializing_if = "is_default")]
    pub size: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub options: Options,
    pub submitted_at: Timestamp,
    #[serde(rename = "standing")]
    pub state: PacketState,
    pub custody: Custody,
    /// What it was charged.
    #[serde(default, skip_serializing_if = "is_default")]
    pub charged: Vec<Entry>,
    /// That of the request which is waiting for an answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<IdempotencyKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sender {
    /// Through this configuration.
    Partner(ResourceId),
    /// The SCEF itself: the packet is a frame of the Reliable Data Service.
    Rds,
    /// At an IWK-SCEF.
    Home { scef: Node, bearer: BearerId },
}

impl Sender {
    pub(crate) fn home(&self) -> Option<(&Node, &BearerId)> {
        match self {
            Self::Home { scef, bearer } => Some((scef, bearer)),
            Self::Partner(_) | Self::Rds => None,
        }
    }
}

/// Who else has a packet. Only one that is `Ours` alone can still be changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Custody {
    Ours,
    /// The MME has a copy. Unless it says that it has delivered that, we send ours.
    Copied,
    /// An IWK-SCEF has it, and will report.
    Handed,
    /// It has been sent, and the device has yet to acknowledge it.
    Unconfirmed,
}

/// What has been promised about a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PacketState {
    /// Nothing has stood in its way yet, so no policy has been asked about buffering it.
    #[serde(rename = "fresh")]
    New { reply: Reply, decide_at: Timestamp },
    /// It is buffered, and a notification will give its outcome.
    #[serde(rename = "held")]
    Buffered { until: Timestamp },
}

/// How the partner hears of a packet's outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    /// In the answer to its request, which is still open.
    Answer,
    Notification,
}

impl Packet {
    pub(crate) fn new(
        tx: &Transaction<'_, impl Subject>,
        id: PacketId,
        sender: Sender,
        size: u32,
        reply: Reply,
    ) -> Self {
        let state = PacketState::New { reply, decide_at: tx.now + tx.settings.wait_time };
        let (options, charged) = Default::default();
        Self {
            id,
            sender,
            size,
            options,
            submitted_at: tx.now,
            state,
            custody: Custody::Ours,
            charged,
            key: tx.key.filter(|_| reply == Reply::Answer),
        }
    }

    pub fn is_new(&self) -> bool {
        matches!(self.state, PacketState::New { .. })
    }

    pub fn reply(&self) -> Reply {
        match self.state {
            PacketState::New { reply, .. } => reply,
            PacketState::Buffered { .. } => Reply::Notification,
        }
    }

    /// When it must stop standing as it does.
    pub fn deadline(&self) -> Timestamp {
        match self.state {
            PacketState::Buffered { until } if self.custody == Custody::Handed => {
                until + REPORT_TIME
            }
            PacketState::New { decide_at: deadline, .. }
            | PacketState::Buffered { until: deadline } => deadline,
        }
    }
}

/// The one packet that is with the serving node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flight {
    pub packet: PacketId,
    pub lease: Lease,
    /// The device has shown itself since the packet left, so "unreachable" would be old news.
    pub overtaken: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Buffer {
    /// In order of arrival. Copies of a buffer share the packets that neither has changed.
    #[serde(default, skip_serializing_if = "is_default")]
    packets: Vec<Arc<Packet>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) flight: Option<Flight>,
    /// Transmissions in a row that came to nothing.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) failures: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    delivered: VecDeque<PacketId>,
}

impl Buffer {
    pub fn iter(&self) -> impl Iterator<Item = &Packet> {
        self.packets.iter().map(Arc::as_ref)
    }

    /// One configuration's packets, in order of arrival.
    pub fn of(&self, configuration: ResourceId) -> impl Iterator<Item = &Packet> {
        self.iter().filter(move |packet| packet.sender == Sender::Partner(configuration))
    }

    pub fn get(&self, id: PacketId) -> Option<&Packet> {
        self.iter().find(|packet| packet.id == id)
    }

    pub fn is_sending(&self, id: PacketId) -> bool {
        self.flight.is_some_and(|flight| flight.packet == id)
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// How many have yet to be counted by rate control.
    pub(crate) fn unsent(&self) -> usize {
        self.iter()
            .filter(|packet| matches!(packet.custody, Custody::Ours | Custody::Copied))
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

    /// A copy that is in flight stays so. The next packet could otherwise overtake it.
    pub(crate) fn remove(&mut self, id: PacketId) -> Option<Packet> {
        let place = self.packets.iter().position(|packet| packet.id == id)?;
        Some(Arc::unwrap_or_clone(self.packets.remove(place)))
    }

    /// The oldest packet of the highest priority.
    pub(crate) fn next(&self) -> Option<&Packet> {
        self.iter()
            .filter(|packet| packet.custody != Custody::Handed)
            .min_by_key(|packet| Reverse(packet.options.priority.unwrap_or(0)))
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
        waiting.map(Packet::deadline).chain(self.flight.map(|flight| flight.lease.expiry())).min()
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
