//! The decision log, and replaying it.

use serde_json::{Value, json};

use crate::cli::scef;
use crate::guests::authorizer;
use crate::world::*;

fn quota(bytes: u32) -> Value {
    let limit = json!({"kind": "quota", "direction": "downlink", "per": "device", "bytes": bytes, "window": "24h"});
    json!({"limits": [limit], "max_nidd_duration": "30d", "applications": {"video": "app-17"}})
}

async fn replay(world: &World, body: Value) -> Value {
    world.admin.post("/admin/v1/replay", &body).await.is(200).body
}

#[tokio::test]
async fn the_id_in_a_partners_error_leads_to_the_policy_or_meter_that_refused() {
    let world = World::with_sla(quota(2)).await;
    let device = world.attached(DEVICE).await;
    let explain = async |refusal: scef_admin::client::Reply| {
        let id = refusal.body.get("problemDetail").unwrap_or(&refusal.body)["instance"]
            .as_str()
            .unwrap()
            .to_owned();
        scef(&world.stage.home.config_path, &format!("policy explain {id}")).await.ok()
    };
    let story = explain(device.send("abc").await.is(403)).await;
    assert!(
        story.ends_with(
            "by a meter: the device's quota of 2 bytes in 24h has 2 left, and this packet needs 3\n"
        ),
        "{story}"
    );
    assert_eq!(
        story.matches(" meters for acme").count(),
        1,
        "only a step's last run counts: {story}"
    );
    world.bar(&["acme"]).await;
    let story = explain(device.send("a").await.is(401)).await;
    assert!(story.ends_with("Refused at policy barring, revision 1: acme is barred\n"), "{story}");

    world.admin.get(&format!("/admin/v1/decisions/{}", "0".repeat(32))).await.is(404);
    world.admin.get("/admin/v1/decisions/what").await.is(400);
}

#[tokio::test]
async fn a_decision_has_its_input_revision_fuel_guest_log_and_fault() {
    let world = World::new().await;
    let chatty = authorizer(
        "(i32.store8 (i32.const 0) (i32.const 65)) (call $log (i32.const 1) (i32.const 0) (i32.const 1)) unreachable",
    );
    let digest = world.admin.upload(chatty).await.is(201).body["digest"].clone();
    world.put_policy("chatty", json!({"module": digest})).await.is(201);
    world.try_configure(DEVICE, json!({"mtcProviderId": "mtc"})).await.is(503);

    let found = world.admin.get("/admin/v1/decisions?refused=true&partner=acme").await.is(200).body;
    let [decision] = &found["decisions"].as_array().unwrap()[..] else { panic!("{found}") };
    assert_eq!(
        decision["question"],
        json!({"authorize": {"api": "nidd", "action": "create", "device": DEVICE}})
    );
    assert_eq!(decision["attributes"], json!({"mtc-provider-id": "mtc"}));
    assert_eq!(decision["answer"], json!({"fault": "POLICY_TRAPPED"}));
    let [standard, ours] = &decision["calls"].as_array().unwrap()[..] else { panic!("{found}") };
    assert!(standard["fuel"].as_u64().unwrap() > 1000);
    assert_eq!(json!([ours["policy"], ours["revision"], ours["log"]]), json!(["chatty", 1, ["A"]]));
    assert!(ours["fault"].as_str().unwrap().starts_with("trapped"));
}

