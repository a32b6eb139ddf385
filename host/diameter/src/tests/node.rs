//! The base protocol, on a paused clock.

use std::time::Duration;

use bytes::Bytes;
use scef_core::id::RequestId;
use scef_core::network::{Answer, Failure, Subscriber};
use scef_core::nidd::messages::AuthorizationUpdate;
use tokio::time::Instant;

use super::peer::*;
use crate::codec::{Avp, Avps, Header, Message};
use crate::dictionary::*;
use crate::node::{Destination, Role};
use crate::result::*;

/// Any S6t request with an empty answer will do for routing.
pub(super) async fn ask(scef: &Scef, to: Destination) -> Answer<()> {
    let subscriber =
        Subscriber { imsi: "001010000000001".parse().unwrap(), msisdn: None, external_id: None };
    let request = AuthorizationUpdate { subscriber, validities: vec![] };
    scef.node.request(&to, &request, RequestId::new(0xabc), None).await
}

#[tokio::test(start_paused = true)]
async fn only_a_configured_peer_with_a_common_application_is_let_in() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    for (label, application, expected) in
        [("other", T6A, UNKNOWN_PEER), ("mme", 4, NO_COMMON_APPLICATION)]
    {
        let mut peer = scef.call(label);
        assert_eq!(peer.greet(application).await, expected);
        assert_eq!(peer.next().await, None);
    }
    let _mme = scef.connect("mme", T6A).await;
    assert!(scef.is_connected("mme"));
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_skips_the_exchange_or_says_nothing_is_closed() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut hasty = scef.call("mme");
    hasty.write(&hasty.uplink().encode()).await;
    assert_eq!(hasty.next().await, None);
    assert_eq!(scef.call("mme").next().await, None);
}

#[tokio::test(start_paused = true)]
async fn a_second_connection_replaces_only_a_dead_first_one() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let (mut first, mut second) = (scef.connect("mme", T6A).await, scef.call("mme"));
    let (refusal, _) = tokio::join!(second.greet(T6A), first.answer(SUCCESS, Avps::new()));
    assert_eq!(refusal, UNABLE_TO_COMPLY);

    let mut third = scef.connect("mme", T6A).await;
    assert_eq!(result(&third.ask(&third.uplink()).await), SUCCESS);
}

