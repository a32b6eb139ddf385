use proptest::prelude::*;

use super::bench::*;
use super::meter::quota;
use crate::network::DeliveryStatus::{self, *};
use crate::network::Failure;
use crate::nidd::amendment::{self, Amendment};
use crate::nidd::buffer::{Downlink, Options};
use crate::nidd::messages::ConnectionAction;
use crate::policy::Handling;
use crate::refusal::{Fault, Refusal, Undelivered};

fn latency(count: u64) -> Options {
    Options { maximum_latency: Some(seconds(count)), ..Options::default() }
}

fn refused(why: Undelivered) -> Result<DeliveryStatus, Refusal> {
    Err(why.into())
}

#[test]
fn a_packet_waits_for_the_one_before_it_and_then_gets_its_own_answer() {
    let mut bench = Bench::attached();
    let (first, second) = (bench.submit("a"), bench.submit("b"));
    assert_eq!(bench.transmissions.len(), 1);
    assert_eq!([bench.answer(DELIVERED), bench.answer(DELIVERED)], [first, second]);
    assert_eq!(bench.answers[&second], Ok(NextHopAcknowledged));
    assert!(bench.events.is_empty() && bench.payloads.is_empty());
}

#[test]
fn an_indication_that_overtakes_the_asleep_answer_does_not_strand_the_packet() {
    let mut bench = Bench::attached();
    let packet = bench.submit("a");
    bench.wake();
    bench.answer(ASLEEP);
    assert_eq!(bench.answer(DELIVERED), packet);
}

#[test]
fn the_old_nodes_refusal_does_not_cost_the_bearer_that_has_moved() {
    let mut bench = Bench::attached();
    bench.submit("a");
    bench.tell("sgsn", ConnectionAction::Update { reachable: false }).unwrap();
    bench.answer(Err(Failure::UserUnknown));
    assert_eq!(bench.transmissions[0].node, node("sgsn"));
}

#[test]
fn a_retransmission_time_in_the_past_does_not_make_a_tight_loop() {
    let mut bench = Bench::attached();
    bench.submit("a");
    bench.answer(Err(Failure::Asleep { retry_at: Some(bench.now), kept: false }));
    assert!(bench.transmissions.is_empty());
    bench.wait(seconds(1));
    assert_eq!(bench.transmissions.len(), 1);
}

#[test]
fn a_refused_packet_costs_nothing_unless_it_may_have_arrived() {
    for (failure, why, used) in [
        (Failure::NoRoute, Undelivered::NextHop, 0),
        (Failure::Rejected { code: 5012 }, Undelivered::NextHop, 0),
        (Failure::Unreachable, Undelivered::Unreachable { retry_at: None }, 0),
        (
            Failure::Asleep { retry_at: None, kept: false },
            Undelivered::Unreachable { retry_at: None },
            0,
        ),
        (Failure::InvalidBearer, Undelivered::NoBearer, 0),
        (Failure::Timeout, Undelivered::Timeout, 3),
    ] {
        let mut bench = Bench::attached();
        bench.policy.meters = vec![quota(10, seconds(60))];
        let packet = bench.submit_with("abc", latency(0)).unwrap();
        bench.answer(Err(failure));
        assert_eq!((&bench.answers[&packet], bench.used()), (&refused(why), used));
    }
}

#[test]
fn a_packet_that_no_request_waits_for_stays_charged_if_it_may_have_arrived() {
    let mut bench = Bench::attached();
    bench.policy.meters = vec![quota(10, seconds(60))];
    let packet = Downlink { options: latency(5), ..downlink("abc") };
    bench.configure("acme", |request| request.downlink = Some(packet)).unwrap();
    bench.wait(seconds(13));
    assert!(bench.payloads.is_empty());
    assert_eq!(bench.used(), 3);
}

#[test]
fn a_delivery_policy_that_fails_refuses_the_packet_with_its_fault() {
    let mut bench = Bench::configured();
    bench.policy.meters = vec![quota(10, seconds(60))];
    bench.policy.handling = Err(Refusal::PolicyFault(Fault::Fuel));
    let packet = bench.submit("abc");
    assert_eq!(
        (&bench.answers[&packet], bench.used()),
        (&Err(Refusal::PolicyFault(Fault::Fuel)), 0)
    );
}

#[test]
fn a_buffered_packet_outlasts_trouble_at_the_next_hop() {
    let mut bench = Bench::configured();
    let packet = bench.submit("a");
    bench.attach("mme").unwrap();
    for (failure, pause) in [
        (Failure::NoRoute, 1),
        (Failure::Timeout, 2),
        (Failure::TooBusy, 4),
        (Failure::Unreachable, 8),
    ] {
        bench.answer(Err(failure));
        assert!(bench.transmissions.is_empty());
        bench.wait(seconds(pause));
    }
    bench.answer(DELIVERED);
    assert_eq!(bench.statuses(packet), [NextHopAcknowledged]);
}

#[test]
fn a_packet_waits_no_longer_than_the_least_of_policy_latency_and_host_limit() {
    for (hold, options, host_limit) in
        [(60, latency(99), 99), (99, latency(60), 99), (99, Options::default(), 60)]
    {
        let mut bench = Bench::configured();
        (bench.policy.handling, bench.settings.max_buffer_time) =
            (Ok(Handling::Wait(seconds(hold))), seconds(host_limit));
        let packet = bench.submit_with("a", options).unwrap();
        bench.wait(seconds(59));
        assert_eq!(bench.statuses(packet), []);
        bench.wait(seconds(1));
        assert_eq!(bench.statuses(packet), [FailureTimeout]);
    }
}

