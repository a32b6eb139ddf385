//! A rule holds for a packet that has waited, and for a device under each of its names. Most of the
//! plugins here were built for release 1.

use scef_sim::Order;
use serde_json::{Value, json};

use crate::world::*;

const BY_NAME: &[u8] = include_bytes!("../fixtures/release-1/by-name.wasm");
const STANDARD: &[u8] = include_bytes!("../fixtures/plugin-1.0.0/standard.wasm");

const FLEET: &str = "fleet@acme.example";
const OTHER: &str = "m2@acme.example";
const DELIVERED: &str = "SUCCESS_NEXT_HOP_ACKNOWLEDGED";

/// The simulated HSS gives this identifier and this number to one subscriber.
const NAMED: &str = "447700900001@acme.example";
const NUMBER: &str = "447700900001";

async fn put(world: &World, name: &str, module: &'static [u8], settings: Value) {
    let digest = world.admin.upload(module).await.unwrap().body["digest"].clone();
    let policy = json!({"module": digest, "settings": settings});
    world.put_policy(name, policy).await.unwrap().success().unwrap();
}

async fn set_rules(world: &World, settings: Value) {
    put(world, "by-name", BY_NAME, settings).await;
}

/// A group of attached members.
async fn fleet(world: &World, members: &[&str]) -> Configured {
    for member in members {
        world.order_for(member, Order::Join { group: FLEET.parse().unwrap() }).await.unwrap();
    }
    let fleet = world.configure(FLEET).await;
    for member in members {
        world.order_for(member, ATTACH).await.unwrap();
    }
    fleet
}

async fn send_to_group(world: &World, fleet: &Configured) -> Value {
    fleet.send("all").await.is(201);
    crate::groups::results(&world.notification().await)
}

fn two_a_day() -> Value {
    let quota = json!({"kind": "quota", "direction": "downlink", "per": "device", "messages": 2, "window": "24h"});
    json!({"limits": [quota]})
}

#[tokio::test]
async fn a_packet_that_was_buffered_is_not_delivered_in_a_barred_network_and_is_refunded() {
    for (before, after) in [(vec![], ATTACH), (vec![ATTACH, SLEEP], Order::Wake)] {
        let world = World::with_sla(two_a_day()).await;
        set_rules(&world, json!({"networks": ["26201"]})).await;
        let meter = world.configure(DEVICE).await;
        for order in before {
            world.order(order).await;
        }
        let link = meter.send("a").await.is(201).text("/self").to_owned();

        world.order(Order::roam("26201")).await;
        world.order(after).await;
        let notification = world.notification().await;
        assert_eq!(notification["niddDownlinkDataTransfer"], link);
        assert_eq!(notification["deliveryStatus"], "FAILURE");

        world.order(Order::roam("00101")).await;
        meter.send("b").await.is(200);
        meter.send("c").await.is(200);
        assert_eq!(world.received().await, ["b", "c"]);
    }
}

#[tokio::test]
async fn a_rule_that_is_added_while_a_packet_waits_stops_it_and_is_explained() {
    let world = World::new().await;
    let meter = world.configure(DEVICE).await;
    let link = meter.send("a").await.is(201).text("/self").to_owned();
    set_rules(&world, json!({"blocked": [DEVICE]})).await;
    world.order(ATTACH).await;
    assert_eq!(world.notification().await["deliveryStatus"], "FAILURE");
    assert!(world.received().await.is_empty());

    let id = link.rsplit('/').next().unwrap();
    let explained = world.admin.get(&format!("/admin/v1/decisions/{id}")).await.is(200).body;
    let last = explained["decisions"].as_array().unwrap().last().unwrap();
    assert_eq!(last["reason"], "m1@acme.example is blocked");
    assert_eq!(last["attributes"]["recheck"], "true");
}

#[tokio::test]
async fn a_policy_that_fails_makes_a_packet_wait_even_through_a_restart() {
    let world = World::new().await;
    let meter = world.configure(DEVICE).await;
    let link = meter.send("a").await.is(201).text("/self").to_owned();
    set_rules(&world, json!({"traps": [DEVICE]})).await;
    world.order(ATTACH).await;
    world.pass("5m").await;
    world.assert_quiet().await;

    let world = world.restart().await;
    set_rules(&world, json!({})).await;
    assert_eq!(world.acme.get(&link).await.is(200).body["deliveryStatus"], "BUFFERING");
    world.pass("30s").await;
    assert_eq!(world.notification().await["deliveryStatus"], DELIVERED);
    assert_eq!(world.received().await, ["a"]);
}

#[tokio::test]
async fn buffered_packets_count_against_the_limits_of_the_network_that_they_leave_in() {
    let world = World::new().await;
    set_rules(&world, json!({"caps": {"26201": 1}})).await;
    let meter = world.configure(DEVICE).await;
    meter.send("a").await.is(201);
    meter.send("b").await.is(201);

    world.order(Order::roam("26201")).await;
    world.order(ATTACH).await;
    assert_eq!(world.notification().await["deliveryStatus"], DELIVERED);
    assert_eq!(world.notification().await["deliveryStatus"], "FAILURE");
    meter.send("c").await.fails(403, "QUOTA_EXCEEDED");
}

#[tokio::test]
async fn a_long_backlog_under_a_lowered_quota_is_ended_and_the_device_still_connects() {
    let quota = |messages| {
        let limit = json!({"messages": messages});
        json!({"limits": [merged(two_a_day()["limits"][0].clone(), limit)]})
    };
    let world = World::with_sla(quota(100)).await;
    let meter = world.configure(DEVICE).await;
    for number in 0..70 {
        meter.send(&number.to_string()).await.is(201);
    }

    world.set_sla(quota(1)).await.is(200);
    world.order(ATTACH).await;
    assert_eq!(world.received().await, ["69"]);
}

