//! Threshold alerts, from their records in the store to the partner's address.

use std::collections::BTreeSet;

use http::{Method, StatusCode};
use scef_core::format::Format;
use scef_core::id::RequestId;
use scef_core::meter::{Alert, Unit};
use scef_sim::Behaviour;
use scef_store::{Commit, Expect as Condition, Key, Table};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::cli::scef;
use crate::world::*;

const PARTNER: &str = "/admin/v1/partners/acme";
const UNDELIVERED: &str = "/notifications/v1/acme/undelivered";

fn address(world: &World, name: &str) -> String {
    format!("{}/{name}", world.stage.inbox())
}

async fn set_address(world: &World, name: &str) {
    world.admin.put(PARTNER, &json!({"alerts": address(world, name)})).await.is(200);
}

fn answer(world: &World, status: u16) {
    world.stage.application.behave(Behaviour::Answer(StatusCode::from_u16(status).unwrap()));
}

/// Stores an alert for each of so many devices, as their packets' commits would.
async fn cross(world: &World, devices: u32) {
    let now = world.stage.clock.now();
    let mut commit = Commit::default();
    for number in 0..devices {
        let alert = Alert {
            partner: "acme".parse().unwrap(),
            request: RequestId::new(rand::random()),
            at: now,
            limit: "bundle".to_owned(),
            percent: 80,
            device: Some(format!("m{number}@acme.example").parse().unwrap()),
            pool: None,
            unit: Unit::Bytes,
            used: 81,
            allowance: 100,
            resets_at: None,
        };
        let key = Key::new(Table::Alert).text("acme").id(alert.request.bits());
        commit.put_in_format(Format::Two, key, Condition::Absent, &alert, Some(now)).unwrap();
    }
    world.stage.home.host.store().commit(commit).await.unwrap();
}

async fn undelivered(world: &World, query: &str) -> Vec<Value> {
    world.settle().await;
    world.acme.get_all(&format!("{UNDELIVERED}?{query}")).await.unwrap()
}

async fn stored(world: &World, table: Table) -> usize {
    world.stage.home.host.store().all::<IgnoredAny>(&Key::new(table)).await.unwrap().len()
}

#[tokio::test]
async fn an_address_is_checked_stays_until_it_is_removed_and_is_shown_to_its_partner() {
    let world = World::new().await;
    for wrong in [json!(""), json!("hooks"), json!("ftp://127.0.0.1/"), json!(80)] {
        let reply = world.admin.put(PARTNER, &json!({"alerts": wrong})).await.is(400);
        assert!(reply.body.to_string().contains("alerts"), "{}", reply.body);
    }
    assert_eq!(world.admin.get(PARTNER).await.is(200).body.get("alerts"), None);

    let hook = address(&world, "alerts");
    let config = &world.stage.home.config_path;
    scef(config, &format!("partner set acme --alerts {hook}")).await.ok();
    assert_eq!(world.set_sla(json!({})).await.is(200).body["alerts"], hook);
    let world = world.restart().await;
    let own = async || world.acme.get("/notifications/v1/acme/alerts").await.is(200).body;
    assert_eq!(own().await, json!({"address": hook}));

    scef(&world.stage.home.config_path, "partner set acme --no-alerts").await.ok();
    assert_eq!(own().await, json!({"address": null}));
}

#[tokio::test]
async fn apply_sets_keeps_and_removes_addresses() {
    let world = World::new().await;
    let apply = async |body| world.admin.post("/admin/v1/apply", &body).await;
    let shown = async |id| {
        world.admin.get(&format!("/admin/v1/partners/{id}")).await.is(200).body["alerts"].clone()
    };
    let hook = address(&world, "alerts");

    let both =
        json!({"partners": {"beta": sla(json!({}))}, "alerts": {"acme": hook, "beta": hook}});
    let changes = apply(both.clone()).await.is(200).body["changes"].clone();
    let difference = json!({"path": "address", "from": null, "to": hook});
    assert_eq!(
        changes[1],
        json!({"kind": "alerts", "name": "acme", "action": "add", "differences": [difference]})
    );
    assert_eq!(apply(both).await.is(200).body["changes"], json!([]));

    apply(json!({"partners": {"acme": sla(json!({"apis": ["nidd"]}))}})).await.is(200);
    apply(json!({"alerts": {"acme": null, "nobody": hook}})).await.is(400);
    apply(json!({"alerts": {"acme": "hooks"}})).await.is(400);
    apply(json!({"alerts": {"beta": null}})).await.is(200);
    assert_eq!([shown("acme").await, shown("beta").await], [json!(hook), Value::Null]);
}

