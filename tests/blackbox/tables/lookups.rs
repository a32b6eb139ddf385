//! What policies read from tables, and what becomes of it in the log, a shadow and a replay.

use scef_core::api::Api;
use scef_core::policy::{Operation, RequestContext, Verb};
use scef_engine::new_request_id;
use scef_policy::Session;
use serde_json::{Value, json};

use super::*;
use crate::cli::scef;
use crate::guests;

/// The lookups of the request that got `reply`.
async fn lookups(world: &World, reply: &Reply) -> Vec<Value> {
    let id = reply.headers["scef-request-id"].to_str().unwrap();
    let logged = world.admin.get(&format!("/admin/v1/decisions/{id}")).await.is(200).body;
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let calls = list(&logged["decisions"]).into_iter().flat_map(|one| list(&one["calls"]));
    calls.flat_map(|call| list(&call["lookups"])).collect()
}

async fn replay(world: &World, request: Value) -> (u64, u64) {
    let report = world.admin.post("/admin/v1/replay", &request).await.is(200).body;
    (report["changed"].as_u64().unwrap(), report["unlogged"].as_u64().unwrap())
}

#[tokio::test]
async fn a_block_list_is_in_force_at_once_and_explain_shows_what_was_read() {
    let world = World::new().await;
    put(&world, json!({})).await.is(201);
    world.put_policy("block", blocking("blocked")).await.is(201);
    let device = world.attached(DEVICE).await;
    let allowed = device.send("a").await.is(200);
    assert_eq!(
        lookups(&world, &allowed).await[0],
        json!({"table": "blocked", "key": DEVICE, "value": null})
    );

    patch(&world, json!({"m1@ACME.example": {"why": "stolen"}})).await.is(200);
    let refused = device.send("b").await.is(401);
    assert!(!refused.body.to_string().contains("stolen"));
    let id = refused.headers["scef-request-id"].to_str().unwrap();
    let text = scef(&world.stage.home.config_path, &format!("policy explain {id}")).await.ok();
    assert!(text.contains(r#"looked up "m1@acme.example" in blocked: {"why":"stolen"}"#), "{text}");

    // A change to the policies keeps the tables.
    world.set_sla(json!({"priority": 1})).await.is(200);
    device.send("c").await.is(401);
    patch(&world, json!({DEVICE: null})).await.is(200);
    device.send("d").await.is(200);
}

#[tokio::test]
async fn a_missing_table_is_warned_of_and_fails_closed_and_a_needed_one_stays() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    let saved = world.put_policy("block", blocking("blocked")).await.is(201);
    assert!(saved.body["warnings"].to_string().contains("there is no table"), "{}", saved.body);
    let failed = device.send("a").await.unwrap();
    assert!(failed.status.is_server_error() && !failed.body.to_string().contains("blocked"));
    assert_eq!(lookups(&world, &failed).await[0]["no_such_table"], true);

    put(&world, json!({})).await.is(201);
    device.send("b").await.is(200);
    assert_eq!(replay(&world, json!({})).await, (0, 0));
    assert_eq!(world.admin.get(BLOCKED).await.is(200).body["needed_by"], json!(["block"]));
    assert!(world.admin.delete(BLOCKED).await.is(409).text("/detail").contains("\"block\""));

    world.admin.delete("/admin/v1/policies/block").await.is(204);
    let rollout = "/admin/v1/policies/next/rollout";
    world.admin.put(rollout, &json!({"candidate": blocking("blocked")})).await.is(201);
    world.admin.delete(BLOCKED).await.is(409);
    world.admin.delete(rollout).await.is(204);
    world.admin.delete(BLOCKED).await.is(204);
}

#[tokio::test]
async fn a_request_and_its_shadow_keep_the_version_that_it_began_with() {
    let world = World::new().await;
    put(&world, json!([DEVICE])).await.is(201);
    let rollout = "/admin/v1/policies/block/rollout";
    world.admin.put(rollout, &json!({"candidate": blocking("blocked")})).await.is(201);
    let engine = &world.stage.home.host.engine;
    let caller = engine.caller("acme".parse().unwrap(), new_request_id()).unwrap();

    world.attached(DEVICE).await.send("a").await.is(200);
    patch(&world, json!({DEVICE: null})).await.is(200);
    assert_eq!(world.admin.get(rollout).await.is(200).body["tally"]["added_denials"], 1);

    let context = RequestContext::new(caller.request, engine.clock().now(), caller.partner.clone());
    let chain = caller.rules.chain.candidate().clone();
    let device = DEVICE.parse().unwrap();
    let downlink = Operation { api: Api::Nidd, verb: Verb::Downlink, device: Some(&device) };
    let answer =
        Session::new(chain, caller.partner, caller.rules.sla).authorize(&context, downlink);
    assert_eq!(answer.unwrap_err().to_string(), "it is blocked");
}

#[tokio::test]
async fn a_replay_answers_from_the_log_and_counts_what_it_could_not() {
    let world = World::new().await;
    put(&world, json!([])).await.is(201);
    world.admin.put("/admin/v1/tables/next", &json!({"rows": [DEVICE]})).await.is(201);
    world.put_policy("block", blocking("blocked")).await.is(201);
    let device = world.attached(DEVICE).await;
    device.send("a").await.is(200);
    device.send("b").await.is(200);
    patch(&world, json!([DEVICE])).await.is(200);
    device.send("c").await.is(401);

    assert_eq!(replay(&world, json!({})).await, (0, 0));
    assert_eq!(replay(&world, json!({"tables": {"blocked": []}})).await, (1, 0));
    assert_eq!(replay(&world, json!({"stored_tables": {"blocked": "next"}})).await, (2, 0));
    assert_eq!(
        replay(&world, json!({"policy": "block", "candidate": blocking("next")})).await,
        (2, 3)
    );
    let text =
        scef(&world.stage.home.config_path, "policy replay --stored-table blocked").await.ok();
    assert!(text.starts_with("2 of "), "{text}");
}

#[tokio::test]
async fn a_lookup_costs_fuel_and_a_call_may_read_only_so_much() {
    let world = World::new().await;
    put(&world, json!([])).await.is(201);
    let try_reading = async |keys: u32, fuel: u64| {
        let module = world.admin.upload(guests::table_reader(keys)).await.is(201);
        let policy = json!({"module": module.text("/digest"), "limits": {"fuel": fuel}});
        world.put_policy("reader", policy).await.unwrap().success().unwrap();
        let reply = world.acme.get(CONFIGURATIONS).await.unwrap();
        (reply.text("/cause").to_owned(), lookups(&world, &reply).await.len())
    };

    assert_eq!(try_reading(256, 1_000_000).await, (String::new(), 256));
    assert_eq!(try_reading(257, 1_000_000).await, ("POLICY_LOG_TOO_LARGE".into(), 256));
    assert_eq!(try_reading(256, 100_000).await.0, "POLICY_FUEL_EXHAUSTED");

    let rows = (1..=5).map(|length| ("k".repeat(length), json!("v".repeat(16_000))));
    put(&world, rows.collect()).await.is(200);
    assert_eq!(try_reading(9, 1_000_000).await, ("POLICY_LOG_TOO_LARGE".into(), 5));
    assert_eq!(replay(&world, json!({})).await, (0, 0));
}
