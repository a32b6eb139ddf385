//! Identifiers that the SCEF makes.
//!
//! A resource takes the bits of the request that created it, so one id finds a packet in the T8
//! API, in the logs and in the Session-Id of its Diameter messages.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::identity::Imsi;

/// Text that is not an id that this SCEF could have made.
#[derive(Debug, thiserror::Error)]
#[error("an id is 32 hexadecimal digits")]
pub struct InvalidId;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(u128);

        impl $name {
            /// The id with these bits.
            pub const fn new(bits: u128) -> Self {
                Self(bits)
            }

            /// The id as a number.
            pub const fn bits(self) -> u128 {
                self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{:032x}", self.0)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = InvalidId;

            fn from_str(text: &str) -> Result<Self, InvalidId> {
                if text.len() != 32 || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                    return Err(InvalidId);
                }
                u128::from_str_radix(text, 16).map(Self).map_err(|_| InvalidId)
            }
        }
    };
}

id! {
    /// One request from a partner or a network peer, or one timer firing.
    RequestId
}

id! {
    /// A NIDD configuration, PFD transaction or CP subscription: the TLTRI of TS 23.682.
    ResourceId
}

id! {
    /// A downlink packet.
    PacketId
}

impl PacketId {
    /// The id by which an IWK-SCEF knows the request for this packet. A group's packet has the same
    /// id for every member, and each member's request needs its own answer.
    pub fn for_visitor(self, imsi: &Imsi) -> Self {
        // An IMSI has at most 15 digits, so no two give the same number.
        let digits = imsi.as_str().bytes().fold(0, |sum, digit| sum << 8 | u128::from(digit));
        Self(self.0 ^ digits)
    }
}

impl From<RequestId> for ResourceId {
    fn from(request: RequestId) -> Self {
        Self(request.0)
    }
}

impl From<RequestId> for PacketId {
    fn from(request: RequestId) -> Self {
        Self(request.0)
    }
}

impl From<PacketId> for RequestId {
    fn from(packet: PacketId) -> Self {
        Self(packet.0)
    }
}
