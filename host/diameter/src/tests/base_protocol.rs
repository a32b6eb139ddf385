//! What RFC 6733 lets a peer do, though our own simulator never does it.

use bytes::Bytes;
use scef_core::id::RequestId;
use scef_core::network::{self, BearerId, Failure};
use scef_core::nidd::messages::{ConnectionAction, ConnectionRequest, MoData};

use super::node::ask;
use super::peer::*;
use crate::Command;
use crate::codec::{Avp, Avps, Header, Message};
use crate::dictionary::*;
use crate::node::{Destination, Role};
use crate::result::*;

fn mandatory(code: u32, vendor: u32) -> Avp {
    Avp { code, vendor, mandatory: true, data: Bytes::from_static(&[0; 4]) }
}

/// An AVP that may be ignored, and that makes its message long.
fn ballast(bytes: usize) -> Avps {
    Avps(vec![Avp { code: 9999, vendor: TGPP, mandatory: false, data: vec![0; bytes].into() }])
}

/// The message, with a last AVP whose length runs past the end.
fn with_broken_end(mut message: Message) -> Vec<u8> {
    message.avps.0.push(ORIGIN_STATE_ID.avp(&1));
    let mut bytes = message.encode().to_vec();
    let length = bytes.len() - 5;
    bytes[length] = 200;
    bytes
}

fn uplink() -> MoData {
    MoData::new("001010000000001".parse().unwrap(), BearerId(Bytes::from_static(&[5])), "a".into())
}

