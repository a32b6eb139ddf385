//! The core's identifiers as AVP data, and the groups that several applications share.

use bytes::Bytes;
use scef_core::identity::{Apn, ExternalId, Imsi, Msisdn, NodeName, UserId};
use scef_core::network::{BearerId, Plmn, Subscriber};

use crate::codec::{Avps, Malformed, Value};
use crate::dictionary::{
    EXTERNAL_IDENTIFIER, MSISDN, MTC_PROVIDER_ID, MTC_PROVIDER_INFO, TYPE_OF_EXTERNAL_IDENTIFIER,
    USER_NAME,
};
use crate::result::ProtocolError;

/// Implements [`Value`] for identifiers that are carried as UTF-8 text.
macro_rules! textual {
    ($($type:ty),*) => {$(
        impl Value for $type {
            fn encode(&self) -> Bytes {
                Bytes::copy_from_slice(self.as_str().as_bytes())
            }

            fn decode(data: &Bytes) -> Result<Self, Malformed> {
                str::from_utf8(data).ok().and_then(|text| text.parse().ok()).ok_or(Malformed::Value)
            }
        }
    )*};
}

textual!(Apn, ExternalId, Imsi, NodeName);

/// The half-octet that stands for no digit.
const FILLER: u8 = 0xf;

/// TBCD (TS 29.002): two digits to an octet, the first in the low half.
fn pack_digits(digits: &str) -> Vec<u8> {
    let nibble = |digit: Option<&u8>| digit.map_or(FILLER, |digit| digit & 0xf);
    let octet = |pair: &[u8]| nibble(pair.get(1)) << 4 | nibble(pair.first());
    digits.as_bytes().chunks(2).map(octet).collect()
}

/// The halves of each octet, the low one first.
fn nibbles(data: &[u8]) -> impl Iterator<Item = u8> {
    data.iter().flat_map(|octet| [octet & 0xf, octet >> 4])
}

/// Reads TBCD half-octets as decimal digits, and skips the fillers.
fn unpack_digits(nibbles: impl IntoIterator<Item = u8>) -> Result<String, Malformed> {
    let digits = nibbles.into_iter().filter(|nibble| *nibble != FILLER);
    digits.map(|digit| char::from_digit(digit.into(), 10).ok_or(Malformed::Value)).collect()
}

impl Value for Msisdn {
    fn encode(&self) -> Bytes {
        pack_digits(self.as_str()).into()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        unpack_digits(nibbles(data))?.parse().map_err(|_| Malformed::Value)
    }
}

/// An SM-RP-SMEA (TS 23.040 clause 9.1.2.5): the count of digits, the type of address, and the
/// digits.
pub(crate) fn encode_address(number: &Msisdn) -> Bytes {
    const INTERNATIONAL_E164: u8 = 0x91;
    let count = u8::try_from(number.as_str().len()).unwrap_or(0);
    [count, INTERNATIONAL_E164].into_iter().chain(number.encode()).collect()
}

/// TS 29.272 clause 7.3.9: the network code's third digit, if any, follows the country code.
impl Value for Plmn {
    const SHORTEST: usize = 3;

    fn encode(&self) -> Bytes {
        let Self(digits) = self;
        let digit = |place: usize| digits.as_bytes().get(place).map_or(FILLER, |digit| digit & 0xf);
        vec![digit(1) << 4 | digit(0), digit(5) << 4 | digit(2), digit(4) << 4 | digit(3)].into()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        match nibbles(data).take(7).collect::<Vec<_>>()[..] {
            [c1, c2, c3, n3, n1, n2] => unpack_digits([c1, c2, c3, n1, n2, n3]).map(Self),
            _ => Err(Malformed::Length),
        }
    }
}

/// The specifications leave a bearer id's layout open, so it is kept and sent back as it came.
impl Value for BearerId {
    const SHORTEST: usize = 1;

    fn encode(&self) -> Bytes {
        self.0.clone()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        let fits = (1..=8).contains(&data.len());
        fits.then(|| Self(Bytes::copy_from_slice(data))).ok_or(Malformed::Length)
    }
}

/// The Type-Of-External-Identifier of a group.
const GROUP: u32 = 1;

/// The members of a User-Identifier that names a user as a partner does.
pub(crate) fn encode_user(user: &UserId) -> Avps {
    match user {
        UserId::Msisdn(msisdn) => Avps::new().with(&MSISDN, msisdn),
        UserId::External(id) => Avps::new().with(&EXTERNAL_IDENTIFIER, id),
        UserId::Group(id) => {
            Avps::new().with(&EXTERNAL_IDENTIFIER, id).with(&TYPE_OF_EXTERNAL_IDENTIFIER, &GROUP)
        }
    }
}

pub(crate) fn decode_user(members: &Avps) -> Result<UserId, ProtocolError> {
    let external_id = members.get(&EXTERNAL_IDENTIFIER)?;
    let id_type = members.get(&TYPE_OF_EXTERNAL_IDENTIFIER)?;
    Ok(match (external_id, id_type) {
        (Some(id), Some(GROUP)) => UserId::Group(id),
        (Some(id), _) => UserId::External(id),
        (None, _) => UserId::Msisdn(members.require(&MSISDN)?),
    })
}

/// The members of a User-Identifier that names a subscriber as the network does.
pub(crate) fn encode_subscriber(subscriber: &Subscriber) -> Avps {
    Avps::new()
        .with(&USER_NAME, &subscriber.imsi)
        .with_each(&MSISDN, &subscriber.msisdn)
        .with_each(&EXTERNAL_IDENTIFIER, &subscriber.external_id)
}

/// Only the IMSI is essential, so another identity that cannot be read is left out.
pub(crate) fn decode_subscriber(members: &Avps) -> Result<Subscriber, ProtocolError> {
    let external_ids = members.all(&EXTERNAL_IDENTIFIER).unwrap_or_default();
    Ok(Subscriber {
        imsi: members.all(&USER_NAME)?.into_iter().next().ok_or_else(|| USER_NAME.missing())?,
        msisdn: members.all(&MSISDN).unwrap_or_default().into_iter().next(),
        external_id: external_ids.into_iter().next(),
    })
}

/// An MTC-Provider-Info, or no AVP if there is no provider.
pub(crate) fn encode_provider(id: Option<&String>) -> Avps {
    let info = id.map(|id| Avps::new().with(&MTC_PROVIDER_ID, id));
    Avps::new().with_each(&MTC_PROVIDER_INFO, info)
}

pub(crate) fn decode_provider(avps: &Avps) -> Result<Option<String>, ProtocolError> {
    avps.get(&MTC_PROVIDER_INFO)?.unwrap_or_default().get(&MTC_PROVIDER_ID)
}