#[tokio::test]
async fn a_replay_charges_a_packet_that_was_asked_about_twice_only_once() {
    let world = World::with_sla(two_a_day()).await;
    let meter = world.configure(DEVICE).await;
    meter.send("a").await.is(201);
    world.order(ATTACH).await;
    world.settle().await;
    meter.send("b").await.is(200);

    let unlimited = json!({"slas": {"acme": sla(json!({}))}});
    let report = world.admin.post("/admin/v1/replay", &unlimited).await.is(200).body;
    let changes = report["changes"].as_array().unwrap();
    assert!(
        !changes.is_empty() && changes.iter().all(|change| change["effect"] == "altered"),
        "{report}"
    );
}

#[tokio::test]
async fn a_blocked_device_is_not_reached_or_heard_through_its_group() {
    let world = World::new().await;
    let fleet = fleet(&world, &[DEVICE, OTHER]).await;
    set_rules(&world, json!({"blocked": [DEVICE]})).await;

    assert_eq!(send_to_group(&world, &fleet).await, json!({DEVICE: "FAILURE", OTHER: DELIVERED}));
    world.order_for(DEVICE, send("up")).await.unwrap_err();
    world.order_for(OTHER, send("up")).await.unwrap();
}

#[tokio::test]
async fn a_rule_about_a_whole_domain_holds_for_members_from_it() {
    let world = World::with_sla(json!({"devices": ["*"]})).await;
    let fleet = fleet(&world, &[DEVICE, "m2@bad.example"]).await;
    set_rules(&world, json!({"blocked": ["@bad.example"]})).await;
    assert_eq!(
        send_to_group(&world, &fleet).await,
        json!({DEVICE: DELIVERED, "m2@bad.example": "FAILURE"})
    );
}

#[tokio::test]
async fn a_device_that_is_blocked_under_one_name_is_blocked_under_the_other() {
    let world = World::new().await;
    // This makes the HSS know the device by both.
    world.order_for(NAMED, Order::Wake).await.ok();
    let by_number = world.attached(NUMBER).await;
    by_number.send("a").await.is(200);

    set_rules(&world, json!({"blocked": [NAMED]})).await;
    let refusal = by_number.send("b").await.fails(401, "NOT_AUTHORIZED");
    // The partner is not told a name that it may not know.
    assert_eq!(refusal.body["detail"], "447700900001 is blocked");
    world.try_configure(NUMBER, json!({})).await.fails(403, "NOT_AUTHORIZED");
}

#[tokio::test]
async fn a_list_of_allowed_names_turns_away_no_member_and_no_other_name() {
    let world = World::with_sla(json!({"devices": [FLEET]})).await;
    put(&world, "standard", STANDARD, json!({})).await;
    set_rules(&world, json!({"allowed": [FLEET]})).await;
    let fleet = fleet(&world, &[NAMED, OTHER]).await;
    assert_eq!(send_to_group(&world, &fleet).await, json!({NAMED: DELIVERED, OTHER: DELIVERED}));
}

#[tokio::test]
async fn a_plugin_that_fails_on_names_which_it_was_never_given_keeps_working() {
    let world = World::with_sla(json!({"devices": [FLEET]})).await;
    // It traps on all but the group's name, and so on the made-up names too.
    set_rules(&world, json!({"traps": ["0", "~"]})).await;
    let fleet = fleet(&world, &[NAMED]).await;
    assert_eq!(send_to_group(&world, &fleet).await, json!({NAMED: DELIVERED}));
}

#[tokio::test]
async fn a_members_own_limit_and_handling_hold_in_its_group() {
    let world = World::new().await;
    let fleet = fleet(&world, &[DEVICE, OTHER, "m3@acme.example"]).await;
    set_rules(&world, json!({"caps": {DEVICE: 1}, "brief": [OTHER]})).await;
    send_to_group(&world, &fleet).await;

    world.order_for(OTHER, Order::Detach).await.unwrap();
    assert_eq!(
        send_to_group(&world, &fleet).await,
        json!({DEVICE: "FAILURE", OTHER: "FAILURE", "m3@acme.example": DELIVERED})
    );
}

#[tokio::test]
async fn a_nidd_duration_for_one_name_holds_under_the_other() {
    let world = World::new().await;
    world.order_for(NAMED, Order::Wake).await.ok();
    set_rules(&world, json!({"brief": [NAMED]})).await;
    let created = world.try_configure(NUMBER, json!({})).await.is(201);
    assert_eq!(created.body["duration"], world.after("1m"));
}

#[tokio::test]
async fn cp_sets_are_refused_under_another_name_where_names_are_resolved() {
    let world = World::with(json!({}), |config| config.cp.resolve_names = true).await;
    let sets =
        json!({"externalId": NAMED, "cpParameterSets": {"s": {"setId": "s", "periodicTime": 60}}});
    let subscriptions = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions";
    let link = world.acme.post(subscriptions, &sets).await.is(201).text("/self").to_owned();

    let deny = json!([{"when": format!("device == '{NUMBER}'"), "reason": "blocked"}]);
    world.put_policy("rules", json!({"module": "rules", "settings": {"deny": deny}})).await.is(201);
    world.acme.put(&link, &sets).await.fails(403, "NOT_AUTHORIZED");
    world.acme.post(subscriptions, &sets).await.fails(403, "NOT_AUTHORIZED");
}
