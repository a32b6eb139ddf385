//! RDS frames as bytes (TS 24.250 clause 5).
//!
//! The kinds of frame and their fields are the specification's. The positions of the bits, the
//! command codes and the layout of MANAGE_PORT are UNVERIFIED: they are only in this file.
//!
//! | Frame | Octet 1, bits 8 to 1   | Octet 2                |
//! |-------|------------------------|------------------------|
//! | I     | PD 0 A - ADS N(S)      | N(R) R1 R2 R3 S1 S2    |
//! | S     | PD 1 1 0 ADS A - -     | N(R) R1 R2 R3 S1 S2    |
//! | UI    | PD 1 0 - ADS N(U)      |                        |
//! | U     | PD 1 1 1 ADS C/R - -   | - - - - M4 M3 M2 M1    |
//!
//! With ADS, one more octet holds the source port and then the destination port.

use bytes::{Buf, Bytes};

use super::address::{Ports, Side};

/// The Address bit, which says that the frame has ports.
const ADS: u8 = 0x08;
const SACK: u8 = 0x03;

const ERROR: u8 = 0b0001;
const DISCONNECT: u8 = 0b0100;
const ACCEPT: u8 = 0b0110;
const SET_ACK_MODE: u8 = 0b0111;
const MANAGE_PORT: u8 = 0b1010;
const SET_PARAMETERS: u8 = 0b1011;

/// One RDS frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// Its ports. They are absent between a single pair of applications.
    pub ports: Option<Ports>,
    /// Its kind and contents.
    pub body: Body,
}

/// The kinds of frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// An I frame, which carries data that is acknowledged.
    Information {
        /// N(S), this frame's number.
        sequence: u8,
        /// N(R), the number of the next I frame that the sender expects.
        expected: u8,
        /// The A bit, which asks for an acknowledgement.
        wants_answer: bool,
        /// The payload.
        data: Bytes,
    },
    /// An S frame, which acknowledges I frames.
    Supervisory {
        /// N(R). Every I frame before it is acknowledged.
        expected: u8,
        /// The A bit, which asks for an acknowledgement.
        wants_answer: bool,
    },
    /// A UI frame, which carries data that is not acknowledged.
    Unconfirmed {
        /// N(U), by which duplicates are recognized.
        sequence: u8,
        /// The payload.
        data: Bytes,
    },
    /// SET_ACK_MODE, which establishes acknowledged transfer.
    SetAckMode,
    /// DISCONNECT, which ends acknowledged transfer.
    Disconnect,
    /// ACCEPT, the positive response to a command.
    Accept,
    /// ERROR, the negative response to a command or a frame.
    Error,
    /// SET_PARAMETERS, which the SCEF refuses.
    SetParameters,
    /// MANAGE_PORT, as a command or a response.
    ManagePort(PortMessage),
}

/// The contents of a MANAGE_PORT frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortMessage {
    /// What is asked about the frame's ports.
    pub action: PortAction,
    /// In a response, whether the command succeeded. A command has none.
    pub outcome: Option<bool>,
    /// The application's id.
    pub application: String,
}

/// What a MANAGE_PORT command asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortAction {
    /// Asks to reserve the ports.
    Reserve = 1,
    /// Asks to release them.
    Release = 2,
    /// Asks whether they are free.
    Query = 3,
    /// Says that they are reserved, and has no response.
    Notify = 4,
}

/// As in LAPD, the network's commands and the UE's responses have the C/R bit set.
fn command_bit(from: Side, command: bool) -> u8 {
    u8::from(command == (from == Side::Network)) << 2
}

impl Frame {
    /// The number of octets before the data: in an I frame if `acknowledged`, and otherwise in a UI
    /// frame.
    pub fn header_length(acknowledged: bool, ports: Option<Ports>) -> u16 {
        1 + u16::from(acknowledged) + u16::from(ports.is_some())
    }