#[test]
fn a_request_stuck_behind_a_slow_node_is_answered_as_buffered() {
    let mut bench = Bench::attached();
    let (first, second) = (bench.submit("a"), bench.submit("b"));
    bench.wait(seconds(13));
    assert_eq!(
        [&bench.answers[&first], &bench.answers[&second]],
        [&refused(Undelivered::Timeout), &Ok(Buffering)]
    );
}

#[test]
fn a_success_that_comes_after_its_lease_is_still_believed() {
    let mut bench = Bench::configured();
    let packet = bench.submit("a");
    bench.attach("mme").unwrap();
    bench.wait(seconds(14));
    assert_eq!([bench.answer(DELIVERED), bench.answer(DELIVERED)], [packet, packet]);
    assert_eq!(bench.statuses(packet), [NextHopAcknowledged]);
}

#[test]
fn a_replacement_is_charged_in_place_of_the_original_or_not_at_all() {
    let mut bench = Bench::configured();
    bench.policy.meters = vec![quota(5, seconds(60))];
    let (id, packet) = (bench.id, bench.submit("abc"));
    let mut replace = |data: &'static str| {
        let amendment = Amendment::Replace { data: data.into(), options: Options::default() };
        bench.transact(|device, tx| {
            amendment::amend(device, tx, &acme(), id, packet, amendment.clone())
        })
    };
    assert_eq!(replace("abcde"), Ok(()));
    assert!(matches!(replace("abcdef"), Err(Refusal::Exceeded(_))));
    assert_eq!((bench.used(), &bench.payloads[&packet][..]), (5, &b"abcde"[..]));
}

#[test]
fn the_buffer_is_bounded() {
    let mut bench = Bench::configured();
    bench.settings.max_buffered_packets = 1;
    bench.submit("a");
    assert!(matches!(bench.submit_with("b", Options::default()), Err(Refusal::Full { .. })));
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn whatever_happens_each_packet_ends_in_exactly_one_final_status(moves in prop::collection::vec((0..12_u8, 0..40_u64), 0..80)) {
        let (mut bench, mut packets) = (Bench::attached(), vec![]);
        for (kind, number) in moves {
            match kind {
                0..=2 => packets.extend(bench.submit_with("a", if number < 20 { latency(number) } else { Options::default() })),
                3 => bench.wait(seconds(number)),
                4 => drop(bench.attach("mme")),
                5 => drop(bench.tell("mme", ConnectionAction::Release)),
                6 => drop(bench.tell("mme", ConnectionAction::Update { reachable: true })),
                7 if number == 0 && bench.device.active(bench.now).count() > 0 => bench.delete(),
                _ if bench.transmissions.is_empty() => {}
                8 => drop(bench.answer(ASLEEP)),
                9 => drop(bench.answer(Err(if number < 30 { Failure::Timeout } else { Failure::InvalidBearer }))),
                _ => drop(bench.answer(DELIVERED)),
            }
        }
        bench.wait(seconds(4000));
        for packet in packets {
            let buffered = bench.answers[&packet].as_ref().is_ok_and(|status| status.is_pending());
            prop_assert_eq!(bench.statuses(packet).len(), usize::from(buffered));
        }
        let statuses = bench.answers.iter().flat_map(|(id, answer)| answer.iter().copied().chain(bench.statuses(*id)));
        prop_assert_eq!(bench.records.len(), statuses.filter(|status| status.is_success()).count());
        prop_assert!(bench.payloads.is_empty());
    }
}

#[test]
fn a_packet_is_resent_at_the_latest_time_that_the_node_may_ask_for() {
    let mut bench = Bench::attached();
    bench.submit_with("a", latency(3)).unwrap();
    bench.answer(Err(Failure::Asleep {
        retry_at: bench.transmissions[0].retransmit_until,
        kept: false,
    }));
    bench.wait(seconds(3));
    assert_eq!(bench.transmissions.len(), 1);
}

#[test]
fn maximum_latency_holds_behind_a_packet_in_flight() {
    let mut bench = Bench::attached();
    bench.submit("a");
    let urgent = bench.submit_with("b", latency(1)).unwrap();
    bench.wait(seconds(1));
    assert_eq!(bench.answers[&urgent], refused(Undelivered::Timeout));
}

#[test]
fn the_node_is_promised_no_retransmission_after_the_packet_would_be_gone() {
    for (handling, duration, promised) in [
        (Ok(Handling::Wait(seconds(2))), None, Some(1)),
        (Ok(Handling::Wait(seconds(600))), Some(60), Some(59)),
        (Ok(Handling::Refuse), None, None),
        (Err(Refusal::PolicyFault(Fault::Trap)), None, None),
    ] {
        let mut bench = Bench::new();
        let now = bench.now;
        let after = |length| now + seconds(length);
        bench.configure("acme", |request| request.duration = duration.map(after)).unwrap();
        bench.attach("mme").unwrap();
        bench.policy.handling = handling;
        bench.submit("a");
        assert_eq!(bench.transmissions[0].retransmit_until, promised.map(after));
    }
}
