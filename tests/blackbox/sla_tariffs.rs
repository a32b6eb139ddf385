//! What the standard SLA can sell, through a real host.

use scef_admin::client::Reply;
use scef_core::time::{Timestamp, format_duration};
use scef_sim::Order;
use serde_json::{Value, json};

use crate::cli::scef;
use crate::limits::limit;
use crate::world::*;

/// A quota of `bytes` for each device's downlinks, with `more` laid over it.
pub fn quota(bytes: u64, more: Value) -> Value {
    merged(json!({"kind": "quota", "direction": "downlink", "per": "device", "bytes": bytes}), more)
}

async fn go_to(world: &World, time: &str) {
    let time: Timestamp = time.parse().unwrap();
    world.pass(&format_duration(time.since(world.stage.clock.now()))).await;
}

/// The time that a refusal's Retry-After points at.
fn retry_at(world: &World, refusal: &Reply) -> String {
    world.after(&format!("{}s", refusal.headers["retry-after"].to_str().unwrap()))
}

/// Uses up a quota of two bytes, and returns when it is said to reset. It must reset just then.
async fn use_up(world: &World, device: &Configured) -> String {
    device.send("12").await.is(200);
    let reset = retry_at(world, &device.send("3").await.fails(403, "QUOTA_EXCEEDED"));

    let wait = reset.parse::<Timestamp>().unwrap().since(world.stage.clock.now());
    world.pass(&format!("{}s", wait.as_secs() - 1)).await;
    assert_eq!(device.send("3").await.fails(403, "QUOTA_EXCEEDED").headers["retry-after"], "1");
    world.pass("1s").await;
    reset
}

#[tokio::test]
async fn a_month_from_the_31st_resets_in_february_and_across_daylight_saving() {
    let monthly = json!({"period": "month", "time_zone": "Europe/Berlin", "billing_day": 31});
    let world = World::with_sla(json!({"limits": [quota(2, monthly)]})).await;
    let device = world.attached(DEVICE).await;
    for reset in ["01-30T23", "02-27T23", "03-30T23", "04-29T22"] {
        assert_eq!(use_up(&world, &device).await, format!("2030-{reset}:00:00Z"));
    }
}

#[tokio::test]
async fn the_day_on_which_the_clocks_go_forward_has_23_hours() {
    let daily = json!({"period": "day", "time_zone": "Europe/Berlin"});
    let world = World::with_sla(json!({"limits": [quota(2, daily)]})).await;
    go_to(&world, "2030-03-30T12:00:00Z").await;
    let device = world.attached(DEVICE).await;
    assert_eq!(use_up(&world, &device).await, "2030-03-30T23:00:00Z");
    assert_eq!(use_up(&world, &device).await, "2030-03-31T22:00:00Z");
}

#[tokio::test]
async fn a_week_begins_on_monday_in_utc() {
    let world = World::with_sla(json!({"limits": [quota(2, json!({"period": "week"}))]})).await;
    let device = world.attached(DEVICE).await;
    assert_eq!(use_up(&world, &device).await, "2030-01-07T00:00:00Z");
}

#[tokio::test]
async fn past_its_bundle_a_device_is_throttled_until_the_next_month() {
    let overage = json!({"kind": "rate", "messages": 2, "window": "1h", "tag": "overage"});
    let bundle = quota(5, json!({"name": "bundle", "period": "month", "then": overage}));
    let world = World::with_sla(json!({"limits": [bundle], "tags": ["gold"]})).await;
    go_to(&world, "2030-01-31T23:30:00Z").await;
    let device = world.attached(DEVICE).await;
    for data in ["12345", "a", "b"] {
        device.send(data).await.is(200);
    }

    // The bundle has room again before the rate has.
    let refusal = device.send("c").await.fails(429, "RATE_EXCEEDED");
    assert_eq!(retry_at(&world, &refusal), "2030-02-01T00:00:00Z");
    world.pass("30m").await;
    device.send("c").await.is(200);
}