    /// The frame's bytes, as sent by the side `from`.
    pub fn encode(&self, from: Side) -> Bytes {
        let unnumbered =
            |code, command| (0x70 | command_bit(from, command), Some(code), Bytes::new());
        let acknowledgement = |expected: &u8| Some(expected << 5 | SACK);
        let (first, second, information) = match &self.body {
            Body::Information { sequence, expected, wants_answer, data } => (
                u8::from(*wants_answer) << 5 | sequence & 7,
                acknowledgement(expected),
                data.clone(),
            ),
            Body::Supervisory { expected, wants_answer } => {
                (0x60 | u8::from(*wants_answer) << 2, acknowledgement(expected), Bytes::new())
            }
            Body::Unconfirmed { sequence, data } => (0x40 | sequence & 7, None, data.clone()),
            Body::SetAckMode => unnumbered(SET_ACK_MODE, true),
            Body::Disconnect => unnumbered(DISCONNECT, true),
            Body::SetParameters => unnumbered(SET_PARAMETERS, true),
            Body::Accept => unnumbered(ACCEPT, false),
            Body::Error => unnumbered(ERROR, false),
            Body::ManagePort(PortMessage { action, outcome, application }) => {
                let (first, second, _) = unnumbered(MANAGE_PORT, outcome.is_none());
                let start = [*action as u8, u8::from(*outcome == Some(false))];
                (first, second, [&start, application.as_bytes()].concat().into())
            }
        };

        let ports = self.ports.map(|Ports { ue, scef }| match from {
            Side::Ue => ue << 4 | scef,
            Side::Network => scef << 4 | ue,
        });
        let first = first | if ports.is_some() { ADS } else { 0 };
        [first].into_iter().chain(second).chain(ports).chain(information).collect()
    }

    /// Reads a frame that the side `from` has sent. Returns `None` for an invalid one, which the
    /// protocol silently discards.
    pub fn decode(mut bytes: Bytes, from: Side) -> Option<Self> {
        let first = bytes.try_get_u8().ok().filter(|first| first & 0x80 == 0)?;
        let second = if first & 0x60 == 0x40 { 0 } else { bytes.try_get_u8().ok()? };
        let ports = if first & ADS == 0 { None } else { Some(bytes.try_get_u8().ok()?) };
        let ports = ports.map(|octet| match from {
            Side::Ue => Ports { ue: octet >> 4, scef: octet & 0xf },
            Side::Network => Ports { ue: octet & 0xf, scef: octet >> 4 },
        });

        let sequence = first & 7;
        let expected = second >> 5;
        let body = match (first >> 4, second & 0xf) {
            (0..=3, _) => Body::Information {
                sequence,
                expected,
                wants_answer: first & 0x20 != 0,
                data: bytes,
            },
            (4 | 5, _) => Body::Unconfirmed { sequence, data: bytes },
            (6, _) => Body::Supervisory { expected, wants_answer: first & 0x04 != 0 },
            (_, SET_ACK_MODE) => Body::SetAckMode,
            (_, DISCONNECT) => Body::Disconnect,
            (_, ACCEPT) => Body::Accept,
            (_, ERROR) => Body::Error,
            (_, SET_PARAMETERS) => Body::SetParameters,
            (_, MANAGE_PORT) => {
                Body::ManagePort(port_message(&bytes, first & 0x04 == command_bit(from, true))?)
            }
            _ => return None,
        };
        Some(Self { ports, body })
    }
}

fn port_message(information: &[u8], command: bool) -> Option<PortMessage> {
    let ([action, status], application) = information.split_first_chunk()?;
    let actions = [PortAction::Reserve, PortAction::Release, PortAction::Query, PortAction::Notify];
    Some(PortMessage {
        action: actions.into_iter().find(|known| *known as u8 == *action)?,
        outcome: (!command).then_some(*status == 0),
        application: str::from_utf8(application).ok().filter(|id| id.len() <= 256)?.to_owned(),
    })
}