#[tokio::test]
async fn each_of_a_fleets_alerts_arrives_once_and_leaves_nothing_behind() {
    let world = World::new().await;
    set_address(&world, "alerts").await;
    cross(&world, 600).await;
    world.pass("1h").await;

    let received = world.stage.application.received();
    assert_eq!(received.len(), 600);
    for member in ["id", "device"] {
        let distinct = BTreeSet::from_iter(received.iter().map(|one| one.body[member].as_str()));
        assert_eq!(distinct.len(), 600);
    }
    assert_eq!(BTreeSet::from_iter(received.iter().map(|one| &one.id)).len(), 600);
    assert_eq!(stored(&world, Table::Alert).await + stored(&world, Table::Notification).await, 0);
}

#[tokio::test]
async fn alerts_outlast_an_outage_and_a_restart_and_follow_a_change_of_address() {
    let world = World::new().await;
    set_address(&world, "old").await;
    world.stage.application.behave(Behaviour::AskToWait(StatusCode::SERVICE_UNAVAILABLE, 3600));
    cross(&world, 1).await;
    world.settle().await;
    let first = world.attempt().await;
    let world = world.restart().await;

    let waiting = undelivered(&world, "resource=alerts").await;
    assert_eq!([&waiting[0]["id"], &waiting[0]["kind"]], [&first.id, "alert"]);
    world.acme.get(waiting[0]["resource"].as_str().unwrap()).await.is(200);

    answer(&world, 204);
    set_address(&world, "new").await;
    let second = world.attempt().await;
    assert_eq!([first.path, second.path], ["/inbox/old", "/inbox/new"]);
    assert_eq!((second.id, second.body), (first.id, first.body));
    assert_eq!(undelivered(&world, "").await, [Value::Null; 0]);
}

#[tokio::test]
async fn without_an_address_an_alert_waits_for_a_day_and_can_be_sent_again_later() {
    let world = World::new().await;
    cross(&world, 1).await;
    let waiting = undelivered(&world, "state=waiting").await;
    assert_eq!(waiting[0]["last_error"], "the operator has set no address for alerts");

    world.pass("24h").await;
    let abandoned = undelivered(&world, "state=abandoned").await;
    let link = format!("{UNDELIVERED}/{}", abandoned[0]["id"].as_str().unwrap());
    let body = world.acme.get(&link).await.is(200).body["body"].clone();
    assert_eq!(body["limit"], "bundle");

    set_address(&world, "alerts").await;
    world.assert_quiet().await;
    world.acme.call(Method::POST, &format!("{link}/resend"), None).await.is(204);
    assert_eq!(world.notification().await, body);
}

#[tokio::test]
async fn stuck_alerts_refuse_no_traffic_and_take_no_room_from_other_notifications() {
    let world = World::with(json!({}), |config| {
        config.nidd.retries.max_queued = 2;
        config.nidd.retries.max_abandoned = 1;
    })
    .await;
    let device = world.attached(DEVICE).await;
    cross(&world, 100).await;
    world.pass("24h").await;
    assert_eq!(undelivered(&world, "").await.len(), 100);
    assert!(!undelivered(&world, "state=abandoned").await.is_empty());

    device.send("down").await.is(200);
    answer(&world, 500);
    world.order(send("up")).await;
    world.pass("24h").await;
    let abandoned = undelivered(&world, "state=abandoned").await;
    assert!(abandoned.iter().any(|one| one["kind"] == "uplink"), "{abandoned:?}");
}

