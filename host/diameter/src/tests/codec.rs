use bytes::{Bytes, BytesMut};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use scef_core::cp::messages::PatternResults;
use scef_core::identity::Msisdn;
use scef_core::network::{Plmn, SubscriberInformation, TriggerReport};
use scef_core::nidd::messages::{AuthorizationUpdate, ConnectionRequest, Grant, MoData, MtData};
use scef_core::time::Timestamp;
use tokio_util::codec::Decoder;

use crate::codec::*;
use crate::dictionary::*;
use crate::{Body, Command, result};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(6733), failure_persistence: None, ..Config::default() }
}

fn bytes(digits: &str) -> Bytes {
    hex::decode(digits.replace(' ', "")).unwrap().into()
}

fn frames(chunks: &[&[u8]]) -> Result<Vec<Frame>, FramingError> {
    let (mut framing, mut buffer, mut frames) = (Framing::new(4096), BytesMut::new(), vec![]);
    for chunk in chunks {
        buffer.extend_from_slice(chunk);
        while let Some(frame) = framing.decode(&mut buffer)? {
            frames.push(frame);
        }
    }
    Ok(frames)
}

#[test]
fn a_message_is_laid_out_as_rfc_6733_draws_it() {
    let header = Header {
        flags: 0xc0,
        command: 8_388_734,
        application: 16_777_346,
        hop_by_hop: 1,
        end_to_end: 2,
    };
    let avps = Avps::new().with(&SESSION_ID, &"abcde".to_owned()).with(&TDA_FLAGS, &1);
    let expected = "01000034 c080007e 01000082 00000001 00000002 \
                    00000107 4000000d 61626364 65000000 \
                    000010e1 80000010 000028af 00000001";
    assert_eq!(Message { header, avps }.encode(), bytes(expected));
}

#[test]
fn numbers_are_packed_as_3gpp_packs_them() {
    let msisdn: Msisdn = "4477009001234".parse().unwrap();
    assert_eq!(msisdn.encode(), bytes("44 77 00 09 10 32 f4"));
    assert_eq!(Msisdn::decode(&msisdn.encode()), Ok(msisdn));
    for (plmn, packed) in [("23415", "32 f4 51"), ("310260", "13 00 62")] {
        assert_eq!(Plmn(plmn.into()).encode(), bytes(packed));
        assert_eq!(Plmn::decode(&bytes(packed)), Ok(Plmn(plmn.into())));
    }
}

#[test]
fn time_crosses_the_wrap_in_2036_and_stops_in_2104() {
    let time = |text: &str| text.parse::<Timestamp>().unwrap();
    for (text, wire) in [
        ("1970-01-01T00:00:00Z", "83aa7e80"),
        ("2036-02-07T06:28:15Z", "ffffffff"),
        ("2036-02-07T06:28:17Z", "00000001"),
        ("2104-02-26T09:42:22Z", "7ffffffe"),
    ] {
        assert_eq!(time(text).encode(), bytes(wire));
        assert_eq!(Timestamp::decode(&bytes(wire)), Ok(time(text)));
    }
    assert_eq!(Timestamp::MAX.encode(), bytes("7fffffff"));
    assert_eq!(Timestamp::decode(&bytes("00000000")), Ok(Timestamp::default()));
}

#[test]
fn no_two_avps_of_the_dictionary_share_a_code() {
    for kind in ALL {
        assert_eq!(find(kind.code, kind.vendor).unwrap().name, kind.name);
    }
}

#[test]
fn only_an_unknown_avp_with_the_m_bit_is_refused_even_inside_a_group() {
    let unknown = |mandatory| Avp { code: 9999, vendor: TGPP, mandatory, data: Bytes::new() };
    let wrong_bit = Avp { mandatory: true, ..TDA_FLAGS.avp(&1) };
    assert_eq!(Avps(vec![unknown(false), wrong_bit]).check_understood(), Ok(()));

    let nested = Avps::new().with(&USER_IDENTIFIER, &Avps(vec![unknown(true)]));
    let error = nested.check_understood().unwrap_err();
    assert_eq!((error.code, error.failed), (result::AVP_UNSUPPORTED, Some(unknown(true))));
}

#[test]
fn groups_nested_without_end_do_not_exhaust_the_stack() {
    let nest = |inner: Avps, _| Avps::new().with(&USER_IDENTIFIER, &inner);
    assert_eq!((0..3000).fold(Avps::new(), nest).check_understood(), Ok(()));
}

fn any_avp() -> impl Strategy<Value = Avp> {
    let leaf = (prop::sample::select(ALL), any::<bool>(), prop::collection::vec(any::<u8>(), 0..9))
        .prop_map(|(AvpInfo { code, vendor, .. }, mandatory, data)| Avp {
            code,
            vendor,
            mandatory,
            data: data.into(),
        });
    leaf.prop_recursive(2, 16, 4, |inner| {
        (inner.clone(), prop::collection::vec(inner, 0..4))
            .prop_map(|(group, members)| Avp { data: Avps(members).encode(), ..group })
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn messages_survive_however_the_stream_is_cut(
        lists in prop::collection::vec(prop::collection::vec(any_avp(), 0..6), 1..4),
        size in 1..200_usize,
    ) {
        let message = |avps| Message { header: Header::default(), avps: Avps(avps) };
        let sent: Vec<_> = lists.into_iter().map(message).collect();
        let stream = sent.iter().map(Message::encode).collect::<Vec<_>>().concat();
        let received = frames(&stream.chunks(size).collect::<Vec<_>>()).unwrap();
        prop_assert_eq!(received.into_iter().map(|frame| frame.message).collect::<Vec<_>>(), sent);
    }

    #[test]
    fn damage_gives_a_permanent_error_and_never_a_panic(
        avps in prop::collection::vec(any_avp(), 1..12),
        (place, octet) in (any::<prop::sample::Index>(), any::<u8>()),
    ) {
        let mut stream = Message { header: Header::default(), avps: Avps(avps) }.encode().to_vec();
        *place.get_mut(&mut stream) = octet;
        for Frame { message: Message { avps, .. }, error } in frames(&[&stream]).unwrap_or_default() {
            let errors = [
                error,
                avps.check_understood().err(),
                ConnectionRequest::decode(&avps).err(),
                MoData::decode(&avps).err(),
                MtData::decode(&avps).err(),
                Grant::decode(&avps).err(),
PatternResults::decode(&avps).err(),
SubscriberInformation::decode(&avps).err(),
TriggerReport::decode(&avps).err(),
                AuthorizationUpdate::decode(&avps).err(),
            ];
            for error in errors.into_iter().flatten() {
                let names_the_fault = error.failed.is_some() || error.code == result::INVALID_MESSAGE_LENGTH;
                prop_assert!(error.code / 1000 == 5 && names_the_fault, "{error}");
            }
        }
    }
}
