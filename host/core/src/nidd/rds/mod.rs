//! The Reliable Data Service (TS 23.682 clause 4.5.14.3, TS 24.250).
//!
//! UNVERIFIED: only the opening clauses of TS 24.250 could be read, and no other implementation was
//! found. Every recalled constant is in this module.
//!
//! The SCEF sends one acknowledged frame at a time, which any window size allows. It takes frames
//! only in order, and its acknowledgement asks for the rest again.

mod address;
pub mod frame;

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use self::address::{Ports, Side};
use self::frame::{Body, Frame, PortMessage};
use crate::id::PacketId;
use crate::time::Timestamp;

/// T200 and T201: how long the peer has to answer.
pub const ANSWER_TIME: Duration = Duration::from_secs(250);

/// N200: retransmissions after the first try.
const RETRANSMISSIONS: u8 = 3;

/// How many UI frames back a duplicate is still recognized.
const WINDOW: usize = 3;

/// Sequence numbers have three bits.
const MODULUS: u8 = 8;

/// The network's end of RDS on one PDN connection.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rds {
    /// One link for each pair of ports that has been used, so at most 257.
    links: Vec<Link>,
    pending: Option<Pending>,
}

/// The sequence numbers of one pair of ports.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Link {
    ports: Option<Ports>,
    /// V(S) and V(R), once acknowledged transfer is established.
    counters: Option<(u8, u8)>,
    /// V(U).
    next_unconfirmed: u8,
    /// The numbers of the latest UI frames that were accepted, newest first.
    seen_unconfirmed: VecDeque<u8>,
}

impl Link {
    fn use_unconfirmed_number(&mut self) {
        self.next_unconfirmed = (self.next_unconfirmed + 1) % MODULUS;
    }

    /// Whether a UI frame is new. A new one moves the window on even if its data is then refused,
    /// or the numbers that were accepted last would be taken for duplicates when they come round.
    fn admits_unconfirmed(&mut self, sequence: u8) -> bool {
        if self.seen_unconfirmed.contains(&sequence) {
            return false;
        }
        let is_in_window = |seen: &u8| usize::from(sequence.wrapping_sub(*seen) % MODULUS) < WINDOW;
        self.seen_unconfirmed.retain(is_in_window);
        true
    }
}

/// The packet whose SET_ACK_MODE or I frame awaits an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Pending {
    packet: PacketId,
    ports: Option<Ports>,
    /// Whether the frame is a SET_ACK_MODE, and not an I frame.
    handshake: bool,
    /// How many times the next hop has taken the frame.
    sent: u8,
    /// When the device's answer is due. It is absent while the frame is yet to go.
    answer_by: Option<Timestamp>,
}

/// What to send on a packet's behalf.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Framing {
    /// The payload as it is.
    None,
    /// This header, then the payload.
    Unconfirmed(Bytes),
    /// This header, then the payload, which the device must acknowledge.
    Acknowledged(Bytes),
    /// This frame instead of the payload, which goes once the device has accepted it.
    Handshake(Bytes),
}

impl Framing {
    /// The bytes to send for `payload`.
    pub fn apply(&self, payload: Bytes) -> Bytes {
        match self {
            Self::None => payload,
            Self::Unconfirmed(header) | Self::Acknowledged(header) => {
                [&header[..], &payload].concat().into()
            }
            Self::Handshake(frame) => frame.clone(),
        }
    }
}

/// What a frame from the device means.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Received {
    /// A packet that it acknowledges.
    pub confirms: Option<PacketId>,
    /// Data that has not been seen before. It counts as received only after [`Rds::accept`].
    pub data: Option<Bytes>,
    pub port_message: Option<PortMessage>,
    /// To send back, if there is no `data`.
    pub reply: Option<Frame>,
}

impl Rds {
    /// The link for `ports`, which is created if there is none.
    fn link(&mut self, ports: Option<Ports>) -> Option<&mut Link> {
        if self.links.iter().all(|link| link.ports != ports) {
            self.links.push(Link { ports, ..Link::default() });
        }
        self.links.iter_mut().find(|link| link.ports == ports)
    }

    /// The packet that keeps all others waiting, and whether it is to be sent now.
    pub(crate) fn pending(&self) -> Option<(PacketId, bool)> {
        self.pending.map(|pending| (pending.packet, pending.answer_by.is_none()))
    }

    /// Decides how `packet` is sent next. An `acknowledged` packet becomes the pending one.
    pub(crate) fn frame(
        &mut self,
        packet: PacketId,
        ports: Option<Ports>,
        acknowledged: bool,
    ) -> Option<Framing> {
        let encode = |body| Frame { ports, body }.encode(Side::Network);
        if !acknowledged || self.pending.is_some_and(|pending| pending.ports != ports) {
            self.abandon(packet);
        }

        let link = self.link(ports)?;
        let data = Bytes::new();
        let framing = match link.counters {
            _ if !acknowledged => {
                return Some(Framing::Unconfirmed(encode(Body::Unconfirmed {
                    sequence: link.next_unconfirmed,
                    data,
                })));
            }
            None => Framing::Handshake(encode(Body::SetAckMode)),
            Some((sequence, expected)) => Framing::Acknowledged(encode(Body::Information {
                sequence,
                expected,
                wants_answer: true,
                data,
            })),
        };

        let handshake = matches!(framing, Framing::Handshake(_));
        self.pending.take_if(|pending| pending.packet != packet || pending.handshake != handshake);
        self.pending.get_or_insert(Pending { packet, ports, handshake, sent: 0, answer_by: None });
        Some(framing)
    }