#[tokio::test]
async fn the_log_is_rotated_within_its_bound_and_a_log_that_cannot_be_written_costs_no_request() {
    let world = World::with(json!({}), |config| {
        (config.decisions.files, config.decisions.rotate_bytes) = (3, 1024)
    })
    .await;
    let mut ids = Vec::new();
    for _ in 0..30 {
        let reply = world.acme.get(CONFIGURATIONS).await.is(200);
        ids.push(format!(
            "/admin/v1/decisions/{}",
            reply.headers["scef-request-id"].to_str().unwrap()
        ));
    }
    world.admin.get(&ids[0]).await.is(404);
    assert_eq!(world.admin.get(&ids[29]).await.is(200).body["slas"].as_object().unwrap().len(), 1);
    let folder = world.stage.home.config.data_dir.join("decisions");
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 3);

    std::fs::remove_dir_all(&folder).unwrap();
    std::fs::write(&folder, "in the way").unwrap();
    for _ in 0..10 {
        world.acme.get(CONFIGURATIONS).await.is(200);
    }
    world.admin.get("/admin/v1/decisions").await.is(503);
    std::fs::remove_file(&folder).unwrap();
    world.acme.get(CONFIGURATIONS).await.is(200);
    let found = world.admin.get("/admin/v1/decisions").await.is(200).body;
    assert!((7..=10).contains(&found["dropped"].as_u64().unwrap()), "{found}");
    assert_eq!(found["decisions"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn replaying_a_log_against_the_revisions_that_wrote_it_changes_no_answer() {
    let world = World::with_sla(quota(3)).await;
    let device = world.attached(DEVICE).await;
    world.pass("1s 250ms").await;
    world.order(send("up")).await;
    world.order(SLEEP).await;
    for status in [201, 403] {
        device.send_with("ab", json!({"maximumLatency": 90, "priority": 2})).await.is(status);
    }
    let pfds = json!({"p": {"pfdId": "p", "urls": ["^a$"]}});
    let application = |id| json!({"externalAppId": id, "pfds": pfds});
    let transaction =
        json!({"pfdDatas": {"video": application("video"), "games": application("games")}});
    world.acme.post("/3gpp-pfd-management/v1/acme/transactions", &transaction).await.is(201);
    let sets = json!({"externalGroupId": "fleet@acme.example", "cpParameterSets": {"s": {"setId": "s", "periodicTime": 60}}});
    world.acme.post("/3gpp-cp-parameter-provisioning/v1/acme/subscriptions", &sets).await.is(201);
    world.set_sla(quota(100)).await.is(200);
    device.send("ab").await.is(201);
    world.bar(&["acme"]).await;
    device.send("a").await.is(401);
    world.bar(&[]).await;
    let world = world.restart().await;

    let log =
        world.admin.get("/admin/v1/decisions?limit=1000").await.is(200).body["decisions"].clone();
    for kind in
        ["authorize", "nidd-duration", "meters", "connection", "delivery", "pfd", "cp-filter"]
    {
        assert!(
            log.as_array().unwrap().iter().any(|it| it["question"].get(kind).is_some()),
            "{kind}"
        );
    }
    for body in [json!({}), json!({"policy": "standard", "revision": 1})] {
        let report = replay(&world, body).await;
        assert_eq!(
            json!([report["decisions"], report["changed"]]),
            json!([log.as_array().unwrap().len(), 0]),
            "{report}"
        );
    }
    let now = replay(&world, json!({"policy": "barring"})).await;
    assert_eq!(
        now["changes"],
        json!([{"partner": "acme", "effect": "allowed", "reason": "acme is barred", "count": 1}])
    );
}

#[tokio::test]
async fn a_replay_runs_the_meters_of_an_edited_sla_and_touches_no_live_one() {
    let world = World::with_sla(quota(4)).await;
    let device = world.attached(DEVICE).await;
    for status in [200, 200, 200, 200, 403] {
        device.send("a").await.is(status);
    }
    world.pass("25h").await;
    device.send("a").await.is(200);
    let effects = async |bytes, more| {
        let report =
            replay(&world, merged(json!({"slas": {"acme": sla(quota(bytes))}}), more)).await;
        let changes = report["changes"].as_array().unwrap().iter();
        changes.map(|it| json!([it["effect"], it["reason"], it["count"]])).collect::<Value>()
    };
    assert_eq!(
        effects(2, json!({})).await,
        json!([["refused", "quota of 2 bytes in 24h", 2], ["altered", "meters", 4]])
    );
    assert_eq!(
        effects(9, json!({})).await,
        json!([["allowed", "quota of 4 bytes in 24h", 1], ["altered", "meters", 5]])
    );
    assert_eq!(
        effects(2, json!({"since": world.after("0s")})).await,
        json!([["altered", "meters", 1]])
    );
    world.admin.post("/admin/v1/replay", &json!({"partner": "globex"})).await.is(400);
    world.add_partner("globex", json!({})).await;
    assert_eq!(effects(2, json!({"partner": "globex"})).await, json!([]));
    device.send("abc").await.is(200);

    world.admin.post("/admin/v1/replay", &json!({"slas": {"acme": {"apis": 7}}})).await.is(400);
    let run = scef(
        &world.stage.home.config_path,
        r#"policy replay bar --module barring --settings {"partners":["acme"]} --check"#,
    )
    .await;
    assert_eq!(
        (run.code, run.out.contains("acme     refused  8      acme is barred")),
        (4, true),
        "{}{}",
        run.out,
        run.err
    );
}

#[tokio::test]
async fn a_replay_counts_each_member_of_a_group_and_restarts_use_up_no_log() {
    let mut world = World::with(quota(9), |config| config.decisions.files = 1).await;
    for number in 0..3 {
        let join = scef_sim::Order::Join { group: "fleet@acme.example".parse().unwrap() };
        world.order_for(&format!("m{number}@acme.example"), join).await.unwrap();
    }
    world.configure("fleet@acme.example").await.send("abc").await.is(201);
    world.settle().await;
    world = world.restart().await;
    world.acme.get(CONFIGURATIONS).await.is(200);
    let report = replay(&world, json!({"slas": {"acme": sla(quota(2))}})).await;
    assert_eq!(
        json!([report["changes"][0]["effect"], report["changes"][0]["count"]]),
        json!(["refused", 3])
    );

    let starved = json!({"policy": "standard", "candidate": {"module": "standard", "limits": {"fuel": 20_000}}});
    world.admin.post("/admin/v1/replay", &starved).await.fails(400, "REJECTED_BY_POLICY");
}
