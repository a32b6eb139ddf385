//! A packet that has had to wait is put to the policies again before it leaves.

use super::bench::*;
use super::meter::quota;
use crate::id::PacketId;
use crate::meter::{Kind, Meter};
use crate::network::{Access, BearerId, DeliveryStatus, Failure, Plmn};
use crate::nidd::action::Action;
use crate::nidd::amendment::{self, Amendment};
use crate::nidd::buffer::Options;
use crate::nidd::messages::{ConnectionAction, ConnectionRequest};
use crate::policy::Handling;
use crate::refusal::{Fault, Refusal};

fn denial() -> Option<Refusal> {
    Some(Refusal::Denied { reason: "barred".into() })
}

fn roaming_quota(limit: u64) -> Meter {
    Meter { key: "roaming".into(), tag: Some("roaming".into()), ..quota(limit, seconds(3600)) }
}

/// A detached device with these packets buffered, under a quota of 10 bytes.
fn buffered<const N: usize>(packets: [&'static str; N]) -> (Bench, [PacketId; N]) {
    let mut bench = Bench::configured();
    bench.policy.meters = vec![quota(10, seconds(3600))];
    let ids = packets.map(|data| bench.submit(data));
    (bench, ids)
}

#[test]
fn a_denial_ends_a_buffered_packet_with_a_notification_and_a_refund() {
    let (mut bench, [first, second]) = buffered(["abc", "de"]);
    bench.policy.denial = denial();
    bench.attach("mme").unwrap();

    assert!(bench.transmissions.is_empty());
    assert_eq!(bench.statuses(first), [DeliveryStatus::Failure]);
    assert_eq!(bench.statuses(second), [DeliveryStatus::Failure]);
    assert_eq!(bench.used(), 0);
    assert!(bench.payloads.is_empty());
}

#[test]
fn a_packet_whose_request_is_open_is_answered_with_the_denial() {
    let mut bench = Bench::attached();
    bench.policy.meters = vec![quota(10, seconds(3600))];
    bench.submit("a");
    let queued = bench.submit("bc");
    bench.policy.denial = denial();
    bench.answer(DELIVERED);

    assert_eq!(bench.answers[&queued].clone().err(), denial());
    assert_eq!(bench.used(), 1);
}

#[test]
fn a_packet_that_may_have_arrived_is_not_refunded() {
    let (mut bench, [packet]) = buffered(["abc"]);
    bench.attach("mme").unwrap();
    bench.answer(Err(Failure::Timeout));
    bench.policy.denial = denial();
    bench.wait(seconds(5));

    assert_eq!(bench.statuses(packet), [DeliveryStatus::Failure]);
    assert_eq!(bench.used(), 3);
}

#[test]
fn a_fault_makes_packets_wait_in_order_and_a_new_one_is_told_so_at_once() {
    let (mut bench, [first]) = buffered(["a"]);
    bench.policy.denial = Some(Refusal::PolicyFault(Fault::Trap));
    bench.attach("mme").unwrap();
    bench.wait(seconds(100));
    assert!(bench.transmissions.is_empty() && bench.statuses(first).is_empty());

    bench.policy.denial = None;
    let second = bench.submit("b");
    assert_eq!(bench.answers[&second], Ok(DeliveryStatus::Buffering));
    for _ in 0..30 {
        if bench.transmissions.is_empty() {
            bench.wait(seconds(1));
        }
    }
    assert_eq!([bench.answer(DELIVERED), bench.answer(DELIVERED)], [first, second]);
    assert_eq!(bench.used(), 2);
}

#[test]
fn a_packet_that_waits_for_a_policy_still_expires() {
    let (mut bench, [packet]) = buffered(["a"]);
    bench.policy.denial = Some(Refusal::PolicyFault(Fault::Trap));
    bench.attach("mme").unwrap();
    bench.wait(seconds(3600));
    assert_eq!(bench.statuses(packet), [DeliveryStatus::FailureTimeout]);
}

#[test]
fn a_packet_that_waits_for_a_policy_holds_back_no_other_partner() {
    let (mut bench, _) = buffered(["a"]);
    bench.policy.denial = Some(Refusal::PolicyFault(Fault::Trap));
    bench.attach("mme").unwrap();
    bench.policy.denial = None;

    bench.configure("globex", |request| request.downlink = Some(downlink("b"))).unwrap();
    let sent = bench.transmissions[0].packet;
    assert_eq!(bench.payloads[&sent], "b");
}

#[test]
fn a_packet_is_not_charged_twice_to_a_meter_that_still_applies() {
    let (mut bench, packets) = buffered(["abcde", "fghij"]);
    bench.attach("mme").unwrap();
    assert_eq!([bench.answer(DELIVERED), bench.answer(DELIVERED)], packets);
    assert_eq!(bench.used(), 10);
}

#[test]
fn a_packet_pays_the_meters_that_apply_when_it_leaves_and_no_others() {
    let (mut bench, [first, second]) = buffered(["abc", "de"]);
    bench.policy.meters = vec![roaming_quota(4)];
    bench.attach("mme").unwrap();

    assert_eq!(bench.answer(DELIVERED), first);
    assert_eq!(bench.statuses(second), [DeliveryStatus::Failure]);
    assert_eq!(bench.used(), 3);
    assert_eq!(bench.records[0].tags, ["roaming"]);
}

#[test]
fn a_lower_limit_on_the_same_meter_holds_too() {
    let (mut bench, [first, second]) = buffered(["abc", "de"]);
    bench.policy.meters = vec![quota(2, seconds(3600))];
    bench.attach("mme").unwrap();

    assert_eq!(bench.statuses(first), [DeliveryStatus::Failure]);
    assert_eq!(bench.answer(DELIVERED), second);
    assert_eq!(bench.used(), 2);
}

#[test]
fn a_long_backlog_under_a_lowered_limit_costs_each_transaction_one_failed_commit() {
    let mut bench = Bench::configured();
    bench.policy.meters = vec![quota(1000, seconds(3600))];
    let packets: Vec<_> = (0..200).map(|_| bench.submit("a")).collect();
    bench.policy.meters = vec![quota(1, seconds(3600))];
    bench.attach("mme").unwrap();

    assert_eq!(bench.failed_commits, 1);
    bench.wait(seconds(0));
    assert_eq!(bench.answer(DELIVERED), packets[199]);
    assert_eq!(bench.used(), 1);
}

#[test]
fn a_packet_that_may_have_arrived_pays_each_meter_once_however_often_the_meters_change() {
    let (mut bench, _) = buffered(["abc"]);
    bench.attach("mme").unwrap();
    for meter in [quota(9, seconds(3600)), roaming_quota(10), quota(9, seconds(3600))] {
        bench.answer(Err(Failure::Timeout));
        bench.policy.meters = vec![meter];
        bench.wait(seconds(5));
    }
    bench.answer(DELIVERED);
    assert_eq!(bench.used(), 6);
}

#[test]
fn a_late_success_is_recorded_with_the_tags_that_its_own_try_had() {
    let (mut bench, _) = buffered(["abc"]);
    bench.policy.meters = vec![roaming_quota(10)];
    bench.attach("mme").unwrap();
    bench.policy.meters = Vec::new();
    bench.wait(seconds(20));

    assert_eq!(bench.transmissions.len(), 2);
    bench.answer(DELIVERED);
    assert_eq!(bench.records[0].tags, ["roaming"]);
}

#[test]
fn a_trigger_is_not_sent_for_a_packet_that_has_been_denied_since_it_was_accepted() {
    for (denial, triggers) in [(None, 1), (denial(), 0)] {
        let mut bench = Bench::attached();
        bench.policy.handling = Ok(Handling::Trigger(seconds(60)));
        bench.submit("a");
        bench.policy.denial = denial;
        bench.answer(Err(Failure::InvalidBearer));

        let is_trigger = |action: &&Action| matches!(action, Action::Trigger(_));
        assert_eq!(bench.actions.iter().filter(is_trigger).count(), triggers);
    }
}

#[test]
fn replacing_a_packet_does_not_renew_the_time_that_the_policies_let_it_wait() {
    let (mut bench, [packet]) = buffered(["a"]);
    bench.wait(seconds(3000));
    let id = bench.id;
    let amendment = Amendment::Replace { data: "b".into(), options: Options::default() };
    let replace = bench.transact(|device, tx| {
        amendment::amend(device, tx, &acme(), id, packet, amendment.clone())
    });
    replace.unwrap();
    bench.wait(seconds(600));
    assert_eq!(bench.statuses(packet), [DeliveryStatus::FailureTimeout]);
}

#[test]
fn a_full_rate_spaces_out_a_backlog_as_far_as_its_packets_can_wait() {
    let (mut bench, [first, second, third]) = buffered(["a", "b", "c"]);
    let rate = Meter { kind: Kind::Rate, key: "rate".into(), ..quota(1, seconds(2000)) };
    bench.policy.meters = vec![rate];
    bench.attach("mme").unwrap();
    assert_eq!(bench.answer(DELIVERED), first);

    bench.wait(seconds(1999));
    assert!(bench.transmissions.is_empty());
    bench.wait(seconds(1));
    assert_eq!(bench.answer(DELIVERED), second);
    assert_eq!(bench.statuses(third), [DeliveryStatus::Failure]);
}

#[test]
fn an_update_for_one_bearer_moves_the_whole_device() {
    let mut bench = Bench::attached();
    let establish = ConnectionAction::Establish { apn: "iot.example".parse().unwrap() };
    let second = ConnectionRequest { bearer: BearerId(vec![6].into()), ..bench.request(establish) };
    bench.manage("mme", &second).unwrap();

    let visited_plmn = Some(Plmn("26201".into()));
    let access = Access { visited_plmn, rat_type: Some(1007), ..Access::default() };
    let update = bench.request(ConnectionAction::Update { reachable: true });
    bench.manage("mme", &ConnectionRequest { access, ..update }).unwrap();

    let context = bench.happen(|device, tx| device.context(tx, &device.configurations[0]));
    let facts = ["visited-plmn", "roaming", "rat"].map(|name| context.attribute(name));
    assert_eq!(facts, [Some("26201"), Some("true"), Some("lte-m")]);
}
