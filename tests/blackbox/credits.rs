//! Top-ups and resets.

use futures_util::future::join_all;
use scef_admin::client::{ApiClient, Reply};
use scef_store::{Commit, Key, Table};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::balances::{FLEET, NAMED, NUMBER, OWN, join, listed};
use crate::cli::{ROOT, scef};
use crate::idempotency;
use crate::limits::limit;
use crate::world::*;

pub const CREDITS: &str = "/admin/v1/partners/acme/credits";
pub const RESETS: &str = "/admin/v1/partners/acme/resets";

/// The key that `standard` gives to a limit with no name.
const KEY: &str = "downlink";

async fn ten_bytes_a_day() -> World {
    World::with_sla(json!({"limits": [limit("quota", "device", 10, "24h")]})).await
}

fn top_up(amount: u64, more: Value) -> Value {
    merged(json!({"device": DEVICE, "limit": KEY, "amount": amount}), more)
}

/// A balance's `top_ups`, `used` and `remaining`.
pub fn amounts(reply: &Reply) -> [u64; 3] {
    ["top_ups", "used", "remaining"].map(|name| reply.body[name].as_u64().unwrap())
}

#[tokio::test]
async fn a_top_up_raises_one_devices_limit_for_one_window_and_revises_no_policy() {
    let world = ten_bytes_a_day().await;
    let device = world.attached(DEVICE).await;
    let other = world.attached("m2@acme.example").await;
    let version = world.stage.home.host.registry().chain().version;
    device.send("0123456789").await.is(200);
    device.send("x").await.fails(403, "QUOTA_EXCEEDED");

    let answer = world.admin.post(CREDITS, &top_up(5, json!({}))).await.is(200);
    assert_eq!(amounts(&answer), [5, 10, 5]);
    assert_eq!(answer.text("/top_up_ends_at"), world.after("24h"));
    assert_eq!(world.stage.home.host.registry().chain().version, version);
    let shown = world.admin.get(&format!("/admin/v1/partners/acme/devices?name={DEVICE}")).await;
    let meter = &shown.is(200).body[0]["meters"][0];
    assert_eq!(meter["top_ups"], 5);
    assert_eq!(meter["frees_at"], world.after("24h"));

    let world = world.restart().await;
    device.send("123456").await.fails(403, "QUOTA_EXCEEDED");
    device.send("12345").await.is(200);
    other.send("01234567890").await.fails(403, "QUOTA_EXCEEDED");

    world.pass("24h").await;
    device.send("01234567890").await.fails(403, "QUOTA_EXCEEDED");
    device.send("0123456789").await.is(200);
}

#[tokio::test]
async fn a_reset_forgets_the_usage_and_keeps_the_top_ups() {
    let world = World::with_sla(json!({"limits": [limit("quota", "partner", 10, "24h")]})).await;
    let device = world.attached(DEVICE).await;
    world.admin.post(CREDITS, &json!({"limit": KEY, "amount": 2})).await.is(200);
    device.send("0123456789ab").await.is(200);

    let reset = json!({"limit": KEY, "id": "a"});
    assert_eq!(amounts(&world.admin.post(RESETS, &reset).await.is(200)), [2, 0, 12]);
    device.send("0123456789ab").await.is(200);
    world.admin.post(RESETS, &reset).await.is(200);
    device.send("x").await.fails(403, "QUOTA_EXCEEDED");
}

#[tokio::test]
async fn a_repeat_changes_nothing_and_gets_the_first_answer() {
    let world = ten_bytes_a_day().await;
    let device = world.configure(DEVICE).await;
    let body = top_up(5, json!({}));
    let first = idempotency::post(&world.admin, CREDITS, "k", &body).await.is(200);
    device.send("123").await.is(201);

    let world = world.restart().await;
    let in_body = top_up(5, json!({"id": "k"}));
    assert_eq!(world.admin.post(CREDITS, &in_body).await.is(200).body, first.body);
    let more = top_up(6, json!({"id": "k"}));
    world.admin.post(CREDITS, &more).await.fails(422, "IDEMPOTENCY_KEY_REUSED");
    let reset = json!({"device": DEVICE, "limit": KEY, "id": "k"});
    world.admin.post(RESETS, &reset).await.fails(422, "IDEMPOTENCY_KEY_REUSED");
    idempotency::post(&world.admin, CREDITS, "other", &in_body).await.blames(400, "/id");
    assert_eq!(listed(&world.acme, OWN, &["top_ups", "used"]).await, json!([[5, 3]]));

    for top_ups in [10, 15] {
        assert_eq!(world.admin.post(CREDITS, &body).await.is(200).body["top_ups"], top_ups);
    }

    world.acme.delete(&device.link).await.is(204);
    world.pass("34d").await;
    assert_eq!(world.admin.post(CREDITS, &in_body).await.is(200).body, first.body);
    world.pass("1d").await;
    world.admin.post(CREDITS, &in_body).await.is(404);
}