#[tokio::test(start_paused = true)]
async fn when_both_dial_at_once_the_higher_name_keeps_the_connection_it_received() {
    for (label, expected) in [("aaa", SUCCESS), ("zzz", ELECTION_LOST)] {
        let scef = Scef::new(&[(label, Role::Hss)]);
        let mut dialled = scef.dials(label).recv().await.unwrap();
        dialled.next().await.unwrap();
        assert_eq!(scef.call(label).greet(S6T).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_is_probed_and_then_dropped() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let (mut mme, start) = (scef.connect("mme", T6A).await, Instant::now());
    assert_eq!(mme.answer(SUCCESS, Avps::new()).await.header.command, 280);
    assert!((28..=32).contains(&start.elapsed().as_secs()));

    assert_eq!(mme.next().await.unwrap().header.command, 280);
    assert_eq!(mme.next().await, None);
    assert!(!scef.is_connected("mme"));
}

#[tokio::test(start_paused = true)]
async fn a_lost_peer_is_redialled_soon_and_one_that_dismissed_us_much_later() {
    let scef = Scef::new(&[("hss", Role::Hss)]);
    let mut attempts = scef.dials("hss");
    let request = attempts.recv().await.unwrap().welcome(S6T).await;
    assert_eq!(request.avps.get(&SUPPORTED_VENDOR_ID), Ok(Some(TGPP)));

    let start = Instant::now();
    let mut hss = attempts.recv().await.unwrap();
    assert!(start.elapsed() < Duration::from_secs(1));
    hss.welcome(S6T).await;
    let busy = hss.request(0, 282, Avps::new().with(&DISCONNECT_CAUSE, &1));
    assert_eq!(result(&hss.ask(&busy).await), SUCCESS);
    attempts.recv().await.unwrap();
    assert!(start.elapsed() >= Duration::from_secs(50));
}

#[tokio::test(start_paused = true)]
async fn shutting_down_takes_leave_of_each_peer() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    let ((), request) = tokio::join!(scef.node.shut_down(), mme.answer(SUCCESS, Avps::new()));
    assert_eq!((request.header.command, request.avps.get(&DISCONNECT_CAUSE)), (282, Ok(Some(0))));
    assert_eq!(mme.next().await, None);
}

#[tokio::test(start_paused = true)]
async fn a_request_fails_over_when_its_connection_is_lost_and_is_marked_as_a_possible_duplicate() {
    let scef = Scef::new(&[("hss1", Role::Hss), ("hss2", Role::Hss)]);
    let (mut first, mut second) =
        (scef.connect("hss1", S6T).await, scef.connect("hss2", S6T).await);
    let dies = async move { first.next().await.unwrap() };
    let (answer, original, copy) = tokio::join!(
        ask(&scef, scef.node.any(Role::Hss)),
        dies,
        second.answer(SUCCESS, Avps::new())
    );

    assert_eq!(answer, Ok(()));
    assert!(!original.header.has(Header::RETRANSMITTED) && copy.header.has(Header::RETRANSMITTED));
    assert_eq!(original.header.end_to_end, copy.header.end_to_end);
    assert!(copy.avps.require(&SESSION_ID).unwrap().ends_with(";00000000000000000000000000000abc"));
}

#[tokio::test(start_paused = true)]
async fn the_refusal_of_a_copy_leaves_the_outcome_unknown() {
    let scef = Scef::new(&[("hss1", Role::Hss), ("hss2", Role::Hss)]);
    let (mut first, mut second) =
        (scef.connect("hss1", S6T).await, scef.connect("hss2", S6T).await);
    let dies = async move { first.next().await.unwrap() };
    let refuses = second.answer(UNABLE_TO_COMPLY, Avps::new());
    assert_eq!(
        tokio::join!(ask(&scef, scef.node.any(Role::Hss)), dies, refuses).0,
        Err(Failure::Timeout)
    );
}

#[tokio::test(start_paused = true)]
async fn a_busy_peer_is_passed_over_for_a_relay() {
    let scef = Scef::new(&[("dra", Role::Relay), ("hss", Role::Hss)]);
    let (mut relay, mut hss) = (scef.connect("dra", RELAY).await, scef.connect("hss", S6T).await);
    let (answer, direct, relayed) = tokio::join!(
        ask(&scef, scef.node.any(Role::Hss)),
        hss.answer(TOO_BUSY, Avps::new()),
        relay.answer(SUCCESS, Avps::new()),
    );
    assert_eq!(answer, Ok(()));
    assert_eq!(direct.avps.get(&DESTINATION_HOST), Ok(Some(name("hss"))));
    assert_eq!(relayed.avps.get(&DESTINATION_HOST), Ok(None));
}

#[tokio::test(start_paused = true)]
async fn a_request_for_one_host_goes_to_no_other_and_an_unanswered_one_times_out() {
    let scef = Scef::new(&[("hss1", Role::Hss), ("hss2", Role::Hss)]);
    let _second = scef.connect("hss2", S6T).await;
    let to =
        |label| Destination { host: Some(name(label)), realm: realm(), via: None, origin: None };
    assert_eq!(ask(&scef, to("hss1")).await, Err(Failure::NoRoute));
    assert_eq!(ask(&scef, to("hss2")).await, Err(Failure::Timeout));
}

#[tokio::test(start_paused = true)]
async fn each_broken_request_gets_its_own_error_and_the_connection_lives_on() {
    fn without(message: &mut Message, code: u32) {
        message.avps.0.retain(|avp| avp.code != code);
    }
    fn add(message: &mut Message, avp: Avp) {
        message.avps.0.push(avp);
    }
    type Damage = fn(&mut Message);
    let cases: [(u32, Damage); 12] = [
        (COMMAND_UNSUPPORTED, |it| it.header.command = 8_388_719),
        (APPLICATION_UNSUPPORTED, |it| it.header.application = 4),
        (APPLICATION_UNSUPPORTED, |it| it.header.application = S6T),
        (INVALID_HDR_BITS, |it| it.header.flags |= Header::ERROR),
        (UNABLE_TO_DELIVER, |it| add(it, DESTINATION_HOST.avp(&name("other")))),
        (LOOP_DETECTED, |it| add(it, ROUTE_RECORD.avp(&name("scef")))),
        (REALM_NOT_SERVED, |it| {
            without(it, 283);
            add(it, DESTINATION_REALM.avp(&name("elsewhere")));
        }),
        (MISSING_AVP, |it| without(it, 1020)),
        (AVP_OCCURS_TOO_MANY_TIMES, |it| add(it, ORIGIN_HOST.avp(&name("mme")))),
        (AVP_UNSUPPORTED, |it| add(it, Avp { code: 9999, ..CMR_FLAGS.avp(&0) })),
        (INVALID_AVP_LENGTH, |it| it.avps.0[2].data = Bytes::new()),
        (INVALID_AVP_VALUE, |it| it.avps.0.last_mut().unwrap().data = Bytes::from_static(b"\xff")),
    ];
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    for (expected, damage) in cases {
        let mut request = mme.uplink();
        damage(&mut request);
        let answer = mme.ask(&request).await;
        assert_eq!(result(&answer), expected);
        assert_eq!(answer.header.has(Header::ERROR), expected < 4000);
        assert_eq!(answer.avps.get(&FAILED_AVP).unwrap().is_some(), expected > 5000);
        assert_eq!(answer.avps.0[0], request.avps.0[0], "Session-Id comes first");
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_carries_back_the_proxy_info() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    let mut request = mme.uplink();
    request.avps.0.extend(["one", "two"].map(|state| PROXY_INFO.avp(&state.into())));
    assert_eq!(mme.ask(&request).await.avps.only(&PROXY_INFO), request.avps.only(&PROXY_INFO));
}

#[tokio::test(start_paused = true)]
async fn a_broken_header_is_answered_and_ends_the_connection() {
    for (place, octet, expected) in [(0, 2, UNSUPPORTED_VERSION), (3, 0xff, INVALID_MESSAGE_LENGTH)]
    {
        let scef = Scef::new(&[("mme", Role::Mme)]);
        let mut mme = scef.connect("mme", T6A).await;
        let mut bytes = mme.uplink().encode().to_vec();
        bytes[place] = octet;
        mme.write(&bytes).await;
        assert_eq!(result(&mme.next().await.unwrap()), expected);
        assert_eq!(mme.next().await, None);
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_is_too_busy_is_left_alone_for_a_second() {
    let scef = Scef::new(&[("hss", Role::Hss)]);
    let (mut hss, anyone) = (scef.connect("hss", S6T).await, || scef.node.any(Role::Hss));
    assert_eq!(
        tokio::join!(ask(&scef, anyone()), hss.answer(TOO_BUSY, Avps::new())).0,
        Err(Failure::TooBusy)
    );
    assert_eq!(ask(&scef, anyone()).await, Err(Failure::TooBusy));
    tokio::time::advance(Duration::from_secs(1)).await;
    assert_eq!(tokio::join!(ask(&scef, anyone()), hss.answer(SUCCESS, Avps::new())).0, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn calling_itself_a_relay_does_not_widen_a_peers_role() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", RELAY).await;
    let mut request = mme.uplink();
    request.header.application = S6T;
    assert_eq!(result(&mme.ask(&request).await), APPLICATION_UNSUPPORTED);
}
