//! Each end of T7 alone. `tests/blackbox/simulation` runs the two together.

use super::bench::*;
use crate::id::PacketId;
use crate::network::{Answer, DeliveryStatus, Failure, Node, NodeBuffering};
use crate::nidd::action::Action;
use crate::nidd::messages::{
    BufferingPermission, ConnectionAction, ConnectionRequest, Delivered, MtData,
};
use crate::nidd::{connection, interworking};
use crate::refusal::Undelivered;

const KEPT: Answer<Delivered> = Err(Failure::Asleep { retry_at: None, kept: true });
const RELOCATION: ConnectionAction = ConnectionAction::Update { reachable: false };
const IMSI: &str = "001010000000001";
const PACKET: PacketId = PacketId::new(77);

fn establishment() -> ConnectionAction {
    ConnectionAction::Establish { apn: "iot.example".parse().unwrap() }
}

/// A visited MME's request, at the home SCEF.
fn tell_from_abroad(home: &mut Bench, action: ConnectionAction) {
    let mme = Node { via: Some(node("iwk").host), keeps: NodeBuffering::All, ..node("mme") };
    let request = home.request(action);
    home.transact(|device, tx| connection::manage(device, tx, &mme, &request)).unwrap();
}

fn report_from_abroad(home: &mut Bench, packet: PacketId, status: DeliveryStatus) {
    let update = home.request(ConnectionAction::Update { reachable: false });
    home.manage("iwk", &ConnectionRequest { reports: vec![(packet, status)], ..update }).unwrap();
}

fn home_of_a_roamer() -> Bench {
    let mut home = Bench::configured();
    tell_from_abroad(&mut home, establishment());
    home
}

fn hand_over(home: &mut Bench, data: &'static str) -> PacketId {
    home.submit(data);
    home.answer(KEPT)
}

/// The home SCEF's downlink, at the IWK-SCEF.
fn take(iwk: &mut Bench, packet: PacketId) {
    let downlink = MtData {
        imsi: iwk.device.imsi.clone(),
        bearer: BEARER,
        data: "a".into(),
        wait_until: None,
        retransmit_until: Some(iwk.now + seconds(600)),
        keep: Some(BufferingPermission { packet, priority: 0 }),
        last: true,
    };
    iwk.transact(|device, tx| {
        interworking::receive_downlink(device, tx, &node("scef"), &node("mme"), &downlink)
    })
    .unwrap();
}

fn observe_uplink(iwk: &mut Bench, from: &str) {
    iwk.happen(|device, tx| interworking::observe_uplink(device, tx, &node(from)));
}

/// It has sent [`PACKET`] to the MME.
fn iwk_scef(imsi: &str) -> Bench {
    let mut iwk = Bench::new();
    iwk.device.imsi = imsi.parse().unwrap();
    take(&mut iwk, PACKET);
    iwk
}

#[test]
fn an_iwk_scef_knows_the_copy_of_any_delivery_that_it_has_yet_to_report() {
    let mut iwk = iwk_scef(IMSI);
    iwk.answer(ASLEEP);
    for number in 100..130 {
        take(&mut iwk, PacketId::new(number));
    }
    observe_uplink(&mut iwk, "mme");
    while !iwk.transmissions.is_empty() {
        iwk.answer(DELIVERED);
    }
    iwk.answers.clear();
    take(&mut iwk, PACKET);
    assert!(iwk.transmissions.is_empty());
}

#[test]
fn an_iwk_scef_does_not_refuse_a_packet_that_may_have_arrived() {
    let mut iwk = iwk_scef(IMSI);
    iwk.answer(Err(Failure::Timeout));
    let outcome = iwk.answers[&PACKET.for_visitor(&iwk.device.imsi)].clone();
    assert_eq!(interworking::answer(outcome), Err(Failure::Timeout));
}

