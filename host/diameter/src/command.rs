//! What an application's request and answer look like, apart from routing.

use crate::codec::Avps;
use crate::dictionary::{FEATURE_LIST, FEATURE_LIST_ID, SUPPORTED_FEATURES, TGPP, VENDOR_ID};
use crate::result::ProtocolError;

/// AESE-Communication-Pattern.
pub(crate) const S6T_PATTERNS: u32 = 1 << 1;
/// Config-Eff-CP.
pub(crate) const S6T_DELETE_ALL_PATTERNS: u32 = 1 << 7;
/// NIDD-Authorization.
pub(crate) const S6T_NIDD_AUTHORIZATION: u32 = 1 << 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u32)]
pub enum Application {
    /// Also T6b, T6ai, T6bi and T7.
    T6a = 16_777_346,
    S6t = 16_777_345,
    S6m = 16_777_310,
    T4 = 16_777_311,
}

impl Application {
    pub const ALL: [Self; 4] = [Self::T6a, Self::S6t, Self::S6m, Self::T4];

    pub fn id(self) -> u32 {
        self as u32
    }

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
    const APPLICATION: Application;
    const CODE: u32;
    /// The request's abbreviation, for logs and metrics.
    const NAME: &'static str;

    type Answer: Body;

    /// For commands that share a code: whether these AVPs are of this one.
    fn recognises(_: &Avps) -> bool {
        true
    }

    /// AVPs with a fixed place in the grammar come first, since only Session-Id will precede them.
    fn encode(&self) -> Avps;

    fn decode(avps: &Avps) -> Result<Self, ProtocolError>;
}

/// What a successful answer carries.
pub trait Body: Sized {
    fn encode(&self) -> Avps;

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
