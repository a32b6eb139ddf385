use bytes::Bytes;

use super::bench::*;
use crate::network::{Answer, BearerId, Failure};
use crate::nidd::action::Action;
use crate::nidd::connection;
use crate::nidd::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest};

const UPDATE: ConnectionAction = ConnectionAction::Update { reachable: false };

fn answer_release(bench: &mut Bench, answer: &Answer<ConnectionAnswer>) {
    let Some(Action::ManageConnection { request, lease, .. }) = bench.actions.pop_front() else {
        panic!("not sent")
    };
    assert_eq!(request.action, ConnectionAction::Release);
    bench.happen(|device, tx| connection::answered(device, tx, &request, lease, answer));
}

#[test]
fn the_checks_come_in_the_order_of_ts_29_128() {
    assert_eq!(Bench::new().tell("mme", ConnectionAction::Unknown(9)), Err(Failure::UserUnknown));
    let mut bench = Bench::configured();
    assert_eq!(bench.tell("mme", ConnectionAction::Unknown(9)), Err(Failure::OperationNotAllowed));
    assert_eq!(bench.tell("mme", UPDATE), Err(Failure::InvalidBearer));
    assert_eq!(bench.tell("mme", ConnectionAction::Release), Err(Failure::InvalidBearer));
    let apn = "other.example".parse().unwrap();
    assert_eq!(
        bench.tell("mme", ConnectionAction::Establish { apn }),
        Err(Failure::NoConfiguration)
    );
    assert!(bench.attach("mme").unwrap().charging_id.is_some());
}

#[test]
fn a_late_release_from_the_old_node_leaves_the_moved_bearer_alone() {
    let mut bench = Bench::attached();
    bench.tell("sgsn", UPDATE).unwrap();
    assert_eq!(bench.tell("mme", ConnectionAction::Release), Err(Failure::InvalidBearer));
    assert_eq!(bench.device.bearer().unwrap().node, node("sgsn"));
}

#[test]
fn reachability_on_one_connection_frees_what_waits_for_another() {
    let mut bench = Bench::attached();
    let second = BearerId(Bytes::from_static(&[6]));
    let establish =
        bench.request(ConnectionAction::Establish { apn: "iot.example".parse().unwrap() });
    bench.manage("mme", &ConnectionRequest { bearer: second.clone(), ..establish }).unwrap();
    bench.submit("a");
    bench.answer(ASLEEP);
    bench.wake();
    assert_eq!(bench.transmissions[0].bearer, second);
}

#[test]
fn the_scef_asks_for_a_release_until_the_node_answers() {
    let mut bench = Bench::attached();
    bench.delete();
    answer_release(&mut bench, &Err(Failure::NoRoute));
    assert_eq!(bench.uplink("a"), Err(Failure::NoConfiguration));
    bench.wait(seconds(1));
    answer_release(&mut bench, &Ok(ConnectionAnswer::default()));
    assert!(bench.device.bearers.is_empty());
}

#[test]
fn a_release_that_is_never_answered_is_given_up() {
    let mut bench = Bench::attached();
    bench.delete();
    bench.wait(seconds(3600));
    assert_eq!((bench.actions.len(), bench.device.bearers.len()), (10, 0));
}

#[test]
fn a_downlink_in_the_middle_of_a_relocation_does_not_cost_the_bearer() {
    let mut bench = Bench::attached();
    bench.submit("a");
    bench.answer(Err(Failure::UserUnknown));
    bench.tell("sgsn", UPDATE).unwrap();
    assert_eq!(bench.transmissions[0].node, node("sgsn"));
}

#[test]
fn a_bearer_that_the_node_would_not_release_serves_the_next_configuration() {
    let mut bench = Bench::attached();
    bench.delete();
    answer_release(&mut bench, &Err(Failure::TooBusy));
    bench.configure("acme", |_| {}).unwrap();
    bench.wait(seconds(60));
    assert!(bench.actions.is_empty() && bench.device.bearer().is_some());
}
