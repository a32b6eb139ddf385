//! Downlinks go to the node that the device was last heard through.

use bytes::Bytes;

use super::bench::*;
use crate::network::{BearerId, Failure, Node};
use crate::nidd::messages::{ConnectionAction, ConnectionRequest, MoData};
use crate::nidd::mobile_originated;

fn uplink_from(bench: &mut Bench, from: &Node, data: Option<&'static str>) {
    let uplink = MoData::new(bench.device.imsi.clone(), BEARER, Bytes::new());
    let uplink = MoData { data: data.map(Bytes::from), exception_count: Some(1), ..uplink };
    bench.transact(|device, tx| mobile_originated::receive(device, tx, from, &uplink)).unwrap();
}

#[test]
fn what_waits_follows_an_uplink_from_a_new_node_or_through_another_agent() {
    let through_an_agent = Node { via: Some(node("agent").host), ..node("mme") };
    for (from, data) in
        [(node("new"), Some("a")), (node("new"), None), (through_an_agent, Some("a"))]
    {
        let mut bench = Bench::attached();
        bench.submit("a");
        bench.answer(ASLEEP);
        uplink_from(&mut bench, &from, data);
        assert_eq!(bench.transmissions[0].node, from);
        assert_eq!(bench.records[0].node, Some(from.host));
    }
}

#[test]
fn the_old_nodes_refusal_of_a_packet_in_flight_does_not_cost_the_bearer() {
    let mut bench = Bench::attached();
    bench.submit("a");
    uplink_from(&mut bench, &node("new"), Some("a"));
    bench.answer(Err(Failure::UserUnknown));
    assert_eq!(bench.transmissions[0].node, node("new"));
}

#[test]
fn all_of_a_devices_connections_move_with_the_one_that_is_heard_from() {
    let moves: [fn(&mut Bench); 2] = [
        |bench| uplink_from(bench, &node("new"), Some("a")),
        |bench| drop(bench.tell("new", ConnectionAction::Update { reachable: true })),
    ];
    for relocate in moves {
        let mut bench = Bench::attached();
        let second = BearerId(Bytes::from_static(&[6]));
        let establish =
            bench.request(ConnectionAction::Establish { apn: "iot.example".parse().unwrap() });
        bench.manage("mme", &ConnectionRequest { bearer: second, ..establish }).unwrap();
        relocate(&mut bench);
        bench.submit("a");
        assert_eq!(bench.transmissions[0].node, node("new"));
    }
}

#[test]
fn a_late_uplink_from_a_node_that_the_device_has_left_costs_one_request() {
    let mut bench = Bench::attached();
    bench.tell("new", ConnectionAction::Update { reachable: false }).unwrap();
    uplink_from(&mut bench, &node("mme"), Some("late"));
    bench.submit("a");
    bench.answer(Err(Failure::UserUnknown));
    assert_eq!(bench.transmissions[0].node, node("new"));
    bench.answer(Err(Failure::UserUnknown));
    assert!(bench.transmissions.is_empty() && bench.device.bearer().is_none());
}

#[test]
fn a_late_uplink_from_a_node_that_is_out_of_reach_does_not_strand_downlinks() {
    for failure in [Failure::NoRoute, Failure::Unreachable] {
        let mut bench = Bench::attached();
        bench.tell("new", ConnectionAction::Update { reachable: false }).unwrap();
        uplink_from(&mut bench, &node("mme"), Some("late"));
        bench.submit("a");
        bench.answer(Err(failure));
        assert_eq!(bench.transmissions[0].node, node("new"));
    }
}

#[test]
fn once_the_new_node_has_delivered_the_old_one_is_forgotten() {
    let mut bench = Bench::attached();
    uplink_from(&mut bench, &node("new"), Some("a"));
    for answer in [DELIVERED, Err(Failure::InvalidBearer)] {
        bench.submit("a");
        bench.answer(answer);
    }
    assert!(bench.transmissions.is_empty());
}
