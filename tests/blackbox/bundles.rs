//! Balances and top-ups of named limits, with periods, tiers and pools.

use futures_util::future::{join, join_all};
use serde_json::{Value, json};

use crate::balances::{OWN, listed};
use crate::credits::{CREDITS, RESETS, amounts};
use crate::world::*;

/// Ten bytes in each month in Berlin.
fn bundle(more: Value) -> Value {
    let bundle = json!({
        "name": "bundle", "kind": "quota", "direction": "downlink", "per": "device", "bytes": 10,
        "period": "month", "time_zone": "Europe/Berlin",
    });
    merged(bundle, more)
}

fn pool(messages: u64) -> Value {
    json!({"limits": [{
        "name": "wholesale", "kind": "quota", "direction": "downlink", "per": "pool",
        "pool": "reseller", "messages": messages, "window": "24h",
    }]})
}

async fn configure_for_globex(world: &World, terms: Value) -> Configured {
    let globex = world.add_partner("globex", terms).await;
    let body = world.configuration("g1@acme.example", json!({}));
    let created = globex.post("/3gpp-nidd/v1/globex/configurations", &body).await.is(201);
    world.order_for("g1@acme.example", ATTACH).await.unwrap();
    Configured::new(&globex, "g1@acme.example", &created)
}

#[tokio::test]
async fn a_top_up_takes_a_device_back_from_its_overage_until_the_month_ends() {
    let overage = json!({"name": "overage", "kind": "rate", "messages": 1, "window": "1h"});
    let world = World::with_sla(json!({"limits": [bundle(json!({"then": overage}))]})).await;
    let device = world.attached(DEVICE).await;
    device.send("0123456789").await.is(200);
    device.send("over").await.is(200);
    device.send("over").await.fails(429, "RATE_EXCEEDED");

    let members = ["name", "tier", "follows", "period", "time_zone", "remaining", "resets_at"];
    let end = "2030-01-31T23:00:00Z";
    let expected = json!([
        ["bundle", 1, null, "month", "Europe/Berlin", 0, end],
        ["overage", 2, "bundle", null, null, 0, world.after("1h")],
    ]);
    assert_eq!(listed(&world.acme, OWN, &members).await, expected);

    let top_up = |limit: &str| json!({"device": DEVICE, "limit": limit, "amount": 10});
    let answer = world.admin.post(CREDITS, &top_up("bundle")).await.is(200);
    assert_eq!(amounts(&answer), [10, 10, 10]);
    assert_eq!(answer.text("/top_up_ends_at"), end);
    device.send("back").await.is(200);
    assert_eq!(amounts(&world.admin.post(CREDITS, &top_up("overage")).await.is(200)), [10, 1, 10]);
    let unknown = world.admin.post(CREDITS, &top_up("extra")).await.blames(400, "/limit");
    assert!(unknown.text("/detail").ends_with(r#""bundle", "overage""#), "{}", unknown.body);

    let only_bundle = format!("{OWN}?name=bundle");
    world.pass("30d 22h 59m").await;
    assert_eq!(listed(&world.acme, &only_bundle, &["top_ups", "used"]).await, json!([[10, 14]]));
    world.pass("1m").await;
    assert_eq!(listed(&world.acme, &only_bundle, &["top_ups", "used"]).await, json!([[0, 0]]));
}

#[tokio::test]
async fn a_tier_that_two_limits_overflow_into_is_listed_once() {
    let spare = json!({"per": "pool", "pool": "spare", "kind": "quota", "period": "day"});
    let limits = [
        bundle(json!({"then": spare})),
        bundle(json!({"name": "abroad", "roaming": true, "then": spare})),
    ];
    let world = World::with_sla(json!({"limits": limits})).await;
    world.configure(DEVICE).await;
    let expected = json!([["pool", 2, true], ["device", 1, false], ["device", 1, false]]);
    assert_eq!(listed(&world.acme, OWN, &["scope", "tier", "unlimited"]).await, expected);
}

#[tokio::test]
async fn a_limit_for_roaming_is_listed_and_topped_up_at_home() {
    let abroad = bundle(json!({"name": "abroad", "bytes": 3, "roaming": true}));
    let world = World::with_sla(json!({"limits": [bundle(json!({})), abroad]})).await;
    world.configure(DEVICE).await;
    let top_up = json!({"device": DEVICE, "limit": "abroad", "amount": 1});
    world.admin.post(CREDITS, &top_up).await.is(200);
    let expected = json!([["bundle", 10], ["abroad", 4]]);
    assert_eq!(listed(&world.acme, OWN, &["name", "remaining"]).await, expected);
}

#[tokio::test]
async fn a_pool_shows_only_its_total_and_is_topped_up_and_reset_for_all() {
    let world = World::with_sla(pool(2)).await;
    let ours = world.attached(DEVICE).await;
    let theirs = configure_for_globex(&world, pool(2)).await;
    ours.send("a").await.is(200);
    theirs.send("b").await.is(200);
    theirs.send("c").await.fails(403, "QUOTA_EXCEEDED");

    let members = ["scope", "pool", "device", "used"];
    assert_eq!(listed(&world.acme, OWN, &members).await, json!([["pool", "reseller", null, 2]]));
    let text = world.acme.get(OWN).await.is(200).body.to_string();
    assert!(!text.contains("globex") && !text.contains("g1@"), "{text}");

    world.admin.post(CREDITS, &json!({"limit": "wholesale", "amount": 1})).await.is(200);
    theirs.send("c").await.is(200);
    ours.send("d").await.fails(403, "QUOTA_EXCEEDED");
    let reset = world.admin.post(RESETS, &json!({"limit": "wholesale"})).await.is(200);
    assert_eq!(amounts(&reset), [1, 0, 3]);
    theirs.send("d").await.is(200);
}

#[tokio::test(flavor = "multi_thread")]
async fn top_ups_that_race_with_traffic_admit_exactly_what_they_add() {
    let world = World::with_sla(pool(10)).await;
    let mut devices = vec![configure_for_globex(&world, pool(10)).await];
    for number in 0..7 {
        devices.push(world.attached(&format!("m{number}@acme.example")).await);
    }
    let burst = async || {
        let sends = devices.iter().cycle().take(64).map(|device| device.send("x"));
        let replies = join_all(sends).await;
        replies.into_iter().filter(|reply| reply.as_ref().unwrap().status == 200).count()
    };

    // Each of ten top-ups is sent three times.
    let order = |n: u32| json!({"limit": "wholesale", "amount": 3, "id": (n % 10).to_string()});
    let orders = Vec::from_iter((0..30).map(order));
    let top_ups = join_all(orders.iter().map(|order| world.admin.post(CREDITS, order)));
    let (first, answers) = join(burst(), top_ups).await;
    for answer in answers {
        answer.is(200);
    }

    assert_eq!(first + burst().await, 40);
    assert_eq!(listed(&world.acme, OWN, &["top_ups", "used"]).await, json!([[30, 40]]));
}
