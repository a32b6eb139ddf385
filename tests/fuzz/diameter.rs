//! Framing, AVPs, and every command and answer.

#![no_main]

use bytes::{Buf, Bytes, BytesMut};
use scef_core::cp::messages::PatternsCancelled;
use scef_core::network::{SubscriberQuery, TriggerReport, TriggerRequest};
use scef_core::nidd::messages::{
    AuthorizationRequest, AuthorizationUpdate, ConnectionRequest, MemberSegment, MoData, MtData,
};
use scef_diameter::adapters::cp::{ConfigurePatterns, HssReport};
use scef_diameter::codec::{Avp, AvpInfo, Avps, Frame, Framing, Header, Message, Value};
use scef_diameter::{Body, Command, dictionary};
use tokio_util::codec::Decoder;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    stream(input);
    // Chance would seldom find the codes and lengths of a whole message.
    stream(&Message { header: Header::default(), avps: known(&mut &*input, 6) }.encode());
});

/// Each AVP is a place in the dictionary and a length. A length with its top bit set opens a group.
fn known(input: &mut &[u8], depth: usize) -> Avps {
    let avp = || {
        let AvpInfo { code, vendor, .. } =
            *dictionary::ALL.get(usize::from(input.try_get_u8().ok()?))?;
        let data = match input.try_get_u8().ok()? {
            0x80.. => known(input, depth.checked_sub(1)?).encode(),
            length => Bytes::copy_from_slice(input.split_off(..usize::from(length % 32))?),
        };
        Some(Avp { code, vendor, mandatory: true, data })
    };
    Avps(std::iter::from_fn(avp).collect())
}

fn stream(bytes: &[u8]) {
    let (mut framing, mut buffer) = (Framing::new(128 << 10), BytesMut::from(bytes));
    while let Ok(Some(Frame { message, .. })) = framing.decode(&mut buffer) {
        let again = framing.decode(&mut message.encode().into()).ok().flatten();
        assert_eq!(again.map(|frame| frame.message).as_ref(), Some(&message));
        drop(message.avps.check_understood());
        for read in [
            command::<AuthorizationRequest>,
            command::<AuthorizationUpdate>,
            command::<ConfigurePatterns>,
            command::<ConnectionRequest>,
            command::<MemberSegment>,
            command::<MoData>,
            command::<MtData>,
            command::<PatternsCancelled>,
            command::<HssReport>,
            command::<SubscriberQuery>,
            command::<TriggerReport>,
            command::<TriggerRequest>,
        ] {
            read(&message.avps);
        }
    }
}

/// A refusal is permanent. What is accepted can be passed on, as an IWK-SCEF does.
fn command<C: Command>(avps: &Avps) {
    match C::decode(avps) {
        Ok(request) => assert_eq!(C::decode(&request.encode()).err(), None, "{}", C::NAME),
        Err(error) => assert_eq!(error.code / 1000, 5, "{}", C::NAME),
    }
    if let Ok(answer) = C::Answer::decode(avps) {
        assert_eq!(C::Answer::decode(&answer.encode()).err(), None, "the answer to {}", C::NAME);
    }
}