#[tokio::test(flavor = "multi_thread")]
async fn racing_repeats_count_once_for_each_id() {
    let world = ten_bytes_a_day().await;
    world.configure(DEVICE).await;
    let bodies = Vec::from_iter((0..32).map(|n| top_up(1, json!({"id": format!("k{}", n % 4)}))));
    let replies = join_all(bodies.iter().map(|body| world.admin.post(CREDITS, body))).await;
    let totals = Vec::from_iter(replies.into_iter().map(|reply| amounts(&reply.is(200))[0]));

    assert!(totals.chunks(4).all(|round| *round == totals[..4]), "{totals:?}");
    assert_eq!(totals[..4].iter().sum::<u64>(), 1 + 2 + 3 + 4);
    assert_eq!(listed(&world.acme, OWN, &["top_ups"]).await, json!([[4]]));
}

#[tokio::test]
async fn a_device_is_found_under_any_name_and_as_a_member() {
    let world = ten_bytes_a_day().await;
    let member = "447700900002@acme.example";
    world.configure(NAMED).await;
    join(&world, member).await;
    let fleet = world.configure(FLEET).await;

    for (device, number) in [(NAMED, NUMBER), (member, "+447700900002")] {
        for (name, top_ups) in [(device, 1), (number, 2)] {
            let answer =
                world.admin.post(CREDITS, &top_up(1, json!({"device": name}))).await.is(200);
            assert_eq!(answer.body["device"], device);
            assert_eq!(answer.body["top_ups"], top_ups);
        }
    }

    world.add_partner("globex", json!({})).await;
    let theirs = top_up(1, json!({"device": NAMED}));
    world.admin.post("/admin/v1/partners/globex/credits", &theirs).await.is(404);
    let store = world.stage.home.host.store();
    let entries = async || store.all::<IgnoredAny>(&Key::new(Table::Claim)).await.unwrap().len();
    assert_eq!(entries().await, 4);
    world.acme.delete(&fleet.link).await.is(204);
    world.admin.post(CREDITS, &top_up(1, json!({"device": member}))).await.is(404);
    assert_eq!(entries().await, 2);
}

#[tokio::test]
async fn devices_that_were_stored_without_an_index_are_all_indexed_at_the_next_start() {
    let world = ten_bytes_a_day().await;
    for number in 0..300 {
        join(&world, &format!("m{number}@acme.example")).await;
    }
    world.configure(FLEET).await;
    world.settle().await;
    let index = async |world: &World| {
        let store = world.stage.home.host.store();
        let entries = store.scan::<IgnoredAny>(&Key::new(Table::Claim), None, 1000).await.unwrap();
        Vec::from_iter(entries.into_iter().map(|(key, _)| key))
    };
    let whole = index(&world).await;
    assert_eq!(whole.len(), 300);

    let mut commit = Commit::default();
    for key in whole.iter().cloned().chain([Key::new(Table::Meta).text("device-names")]) {
        commit.delete(key, scef_store::Expect::Anything);
    }
    world.stage.home.host.store().commit(commit).await.unwrap();
    let world = world.restart().await;
    world.admin.post(CREDITS, &top_up(1, json!({}))).await.is(200);
    assert_eq!(index(&world).await, whole);
}

#[tokio::test]
async fn a_limit_of_a_plugin_built_for_release_1_is_topped_up_by_its_key() {
    let limits = [limit("quota", "device", 1, "24h"), limit("quota", "partner", 2, "24h")];
    let world = World::with_sla(json!({"limits": limits})).await;
    let module =
        std::fs::read(format!("{ROOT}/tests/fixtures/plugin-1.0.0/standard.wasm")).unwrap();
    let digest =
        world.admin.upload(module).await.unwrap().success().unwrap().body["digest"].clone();
    world.put_policy("standard", json!({"module": digest})).await.is(200);
    let device = world.attached(DEVICE).await;

    world.admin.post(CREDITS, &top_up(2, json!({}))).await.is(200);
    device.send("123").await.fails(403, "QUOTA_EXCEEDED");
    world.admin.post(CREDITS, &json!({"limit": KEY, "amount": 1})).await.is(200);
    device.send("123").await.is(200);
}