#[test]
fn every_avp_in_the_table_of_section_4_5_is_understood() {
    let borrowed_from_radius = [1, 25, 27, 33, 44, 50, 55, 85];
    let unassigned = [275, 286, 288, 289, 290];
    let own = (257..=299).filter(|code| !unassigned.contains(code)).chain([480, 483, 485]);
    for code in own.chain(borrowed_from_radius) {
        let avp = Avp { data: Bytes::new(), ..mandatory(code, IETF) };
        assert_eq!(Avps(vec![avp]).check_understood(), Ok(()));
    }
    for code in unassigned {
        assert!(Avps(vec![mandatory(code, IETF)]).check_understood().is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn what_an_agent_or_a_vendor_adds_to_an_uplink_does_not_fail_it() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    let event_timestamp = mandatory(55, IETF);
    let additions = [
        event_timestamp,
        VENDOR_SPECIFIC_APPLICATION_ID.avp(&Avps(vec![mandatory(9999, IETF)])),
        Avp { data: "not a name".into(), ..ROUTE_RECORD.avp(&name("dra")) },
    ];
    for avp in additions {
        let mut request = mme.uplink();
        request.avps.0.push(avp.clone());
        assert_eq!(result(&mme.ask(&request).await), SUCCESS, "{avp:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_too_long_is_refused_and_the_next_is_served() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    let mut request = mme.uplink();
    request.avps = request.avps.and(ballast(200_000));
    let answer = mme.ask(&request).await;
    assert_eq!(result(&answer), INVALID_MESSAGE_LENGTH);
    assert_eq!(answer.avps.only(&SESSION_ID), request.avps.only(&SESSION_ID));
    assert_eq!(result(&mme.ask(&mme.uplink()).await), SUCCESS);
}

#[tokio::test(start_paused = true)]
async fn the_hss_may_list_a_whole_group_and_a_longer_answer_fails_only_its_request() {
    let scef = Scef::new(&[("hss", Role::Hss)]);
    let mut hss = scef.connect("hss", S6T).await;
    let members = scef_core::settings::Settings::default().max_group_members;
    let longest_member = 400;
    let sizes = [(members * longest_member, Ok(())), (9 << 20, Err(Failure::Timeout)), (0, Ok(()))];
    for (bytes, expected) in sizes {
        let asking = ask(&scef, scef.node.any(Role::Hss));
        assert_eq!(tokio::join!(asking, hss.answer(SUCCESS, ballast(bytes))).0, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_broken_answer_stands_only_where_its_result_is_all_that_matters() {
    async fn answer_badly(peer: &mut Puppet) {
        let request = peer.next().await.unwrap();
        peer.write(&with_broken_end(peer.answer_to(&request, SUCCESS, Avps::new()))).await;
    }
    let scef = Scef::new(&[("hss", Role::Hss), ("mme", Role::Mme)]);
    let mut hss = scef.connect("hss", S6T).await;
    let asking = ask(&scef, scef.node.any(Role::Hss));
    assert_eq!(tokio::join!(asking, answer_badly(&mut hss)).0, Err(Failure::Timeout));

    let mut mme = scef.connect("mme", T6A).await;
    let to = scef.node.any(Role::Mme);
    let packet = uplink();
    let asking = scef.node.request(&to, &packet, RequestId::new(1), None);
    assert_eq!(tokio::join!(asking, answer_badly(&mut mme)).0, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn the_answer_to_another_command_is_not_taken_for_ours() {
    let scef = Scef::new(&[("hss", Role::Hss)]);
    let mut hss = scef.connect("hss", S6T).await;
    let answering = async {
        let request = hss.next().await.unwrap();
        let mut stray = hss.answer_to(&request, SUCCESS, Avps::new());
        stray.header.command = 280;
        hss.write(&stray.encode()).await;
        hss.write(&hss.answer_to(&request, UNABLE_TO_COMPLY, Avps::new()).encode()).await;
    };
    let (answer, ()) = tokio::join!(ask(&scef, scef.node.any(Role::Hss)), answering);
    assert_eq!(answer, Err(Failure::Rejected { code: UNABLE_TO_COMPLY }));
}

#[test]
fn a_connection_request_with_no_action_has_an_unknown_one() {
    let request = ConnectionRequest::decode(&uplink().encode()).unwrap();
    assert!(matches!(request.action, ConnectionAction::Unknown(_)));
}

#[test]
fn another_vendors_result_does_not_mean_what_3gpps_does() {
    let meaning = |vendor| {
        let members = Avps::new().with(&VENDOR_ID, &vendor).with(&EXPERIMENTAL_RESULT_CODE, &5001);
        interpret(&Avps::new().with(&EXPERIMENTAL_RESULT, &members)).unwrap()
    };
    assert_eq!(meaning(TGPP), Err(Failure::UserUnknown));
    assert_eq!(meaning(32_473), Err(Failure::Rejected { code: 5001 }));
}

#[tokio::test(start_paused = true)]
async fn a_redirect_is_followed_to_the_first_host_that_is_connected_and_never_in_a_circle() {
    let scef = Scef::new(&[("dra", Role::Relay), ("hss", Role::Hss)]);
    let mut agent = scef.connect("dra", RELAY).await;
    let mut hss = scef.connect("hss", S6T).await;
    let far = || Destination { host: None, realm: name("far"), via: None, origin: None };
    let to = |uris: &[&str]| {
        Avps::new().with_each(&REDIRECT_HOST, uris.iter().map(|uri| uri.to_string()))
    };
    let hosts = to(&["aaa://absent.example.org", "aaas://HSS.example.org:5868;transport=tcp"]);

    let (answer, first, second) = tokio::join!(
        ask(&scef, far()),
        agent.answer(REDIRECT_INDICATION, hosts.clone()),
        hss.answer(SUCCESS, Avps::new())
    );
    assert_eq!(answer, Ok(()));
    assert_eq!(first.header.end_to_end, second.header.end_to_end);

    let (answer, ..) = tokio::join!(
        ask(&scef, far()),
        agent.answer(REDIRECT_INDICATION, hosts),
        hss.answer(REDIRECT_INDICATION, to(&["aaa://dra.example.org"]))
    );
    assert_eq!(answer, Err(Failure::NoRoute));
}

#[tokio::test(start_paused = true)]
async fn a_request_is_not_routed_to_a_peer_in_its_route_record() {
    let scef = Scef::in_role(Role::IwkScef, &[("dra1", Role::Relay), ("dra2", Role::Relay)]);
    let _first = scef.connect("dra1", RELAY).await;
    let mut second = scef.connect("dra2", RELAY).await;
    let origin =
        network::Node { host: name("dra1"), realm: realm(), via: None, keeps: Default::default() };
    let to = Destination { host: None, realm: name("home"), via: None, origin: Some(origin) };
    let packet = uplink();
    let asking = scef.node.request(&to, &packet, RequestId::new(1), None);
    assert_eq!(tokio::join!(asking, second.answer(SUCCESS, Avps::new())).0, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_proxy_takes_only_a_request_that_may_be_passed_on() {
    let scef = Scef::in_role(Role::IwkScef, &[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    let mut request = mme.uplink();
    assert_eq!(result(&mme.ask(&request).await), UNABLE_TO_DELIVER);
    request.header.flags |= Header::PROXIABLE;
    assert_eq!(result(&mme.ask(&request).await), SUCCESS);
}

#[tokio::test(start_paused = true)]
async fn a_broken_watchdog_is_refused_with_an_example_of_the_avp() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    mme.write(&with_broken_end(mme.request(0, 280, Avps::new()))).await;
    let answer = mme.next().await.unwrap();
    assert_eq!(result(&answer), INVALID_AVP_LENGTH);
    assert_eq!(answer.avps.require(&FAILED_AVP).unwrap().get(&ORIGIN_STATE_ID), Ok(Some(0)));
}

#[tokio::test(start_paused = true)]
async fn a_capabilities_exchange_may_be_repeated() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    assert_eq!(mme.greet(T6A).await, SUCCESS);
    assert_eq!(result(&mme.ask(&mme.uplink()).await), SUCCESS);
}

#[tokio::test(start_paused = true)]
async fn the_requests_in_hand_are_answered_before_a_disconnection() {
    let scef = Scef::new(&[("mme", Role::Mme)]);
    let mut mme = scef.connect("mme", T6A).await;
    let disconnect = mme.request(0, 282, Avps::new().with(&DISCONNECT_CAUSE, &0));
    mme.write(&[mme.uplink().encode(), disconnect.encode()].concat()).await;
    for command in [8_388_733, 282] {
        let answer = mme.next().await.unwrap();
        assert_eq!((answer.header.command, result(&answer)), (command, SUCCESS));
    }
    assert_eq!(mme.next().await, None);
}

#[tokio::test(start_paused = true)]
async fn an_answer_that_follows_a_disconnection_is_still_taken() {
    let scef = Scef::new(&[("hss", Role::Hss)]);
    let mut hss = scef.connect("hss", S6T).await;
    let leaving = async {
        let request = hss.next().await.unwrap();
        hss.ask(&hss.request(0, 282, Avps::new().with(&DISCONNECT_CAUSE, &0))).await;
        assert!(!scef.is_connected("hss"));
        hss.write(&hss.answer_to(&request, SUCCESS, Avps::new()).encode()).await;
    };
    assert_eq!(tokio::join!(ask(&scef, scef.node.any(Role::Hss)), leaving).0, Ok(()));
}
