//! The applications, and the traits through which their requests and answers are encoded.

use crate::codec::Avps;
use crate::dictionary::{FEATURE_LIST, FEATURE_LIST_ID, SUPPORTED_FEATURES, TGPP, VENDOR_ID};
use crate::result::ProtocolError;

/// The feature bit for AESE-Communication-Pattern.
pub(crate) const S6T_PATTERNS: u32 = 1 << 1;
/// The feature bit for Config-Eff-CP.
pub(crate) const S6T_DELETE_ALL_PATTERNS: u32 = 1 << 7;
/// The feature bit for NIDD-Authorization.
pub(crate) const S6T_NIDD_AUTHORIZATION: u32 = 1 << 2;

/// A Diameter application that an SCEF speaks. Each variant's value is its Application-ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u32)]
pub enum Application {
    /// NIDD with serving nodes (TS 29.128). T6b, T6ai, T6bi and T7 share this id.
    T6a = 16_777_346,
    /// Authorization and communication patterns, with the HSS (TS 29.336).
    S6t = 16_777_345,
    /// Finding where to send a trigger, from the HSS (TS 29.336).
    S6m = 16_777_310,
    /// Device triggers, through the SMS-SC (TS 29.337).
    T4 = 16_777_311,
}

impl Application {
    /// Every application.
    pub const ALL: [Self; 4] = [Self::T6a, Self::S6t, Self::S6m, Self::T4];

    /// The Application-ID.
    pub fn id(self) -> u32 {
        self as u32
    }

    /// The application with this Application-ID, if we speak it.
    pub fn from_id(id: u32) -> Option<Self> {
        Self::ALL.into_iter().find(|application| application.id() == id)
    }

    /// The Supported-Features that go in every message (TS 29.128 clause 6.4.14, TS 29.336 clause
    /// 8.4.23). An MME that misses the NIDD bit may stop talking to us, and an HSS that misses the
    /// update bit sends no revocations.
    pub(crate) fn features(self) -> Avps {
        const T6A_NIDD: u32 = 1 << 1;
        const S6T_NIDD_AUTHORIZATION_UPDATE: u32 = 1 << 4;
        let list = match self {
            Self::T6a => T6A_NIDD,
            Self::S6t => {
                S6T_PATTERNS
                    | S6T_NIDD_AUTHORIZATION
                    | S6T_NIDD_AUTHORIZATION_UPDATE
                    | S6T_DELETE_ALL_PATTERNS
            }
            Self::S6m | Self::T4 => return Avps::new(),
        };
        let features = Avps::new()
            .with(&VENDOR_ID, &TGPP)
            .with(&FEATURE_LIST_ID, &1)
            .with(&FEATURE_LIST, &list);
        Avps::new().with(&SUPPORTED_FEATURES, &features)
    }
}

/// A request, and its successful answer.
pub trait Command: Sized {
    /// The application that the command belongs to.
    const APPLICATION: Application;
    /// The Command Code.
    const CODE: u32;
    /// The request's abbreviation, for logs and metrics.
    const NAME: &'static str;

    /// What a successful answer carries.
    type Answer: Body;

    /// Whether a request with these AVPs is this command. Only commands that share a code need it.
    fn recognises(_: &Avps) -> bool {
        true
    }

    /// Encodes the request's own AVPs, to which the node adds those for the session and routing.
    /// AVPs that have a fixed position in the grammar must come first, since only Session-Id
    /// precedes them.
    fn encode(&self) -> Avps;

    /// Decodes a request from all of its AVPs.
    fn decode(avps: &Avps) -> Result<Self, ProtocolError>;
}

/// What a successful answer carries.
pub trait Body: Sized {
    /// Encodes the answer's own AVPs, to which the node adds the result and the rest.
    fn encode(&self) -> Avps;

    /// Decodes an answer from all of its AVPs.
    fn decode(avps: &Avps) -> Result<Self, ProtocolError>;
}

impl Body for () {
    fn encode(&self) -> Avps {
        Avps::new()
    }

    fn decode(_: &Avps) -> Result<(), ProtocolError> {
        Ok(())
    }
}