#[tokio::test]
async fn partners_share_a_pool_whichever_tier_leads_to_it() {
    let pool = quota(4, json!({"per": "pool", "pool": "reseller", "window": "24h"}));
    let own = quota(3, json!({"period": "day", "then": pool}));
    let world = World::with_sla(json!({"limits": [own]})).await;
    let globex = world.add_partner("globex", json!({"limits": [pool]})).await;
    let body = world.configuration("m2@acme.example", json!({}));
    let created = globex.post("/3gpp-nidd/v1/globex/configurations", &body).await.is(201);
    let theirs = Configured::new(&globex, "m2@acme.example", &created);
    let ours = world.attached(DEVICE).await;

    ours.send("123").await.is(200);
    ours.send("456").await.is(200);
    theirs.send("ab").await.fails(403, "QUOTA_EXCEEDED");
    theirs.send("a").await.is(201);
    ours.send("7").await.fails(403, "QUOTA_EXCEEDED");
}

#[tokio::test]
async fn limits_follow_the_device_abroad_and_from_one_radio_type_to_another() {
    let abroad = quota(1, json!({"window": "24h", "roaming": true}));
    let narrow = quota(4, json!({"window": "24h", "rat": "nb-iot"}));
    let world = World::with_sla(json!({"limits": [abroad, narrow]})).await;
    let device = world.attached(DEVICE).await;
    device.send("1234").await.is(200);
    device.send("5").await.fails(403, "QUOTA_EXCEEDED");

    world.order(Order::Radio { rat: "lte-m".into() }).await;
    device.send("no limit here").await.is(200);
    world.order(Order::roam("26201")).await;
    device.send("a").await.is(200);
    device.send("b").await.fails(403, "QUOTA_EXCEEDED");
    world.order(Order::roam("home")).await;
    device.send("b").await.is(200);
}

#[tokio::test]
async fn a_mistaken_time_zone_is_refused_with_its_place() {
    let world = World::new().await;
    let in_zone = |zone| json!({"limits": [quota(1, json!({"period": "day", "time_zone": zone}))]});
    world.set_sla(in_zone("Europe/Berlim")).await.blames(400, "/sla/limits/0/time_zone");
    world.set_sla(in_zone("america/new_york")).await.is(200);
}

#[tokio::test]
async fn an_sla_knows_every_radio_type_that_the_host_names() {
    let names: Vec<_> = scef_core::radio::names().collect();
    let limit = quota(1, json!({"window": "1h", "rat": names, "then": {}}));
    let world = World::with_sla(json!({"limits": [limit]})).await;
    world.attached(DEVICE).await.send("past the first tier").await.is(200);
}

#[tokio::test]
async fn a_window_of_a_month_works_and_every_answer_warns_that_it_slides() {
    let world = World::new().await;
    let sliding = json!({"limits": [limit("quota", "device", 1, "1 month")]});
    let saved = world.set_sla(sliding.clone()).await.is(200);
    let warnings = &saved.body["warnings"];
    assert_eq!(saved.text("/warnings/0/path"), "sla.limits[0].window");
    assert!(saved.text("/warnings/0/message").contains(r#""period": "month""#));
    world.attached(DEVICE).await.send("12").await.fails(403, "QUOTA_EXCEEDED");

    let apply = json!({"partners": {"acme": sla(sliding.clone())}, "dry_run": true});
    for answer in [
        world.admin.get("/admin/v1/partners/acme").await,
        world.admin.post("/admin/v1/apply", &apply).await,
        world.put_policy("standard", json!({"module": "standard", "reuse": true})).await,
    ] {
        assert_eq!(&answer.is(200).body["warnings"], warnings);
    }

    let config = &world.stage.home.config_path;
    for command in ["partner set acme --json", "policy set standard --module standard"] {
        let run = scef(config, command).await;
        assert!(run.err.starts_with("warning: partner \"acme\": sla.limits[0].window: slides"));
        assert!(!run.ok().contains("warning:"));
    }
    assert_eq!(world.set_sla(json!({})).await.is(200).body.get("warnings"), None);
}
