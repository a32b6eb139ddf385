//! The data formats of RFC 6733 sections 4.2 to 4.4.

use std::net::IpAddr;

use bytes::{Bytes, BytesMut};
use scef_core::time::Timestamp;

use super::Avps;

/// Why an AVP's data cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The data is too long or too short for its format.
    Length,
    /// The data has a possible length, but is not a valid value.
    Value,
}

/// Something that an AVP can hold.
pub trait Value: Sized {
    /// Whether the data is a list of AVPs.
    const GROUPED: bool = false;
    /// The least length that the format allows.
    const SHORTEST: usize = 0;

    /// The AVP's data, without padding.
    fn encode(&self) -> Bytes;

    /// Reads an AVP's data.
    fn decode(data: &Bytes) -> Result<Self, Malformed>;
}

impl Value for Bytes {
    fn encode(&self) -> Bytes {
        self.clone()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        Ok(data.clone())
    }
}

impl Value for String {
    fn encode(&self) -> Bytes {
        Bytes::copy_from_slice(self.as_bytes())
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        Self::from_utf8(data.to_vec()).map_err(|_| Malformed::Value)
    }
}

macro_rules! unsigned {
    ($($type:ty),*) => {$(
        impl Value for $type {
            const SHORTEST: usize = size_of::<Self>();

            fn encode(&self) -> Bytes {
                Bytes::copy_from_slice(&self.to_be_bytes())
            }

            fn decode(data: &Bytes) -> Result<Self, Malformed> {
                data.as_ref().try_into().map(Self::from_be_bytes).map_err(|_| Malformed::Length)
            }
        }
    )*};
}

unsigned!(u32, u64);

/// Seconds from 1900, where NTP counts from, to 1970.
const NTP_TO_UNIX: u64 = 2_208_988_800;
/// The seconds after which NTP's 32-bit count wraps.
const ERA: u64 = 1 << 32;

/// The Time format counts seconds as NTP does. By RFC 5905's rule, values below 2³¹ come after the
/// wrap in 2036. So the format ends in 2104, and its last value stands for any later time.
impl Value for Timestamp {
    const SHORTEST: usize = 4;

    fn encode(&self) -> Bytes {
        let seconds = (self.seconds_ceil() + NTP_TO_UNIX).min(ERA + ERA / 2 - 1);
        u32::try_from(seconds % ERA).unwrap_or(0).encode()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        Ok(Self::from_seconds(match u64::from(u32::decode(data)?) {
            // NTP's "no time". An HSS that revokes with it means 1900, not 2036.
            0 => 0,
            0x7fff_ffff => return Ok(Self::MAX),
            seconds if seconds < ERA / 2 => seconds + ERA - NTP_TO_UNIX,
            seconds => seconds.saturating_sub(NTP_TO_UNIX),
        }))
    }
}

impl Value for IpAddr {
    const SHORTEST: usize = 6;

    fn encode(&self) -> Bytes {
        match self {
            Self::V4(address) => [&[0, 1][..], &address.octets()].concat().into(),
            Self::V6(address) => [&[0, 2][..], &address.octets()].concat().into(),
        }
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        match data.as_ref() {
            [0, 1, address @ ..] => <[u8; 4]>::try_from(address).map(Self::from),
            [0, 2, address @ ..] => <[u8; 16]>::try_from(address).map(Self::from),
            _ => return Err(Malformed::Value),
        }
        .map_err(|_| Malformed::Length)
    }
}

impl Value for Avps {
    const GROUPED: bool = true;

    fn encode(&self) -> Bytes {
        let mut bytes = BytesMut::new();
        self.write(&mut bytes);
        bytes.freeze()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        Self::parse(data.clone()).into_result().map_err(|_| Malformed::Length)
    }
}
