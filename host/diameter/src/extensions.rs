//! Our own AVPs, for what TS 23.682's text describes and stage 3 cannot say.
//!
//! Inside the node they have a placeholder for a vendor. It becomes the configured vendor id on a
//! connection that is set up for them, and on any other they are neither sent nor believed.

use bytes::{Buf, Bytes};
use scef_core::id::PacketId;
use scef_core::network::DeliveryStatus;

use crate::codec::{Avps, Malformed, Value};
use crate::dictionary::OURS;

/// `vendor` is the connection's id for our AVPs, if it has one.
pub(crate) fn outgoing(avps: &mut Avps, vendor: Option<u32>) {
    avps.0
        .retain_mut(|avp| avp.vendor != OURS || vendor.map(|vendor| avp.vendor = vendor).is_some());
}

pub(crate) fn incoming(avps: &mut Avps, vendor: Option<u32>) {
    avps.0.retain(|avp| avp.vendor != OURS);
    avps.0.iter_mut().filter(|avp| Some(avp.vendor) == vendor).for_each(|avp| avp.vendor = OURS);
}

impl Value for PacketId {
    const SHORTEST: usize = 16;

    fn encode(&self) -> Bytes {
        Bytes::copy_from_slice(&self.bits().to_be_bytes())
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        data.as_ref()
            .try_into()
            .map(|bits| Self::new(u128::from_be_bytes(bits)))
            .map_err(|_| Malformed::Length)
    }
}

/// In the order of their codes. Any other status goes as the last.
const OUTCOMES: [DeliveryStatus; 6] = [
    DeliveryStatus::NextHopUnacknowledged,
    DeliveryStatus::NextHopAcknowledged,
    DeliveryStatus::Buffering,
    DeliveryStatus::FailureTimeout,
    DeliveryStatus::FailureNextHop,
    DeliveryStatus::Failure,
];

/// A Packet-Id, and one octet for its outcome.
impl Value for (PacketId, DeliveryStatus) {
    const SHORTEST: usize = 17;

    fn encode(&self) -> Bytes {
        let code =
            (0..).zip(OUTCOMES).find(|(_, outcome)| *outcome == self.1).map_or(5, |(code, _)| code);
        self.0.encode().into_iter().chain([code]).collect()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        let mut data = data.clone();
        let (Ok(packet), Ok(code), []) = (data.try_get_u128(), data.try_get_u8(), data.as_ref())
        else {
            return Err(Malformed::Length);
        };
        Ok((PacketId::new(packet), *OUTCOMES.get(usize::from(code)).ok_or(Malformed::Value)?))
    }
}
