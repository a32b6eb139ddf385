//! Our own AVPs, which carry what the text of TS 23.682 describes and stage 3 has no AVP for.
//!
//! Inside the node their vendor is the placeholder [`OURS`]. It becomes the configured vendor id on
//! a connection that is set up for them. On any other connection they are neither sent nor
//! believed.

use bytes::{Buf, Bytes};
use scef_core::id::PacketId;
use scef_core::network::DeliveryStatus;

use crate::codec::{Avps, Malformed, Value};
use crate::dictionary::OURS;

/// Gives our AVPs the connection's `vendor` id, or removes them if the connection has none.
pub(crate) fn outgoing(avps: &mut Avps, vendor: Option<u32>) {
    match vendor {
        Some(vendor) => replace_vendor(avps, OURS, vendor),
        None => avps.0.retain(|avp| avp.vendor != OURS),
    }
}

/// Marks the AVPs with the connection's `vendor` id as ours. Any that arrive with the placeholder
/// itself are removed, so that a peer cannot forge one.
pub(crate) fn incoming(avps: &mut Avps, vendor: Option<u32>) {
    avps.0.retain(|avp| avp.vendor != OURS);
    if let Some(vendor) = vendor {
        replace_vendor(avps, vendor, OURS);
    }
}

fn replace_vendor(avps: &mut Avps, from: u32, to: u32) {
    for avp in avps.0.iter_mut().filter(|avp| avp.vendor == from) {
        avp.vendor = to;
    }
}

impl Value for PacketId {
    const SHORTEST: usize = 16;

    fn encode(&self) -> Bytes {
        Bytes::copy_from_slice(&self.bits().to_be_bytes())
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        let bytes = data.as_ref().try_into().map_err(|_| Malformed::Length)?;
        Ok(Self::new(u128::from_be_bytes(bytes)))
    }
}

/// The outcomes of a Packet-Report, in the order of their codes. Any other status is sent as the
/// last.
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
        let (packet, status) = self;
        let known = (0..).zip(OUTCOMES).find(|(_, outcome)| outcome == status);
        let code = known.map_or(5, |(code, _)| code);
        packet.encode().into_iter().chain([code]).collect()
    }

    fn decode(data: &Bytes) -> Result<Self, Malformed> {
        let mut data = data.clone();
        let packet = data.try_get_u128().map_err(|_| Malformed::Length)?;
        let [code] = *data else { return Err(Malformed::Length) };
        let status = OUTCOMES.get(usize::from(code)).ok_or(Malformed::Value)?;
        Ok((PacketId::new(packet), *status))
    }
}