#[test]
fn an_iwk_scef_answers_each_member_of_a_group_under_an_id_of_its_own() {
    let [first, second] = [IMSI, "001010000000002"].map(|imsi| {
        let mut iwk = iwk_scef(imsi);
        iwk.answer(DELIVERED);
        iwk.answers.into_keys().next().unwrap()
    });
    assert_ne!(first, second);
}

#[test]
fn an_iwk_scef_hands_back_what_a_device_may_have_had_elsewhere() {
    for action in [RELOCATION, establishment()] {
        let mut iwk = iwk_scef(IMSI);
        iwk.answer(ASLEEP);
        let request = iwk.request(action);
        iwk.happen(|device, tx| {
            interworking::observe_connection(device, tx, Some(&node("mme")), &request)
        });

        assert!(iwk.payloads.is_empty());
        assert!(matches!(
            iwk.actions.pop_front(),
            Some(Action::Report(report, _)) if report.status == DeliveryStatus::Buffering
        ));
    }
}

#[test]
fn packets_that_are_handed_back_go_again_before_a_later_one() {
    let mut home = home_of_a_roamer();
    let first = hand_over(&mut home, "a");
    let second = hand_over(&mut home, "b");
    report_from_abroad(&mut home, first, DeliveryStatus::Buffering);
    let third = home.submit("c");
    assert_eq!([(); 3].map(|()| home.answer(DELIVERED)), [first, second, third]);
}

#[test]
fn the_home_scef_takes_its_packets_back_at_a_relocation_without_waiting_for_reports() {
    let mut home = home_of_a_roamer();
    let first = hand_over(&mut home, "a");
    tell_from_abroad(&mut home, RELOCATION);
    let second = home.submit("b");
    assert_eq!([home.answer(DELIVERED), home.answer(DELIVERED)], [first, second]);
}

#[test]
fn a_packet_is_not_left_with_an_iwk_scef_that_the_device_has_left_meanwhile() {
    let mut home = home_of_a_roamer();
    let packet = home.submit("a");
    home.attach("sgsn").unwrap();
    home.answer(KEPT);
    assert_eq!(home.transmissions[0].node, node("sgsn"));
    home.answer(DELIVERED);
    assert_eq!(home.statuses(packet), [DeliveryStatus::NextHopAcknowledged]);
}

#[test]
fn a_report_of_a_failure_is_no_answer_to_a_request_that_is_still_open() {
    let mut home = home_of_a_roamer();
    let packet = home.submit("a");
    report_from_abroad(&mut home, packet, DeliveryStatus::FailureTimeout);
    home.answer(Err(Failure::Timeout));
    assert_eq!(home.answers[&packet], Err(Undelivered::Timeout.into()));
}

#[test]
fn a_packet_abroad_outlasts_its_configuration_until_the_iwk_scef_reports() {
    for (report, status) in [
        (DeliveryStatus::NextHopAcknowledged, DeliveryStatus::NextHopAcknowledged),
        (DeliveryStatus::Buffering, DeliveryStatus::Failure),
    ] {
        let mut home = home_of_a_roamer();
        let packet = hand_over(&mut home, "a");
        home.delete();
        report_from_abroad(&mut home, packet, report);
        assert_eq!(home.statuses(packet), [status]);
    }
}

#[test]
fn an_iwk_scef_sends_nothing_more_to_the_old_node_once_an_uplink_comes_from_a_new_one() {
    let mut iwk = iwk_scef(IMSI);
    iwk.answer(ASLEEP);
    observe_uplink(&mut iwk, "sgsn");
    assert!(iwk.transmissions.is_empty() && iwk.payloads.is_empty());
}

#[test]
fn the_home_scef_takes_its_packets_back_when_an_uplink_comes_by_another_way() {
    let mut home = home_of_a_roamer();
    let packet = hand_over(&mut home, "a");
    home.uplink("b").unwrap();
    assert_eq!(home.transmissions[0].node, node("mme"));
    assert_eq!(home.answer(DELIVERED), packet);
}
