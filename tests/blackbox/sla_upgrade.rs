//! From release 1's `standard` to this release's.

use std::process::Command;

use serde_json::{Value, json};

use crate::cli::ROOT;
use crate::limits::limit;
use crate::sla_tariffs::quota;
use crate::world::*;

/// Puts release 1's module in force as the policy `standard`, with `more` in its definition.
async fn run_release_1(world: &World, more: Value) {
    let bytes = std::fs::read(format!("{ROOT}/tests/fixtures/release-1/standard.wasm")).unwrap();
    let module = world.admin.upload(bytes).await.is(201);
    let definition = merged(json!({"module": module.text("/digest")}), more);
    world.put_policy("standard", definition).await.is(200);
}

/// Runs a line as an operator would paste it into a shell.
async fn paste(world: &World, line: &str) {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("scef() {{ \"$0\" \"$@\"; }}; {line}"), env!("CARGO_BIN_EXE_scef")]);
    shell.env("SCEF_CONFIG", &world.stage.home.config_path);
    let output = tokio::task::spawn_blocking(move || shell.output()).await.unwrap().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

/// The chain, without what a new module changes.
async fn chain(world: &World) -> Value {
    let mut chain = world.admin.get("/admin/v1/policies").await.is(200).body;
    for policy in chain.as_array_mut().unwrap() {
        for member in ["module", "interfaces", "features", "revision", "previous"] {
            policy.as_object_mut().unwrap().remove(member);
        }
    }
    chain
}

#[tokio::test]
async fn the_error_for_a_new_key_gives_a_command_that_changes_only_the_module() {
    let world = World::with_sla(json!({"limits": [limit("quota", "device", 5, "24h")]})).await;
    let limits = json!({"fuel": 20_000_000, "time": "1s 500ms"});
    let definition = json!({"partners": ["acme", "globex"], "on_error": "skip", "reuse": true, "limits": limits});
    run_release_1(&world, definition).await;
    world.bar(&[]).await;
    let device = world.attached(DEVICE).await;
    device.send("1234").await.is(200);

    let overage = json!({"kind": "rate", "bytes": 1, "window": "1h"});
    let dressed = json!({"window": "24h", "name": "bundle", "warn_at": [80], "then": overage});
    let new_sla = json!({"limits": [quota(5, dressed)]});
    let refusal = world.set_sla(new_sla.clone()).await.fails(400, "REJECTED_BY_POLICY");
    let before = chain(&world).await;
    paste(&world, refusal.text("/detail").split('`').nth(1).unwrap()).await;
    assert_eq!(chain(&world).await, before);

    // What was used under the older module still counts.
    world.set_sla(new_sla).await.is(200);
    device.send("5").await.is(200);
    device.send("6").await.is(200);
    device.send("7").await.fails(429, "RATE_EXCEEDED");
}

#[tokio::test]
async fn the_upgrade_is_suggested_only_where_it_helps() {
    let world = World::new().await;
    let detail = async |more| {
        let refusal = world.set_sla(json!({"limits": [quota(1, more)]})).await.is(400);
        refusal.text("/detail").to_owned()
    };
    let misspelt = json!({"period": "month", "time_zone": "Berlin"});
    assert!(!detail(misspelt.clone()).await.contains("upgrade"));

    run_release_1(&world, json!({})).await;
    assert!(!detail(json!({"windwo": "1h"})).await.contains("upgrade"));
    assert!(
        detail(json!({"period": "month"}))
            .await
            .ends_with("upgrade it with `scef policy set standard --module standard`")
    );
    assert!(detail(misspelt).await.contains("`; then mend sla.limits[0].time_zone: "));

    let partners = json!({"a": sla(json!({})), "b": sla(json!({"tags": ["gold"]}))});
    let refusal = world.admin.post("/admin/v1/apply", &json!({"partners": partners})).await.is(400);
    assert!(refusal.text("/detail").starts_with("partner \"b\": sla.tags: "));
    assert!(refusal.text("/detail").contains("`scef policy set standard"));
}

/// The fuel that eight plain limits add to the decisions about a downlink.
async fn fuel_of_plain_limits(world: &World, device: &Configured) -> u64 {
    let mut limits = Vec::new();
    for window in ["1m", "1h", "1d", "7d"] {
        limits.push(limit("quota", "device", 200, window));
        limits.push(quota(200, json!({"direction": "uplink", "window": window})));
    }

    let fuel = async |limits: &[Value]| {
        world.set_sla(json!({"limits": limits})).await.is(200);
        let sent = device.send("a").await.is(200);
        let id = sent.headers["scef-request-id"].to_str().unwrap();
        let logged = world.admin.get(&format!("/admin/v1/decisions/{id}")).await.is(200).body;
        let decisions = logged["decisions"].as_array().unwrap().iter();
        decisions.map(|one| one["calls"][0]["fuel"].as_u64().unwrap()).sum::<u64>()
    };
    fuel(&limits).await - fuel(&[]).await
}

#[tokio::test]
async fn plain_limits_take_no_more_fuel_than_under_release_1() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    let present = fuel_of_plain_limits(&world, &device).await;
    run_release_1(&world, json!({})).await;
    let released = fuel_of_plain_limits(&world, &device).await;
    assert!(present <= released, "{present} and {released}");
}