#[tokio::test]
async fn a_mistake_is_named_and_changes_nothing() {
    let limits = [
        limit("quota", "device", 10, "24h"),
        limit("rate", "device", 5, "1h"),
        json!({"kind": "rate", "direction": "uplink", "per": "partner", "messages": 9, "window": "1h"}),
    ];
    let world = World::with_sla(json!({"limits": limits})).await;
    world.configure(DEVICE).await;

    for (more, parameter, words) in [
        (json!({"limit": "bundel"}), "/limit", "there is \"downlink\""),
        (json!({}), "/limit", "\"downlink/device/bytes/1h\", \"downlink/device/bytes/24h\""),
        (json!({"limit": "uplink"}), "/limit", "name no device"),
        (json!({"device": null}), "/limit", "name the device"),
        (json!({"amount": 0}), "/amount", "at least 1"),
        (json!({"amount": -1}), "/amount", "-1"),
        (json!({"device": "m1"}), "/device", "MSISDN"),
        (json!({"id": ""}), "/id", "1 to 255"),
    ] {
        let body = merged(top_up(1, json!({"id": "k"})), more);
        let refusal = world.admin.post(CREDITS, &body).await.blames(400, parameter);
        assert!(refusal.text("/detail").contains(words), "{}", refusal.body);
    }
    world.admin.post(RESETS, &top_up(1, json!({}))).await.is(400);
    world.admin.post("/admin/v1/partners/nobody/credits", &top_up(1, json!({}))).await.is(404);
    world.admin.post(CREDITS, &top_up(1, json!({"imsi": "00199"}))).await.is(404);
    assert_eq!(listed(&world.acme, OWN, &["top_ups"]).await, json!([[0], [0], [0]]));

    let exact = top_up(u64::MAX, json!({"id": "k", "limit": "downlink/device/bytes/1h"}));
    let answer = world.admin.post(CREDITS, &exact).await.is(200);
    assert_eq!(answer.body["window"], "1h");
    assert_eq!(answer.body["remaining"], u64::MAX);
}

#[tokio::test]
async fn only_an_admin_tops_up_and_the_audit_log_says_who_what_and_why() {
    let world = ten_bytes_a_day().await;
    world.configure(DEVICE).await;
    let holder = async |name: &str, role: &str| {
        let wanted = json!({"name": name, "role": role});
        let issued = world.admin.post("/admin/v1/tokens", &wanted).await.is(201);
        ApiClient::new(&world.admin.root, Some(issued.text("/token").to_owned())).unwrap()
    };
    let body = top_up(5, json!({"id": "k"}));
    holder("ci", "policy-author").await.post(CREDITS, &body).await.fails(403, "ROLE_REQUIRED");

    let care = holder("care", "admin").await;
    for _ in 0..2 {
        care.post(&format!("{CREDITS}?reason=goodwill"), &body).await.is(200);
    }
    let entries = world.admin.get("/admin/v1/audit?limit=2").await.is(200).body;
    assert_eq!(entries[1]["operator"], "care");
    assert_eq!(entries[1]["reason"], "goodwill");
    assert_eq!(entries[1]["path"], CREDITS);
    assert_eq!(entries[1]["status"], 200);
    assert_eq!(entries[1]["details"], body);
    assert_eq!(entries[0]["details"], merged(body, json!({"repeat": true})));
}

#[tokio::test]
async fn the_cli_tops_up_and_resets_and_always_sends_an_id() {
    let world = ten_bytes_a_day().await;
    world.configure(DEVICE).await.send("123").await.is(201);
    let config = &world.stage.home.config_path;
    let run = async |words: &str| {
        let printed = scef(config, &format!("balance {words} --device {DEVICE} --json")).await.ok();
        serde_json::from_str::<Value>(&printed).unwrap()["remaining"].clone()
    };
    assert_eq!(run("top-up acme downlink 5 --id k").await, 12);
    assert_eq!(run("top-up acme downlink 5 --id k").await, 12);
    assert_eq!(run("top-up acme downlink 5").await, 17);
    assert_eq!(run("reset acme downlink -m outage").await, 20);

    let audit = scef(config, "audit --limit 1").await.ok();
    assert!(audit.contains("outage") && audit.contains("\"id\":"), "{audit}");
    let refused = scef(config, "balance top-up acme bundle 5").await;
    assert_eq!(refused.code, 3, "{}", refused.err);
}