#[tokio::test]
async fn a_removed_partners_alerts_go_with_it() {
    let world = World::new().await;
    cross(&world, 40).await;
    world.pass("24h").await;
    cross(&world, 40).await;
    world.settle().await;
    world.admin.delete(PARTNER).await.is(204);
    cross(&world, 1).await;
    world.settle().await;
    for table in [Table::Alert, Table::AlertQueue, Table::Notification, Table::Count] {
        assert_eq!(stored(&world, table).await, 0, "{table:?}");
    }

    world.add_partner("acme", json!({})).await;
    set_address(&world, "alerts").await;
    world.assert_quiet().await;
}

fn bundle() -> Value {
    json!({"limits": [{
        "name": "bundle", "kind": "quota", "direction": "downlink", "per": "device", "bytes": 10,
        "period": "month", "time_zone": "Europe/Berlin", "warn_at": [50, 80],
    }]})
}

#[tokio::test]
async fn each_threshold_of_an_sla_is_announced_once_in_each_period() {
    let world = World::with_sla(bundle()).await;
    set_address(&world, "alerts").await;
    let device = world.attached(DEVICE).await;
    device.send("1234").await.is(200);
    world.assert_quiet().await;

    let request = device.send("5678").await.is(200).headers["scef-request-id"].clone();
    for percent in [50, 80] {
        let alert = world.notification().await;
        let expected = json!({
            "id": alert["id"], "time": world.after("0s"), "partner": "acme", "limit": "bundle",
            "percent": percent, "scope": "device", "device": DEVICE, "pool": null, "unit": "bytes",
            "used": 8, "allowance": 10, "resets_at": "2030-01-31T23:00:00Z",
            "request": request.to_str().unwrap(),
        });
        assert_eq!(alert, expected);
    }
    device.send("9").await.is(200);
    world.pass("31d").await;
    world.assert_quiet().await;

    device.send("12345").await.is(200);
    assert_eq!(world.notification().await["resets_at"], "2030-02-28T23:00:00Z");
    world.assert_quiet().await;
}

#[tokio::test]
async fn a_pools_alert_names_the_pool_and_no_device() {
    let pool = json!({
        "kind": "quota", "direction": "downlink", "per": "pool", "pool": "reseller", "messages": 2,
        "window": "24h", "warn_at": [50],
    });
    let world = World::with_sla(json!({"limits": [pool]})).await;
    set_address(&world, "alerts").await;
    world.attached(DEVICE).await.send("a").await.is(200);

    let alert = world.notification().await;
    let members = ["scope", "pool", "device", "resets_at"].map(|name| &alert[name]);
    assert_eq!(json!(members), json!(["pool", "reseller", null, null]));
}

#[tokio::test]
async fn a_sandboxs_alerts_reach_only_its_inbox() {
    let world = World::with_sla(bundle()).await;
    set_address(&world, "alerts").await;
    let configuration = world.configuration(DEVICE, json!({}));
    let created =
        world.acme.post(&format!("/sandbox{CONFIGURATIONS}"), &configuration).await.is(201);
    Configured::new(&world.acme, DEVICE, &created).send("12345").await.is(200);

    let inbox = world.acme.get("/sandbox/v1/inbox").await.is(200).body;
    assert_eq!([&inbox[0]["summary"], &inbox[0]["callback"]], ["alert", "none: the inbox only"]);
    assert_eq!(inbox[0]["body"]["percent"], 50);
    world.assert_quiet().await;
}

#[tokio::test]
async fn thresholds_with_no_address_are_warned_of() {
    let world = World::new().await;
    let warned = world.set_sla(bundle()).await.is(200).body["warnings"].to_string();
    assert!(warned.contains("scef partner set acme --alerts"), "{warned}");

    set_address(&world, "alerts").await;
    let warned = world.set_sla(bundle()).await.is(200).body["warnings"].to_string();
    assert!(!warned.contains("alerts"), "{warned}");
}
