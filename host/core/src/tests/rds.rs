use bytes::Bytes;
use proptest::prelude::*;

use super::bench::*;
use crate::network::DeliveryStatus;
use crate::nidd::buffer::Options;
use crate::nidd::messages::{ConnectionAction, ConnectionRequest};
use crate::nidd::pco::RequestedOptions;
use crate::nidd::rds::frame::{Body, Frame};
use crate::nidd::rds::{Framing, Ports, Side};
use crate::refusal::Refusal;

fn with_rds() -> Bench {
    let mut bench = Bench::new();
    bench.configure("acme", |request| request.rds.reliable = Some(true)).unwrap();
    let establish =
        bench.request(ConnectionAction::Establish { apn: "iot.example".parse().unwrap() });
    bench
        .manage(
            "mme",
            &ConnectionRequest {
                pco: RequestedOptions { rds: true, ..RequestedOptions::default() }.encode(),
                ..establish
            },
        )
        .unwrap();
    bench
}

fn from_device(bench: &mut Bench, body: Body) {
    bench.uplink(Frame { ports: None, body }.encode(Side::Ue)).unwrap();
}

#[test]
fn the_source_port_comes_first_whoever_sends() {
    let frame = Frame {
        ports: Ports::new(1, 2),
        body: Body::Information { sequence: 5, expected: 3, wants_answer: true, data: "x".into() },
    };
    assert_eq!(frame.encode(Side::Ue), &b"\x2d\x63\x12x"[..]);
    assert_eq!(frame.encode(Side::Network), &b"\x2d\x63\x21x"[..]);
}

#[test]
fn a_packet_is_confirmed_by_the_device_and_not_by_the_next_hop() {
    let mut bench = with_rds();
    let packet = bench.submit("a");
    assert!(matches!(bench.transmissions[0].framing, Framing::Handshake(_)));
    bench.answer(DELIVERED);
    from_device(&mut bench, Body::Accept);
    bench.answer(DELIVERED);
    from_device(&mut bench, Body::Supervisory { expected: 0, wants_answer: false });
    assert!(bench.answers.is_empty());
    from_device(&mut bench, Body::Supervisory { expected: 1, wants_answer: false });
    assert_eq!(bench.answers[&packet], Ok(DeliveryStatus::Acknowledged));
}

#[test]
fn a_device_that_never_accepts_the_link_fails_the_packet_after_four_tries() {
    let mut bench = with_rds();
    let packet = bench.submit("a");
    for _ in 0..4 {
        bench.answer(DELIVERED);
        bench.wait(seconds(250));
    }
    assert_eq!(
        (bench.statuses(packet), bench.transmissions.len()),
        (vec![DeliveryStatus::FailureTimeout], 0)
    );
}

#[test]
fn a_frame_after_one_of_unknown_fate_does_not_look_like_its_duplicate() {
    let mut bench = with_rds();
    let unacknowledged = Options { reliable: Some(false), ..Options::default() };
    bench.submit_with("a", unacknowledged).unwrap();
    bench.wait(seconds(13));
    bench.submit_with("b", unacknowledged).unwrap();
    assert_ne!(bench.transmissions[0].framing, bench.transmissions[1].framing);
}

#[test]
fn an_uplink_after_five_refused_ones_is_not_taken_for_a_duplicate() {
    let mut bench = with_rds();
    for count in 0..9 {
        bench.policy.denial = (3..8).contains(&count).then_some(Refusal::Overloaded);
        from_device(&mut bench, Body::Unconfirmed { sequence: count % 8, data: "x".into() });
    }
    assert_eq!(bench.records.len(), 4);
}

#[test]
fn a_device_that_accepts_the_link_twice_counts_from_zero_again() {
    let mut bench = with_rds();
    bench.submit("a");
    for data in ["x", "y"] {
        from_device(&mut bench, Body::Accept);
        let data = data.into();
        let frame = Body::Information { sequence: 0, expected: 0, wants_answer: true, data };
        from_device(&mut bench, frame);
    }
    assert_eq!(bench.records.len(), 2);
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn whatever_a_device_sends_the_buffer_drains_and_frames_survive_a_round_trip(
        frames in prop::collection::vec((prop::collection::vec(0..128_u8, 0..5), 0..4_u8), 0..60),
    ) {
        let mut bench = with_rds();
        for (bytes, then) in frames {
            if let Some(frame) = Frame::decode(Bytes::from(bytes.clone()), Side::Ue) {
                prop_assert_eq!(Frame::decode(frame.encode(Side::Ue), Side::Ue), Some(frame));
            }
            bench.uplink(bytes).unwrap();
            match then {
                0 => drop(bench.submit("a")),
                1 => bench.wait(seconds(100)),
                _ if bench.transmissions.is_empty() => {}
                _ => drop(bench.answer(DELIVERED)),
            }
        }
        bench.wait(seconds(4000));
        prop_assert!(bench.payloads.is_empty());
    }
}