    /// Records that the next hop has taken a frame, or may have. The device's answer may have come
    /// already.
    pub(crate) fn sent(
        &mut self,
        packet: PacketId,
        ports: Option<Ports>,
        framing: &Framing,
        now: Timestamp,
    ) {
        let handshake = matches!(framing, Framing::Handshake(_));
        match framing {
            Framing::None => {}
            Framing::Unconfirmed(_) => {
                if let Some(link) = self.link(ports) {
                    link.use_unconfirmed_number();
                }
            }
            Framing::Acknowledged(_) | Framing::Handshake(_) => {
                if let Some(pending) = &mut self.pending
                    && pending.packet == packet
                    && pending.handshake == handshake
                {
                    pending.sent += 1;
                    pending.answer_by = Some(now + ANSWER_TIME);
                }
            }
        }
    }

    /// Records a transmission whose outcome is unknown, as after a crash. If it was a UI frame, the
    /// next must not have the same number, or the device would drop that as a duplicate.
    pub(crate) fn perhaps_sent(&mut self, packet: PacketId, ports: Option<Ports>) {
        if self.pending.is_none_or(|pending| pending.packet != packet)
            && let Some(link) = self.link(ports)
        {
            link.use_unconfirmed_number();
        }
    }

    /// Forgets a packet that has left the buffer. If it went unanswered, the device's count is
    /// unknown, so the link must be established again.
    pub(crate) fn abandon(&mut self, packet: PacketId) {
        if let Some(pending) = self.pending.take_if(|pending| pending.packet == packet)
            && let Some(link) = self.link(pending.ports)
        {
            link.counters = None;
        }
    }

    /// Lets a frame go again when its time is up. Returns a packet that has had all its tries.
    pub(crate) fn catch_up(&mut self, now: Timestamp) -> Option<PacketId> {
        let pending = self.pending.as_mut()?;
        pending.answer_by.take_if(|deadline| *deadline <= now)?;
        (pending.sent > RETRANSMISSIONS).then_some(pending.packet)
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        self.pending?.answer_by
    }

    /// Takes in a frame from the device, and says what the caller has to do about it.
    pub(crate) fn receive(&mut self, Frame { ports, body }: &Frame) -> Option<Received> {
        let ports = *ports;
        let reply = |body| Some(Frame { ports, body });
        let mut received = Received::default();
        if let Body::Information { expected, .. } | Body::Supervisory { expected, .. } = body {
            received.confirms = self.acknowledged(ports, *expected);
        }

        let pending = self.pending.filter(|pending| pending.ports == ports);
        let link = self.link(ports)?;
        match (body, link.counters) {
            (Body::Unconfirmed { sequence, data }, _) => {
                received.data = link.admits_unconfirmed(*sequence).then(|| data.clone());
            }
            // Clause 6.2.2.1: while we establish the link, only U and UI frames count.
            (Body::Information { .. } | Body::Supervisory { .. }, None) if pending.is_some() => {}
            (Body::Information { .. } | Body::Supervisory { .. }, None) => {
                received.reply = reply(Body::Error)
            }
            (Body::Information { sequence, data, .. }, Some((_, next))) if *sequence == next => {
                received.data = Some(data.clone());
            }
            (Body::Supervisory { wants_answer: false, .. }, _) => {}
            (Body::Information { .. } | Body::Supervisory { .. }, Some((_, expected))) => {
                received.reply = reply(Body::Supervisory { expected, wants_answer: false });
            }
            // The device has had a second copy of our SET_ACK_MODE, and counts from 0 again. Its
            // next frame must not be acknowledged as a duplicate.
            (Body::Accept, counters) if pending.is_none_or(|pending| !pending.handshake) => {
                link.counters = counters.map(|(sequence, _)| (sequence, 0));
            }
            // A refused SET_ACK_MODE is left to its timer, so that the two ends do not chase each
            // other.
            (Body::Error, None) => {}
            (Body::Accept | Body::SetAckMode | Body::Disconnect | Body::Error, _) => {
                link.counters = matches!(body, Body::Accept | Body::SetAckMode).then_some((0, 0));
                received.reply = reply(Body::Accept)
                    .filter(|_| matches!(body, Body::SetAckMode | Body::Disconnect));
                // The packet starts again, with the new count.
                self.pending.take_if(|pending| pending.ports == ports);
            }
            (Body::SetParameters, _) => received.reply = reply(Body::Error),
            (Body::ManagePort(message), _) => received.port_message = Some(message.clone()),
        }
        Some(received)
    }

    /// The pending packet, if N(R) = `expected` acknowledges it.
    fn acknowledged(&mut self, ports: Option<Ports>, expected: u8) -> Option<PacketId> {
        self.pending.filter(|pending| pending.ports == ports && !pending.handshake)?;
        let (sequence, _) = self.link(ports)?.counters.as_mut()?;
        if (*sequence + 1) % MODULUS != expected {
            return None;
        }
        *sequence = expected;
        self.pending.take().map(|pending| pending.packet)
    }

    /// Counts a frame's data as received, now that it is safe. Returns the acknowledgement.
    pub(crate) fn accept(&mut self, Frame { ports, body }: &Frame) -> Option<Frame> {
        let link = self.link(*ports)?;
        match body {
            Body::Information { wants_answer, .. } => {
                let (_, expected) = link.counters.as_mut()?;
                *expected = (*expected + 1) % MODULUS;
                let body = Body::Supervisory { expected: *expected, wants_answer: false };
                wants_answer.then_some(Frame { ports: *ports, body })
            }
            Body::Unconfirmed { sequence, .. } => {
                link.seen_unconfirmed.truncate(WINDOW - 1);
                link.seen_unconfirmed.push_front(*sequence);
                None
            }
            _ => None,
        }
    }
}
