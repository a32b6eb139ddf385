//! Shadow, canary, promotion and history.

use http::Method;
use scef_admin::client::Reply;
use serde_json::{Value, json};

use crate::cli::scef;
use crate::guests::{authorizer, metering};
use crate::world::*;

const POLICY: &str = "/admin/v1/policies/rule";
const ROLLOUT: &str = "/admin/v1/policies/rule/rollout";

fn barring(partners: &[&str]) -> Value {
    json!({"module": "barring", "settings": {"partners": partners}})
}

async fn try_out(world: &World, candidate: Value, canary: Value) -> anyhow::Result<Reply> {
    world.admin.put(ROLLOUT, &json!({"candidate": candidate, "canary": canary})).await
}

async fn history(world: &World) -> Vec<Value> {
    world.admin.get(&format!("{POLICY}/history")).await.is(200).body.as_array().unwrap().clone()
}

/// The reason that the host gave itself.
async fn rolled_back(world: &World) -> String {
    eventually(async { while world.admin.get(ROLLOUT).await.unwrap().status == 200 {} }).await;
    let last = history(world).await.pop().unwrap();
    assert_eq!((&last["action"], &last["author"]), (&json!("withdraw"), &json!("scef")));
    last["reason"].as_str().unwrap().to_owned()
}

async fn limiting(world: &World, limit: u32) -> Value {
    let digest = world.admin.upload(metering(limit)).await.is(201).body["digest"].clone();
    json!({"module": digest})
}

#[tokio::test]
async fn a_shadow_changes_no_answer_and_its_disagreements_are_counted_and_sampled() {
    let world = World::new().await;
    let globex = world.add_partner("globex", json!({})).await;
    let device = world.attached(DEVICE).await;
    try_out(&world, barring(&["acme"]), Value::Null).await.is(201);
    let id = device.send("a").await.is(200).headers["scef-request-id"].clone();
    globex.get("/3gpp-nidd/v1/globex/configurations").await.is(200);

    let tally = world.admin.get(ROLLOUT).await.is(200).body["tally"].clone();
    let counts = ["decisions", "disagreements", "added_denials", "faults"].map(|it| &tally[it]);
    assert_eq!(json!(counts), json!([2, 1, 1, 0]));
    let sample = &tally["samples"][0];
    assert_eq!(sample["id"], id.to_str().unwrap());
    assert_eq!(
        json!([sample["was"], sample["candidate"]]),
        json!(["allow", {"deny": "acme is barred"}])
    );
}

#[tokio::test]
async fn a_shadow_charges_no_meter() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    try_out(&world, limiting(&world, 1).await, Value::Null).await.is(201);
    for _ in 0..2 {
        device.send("a").await.is(200);
    }
    assert_eq!(world.admin.get(ROLLOUT).await.is(200).body["tally"]["disagreements"], 2);
    world.admin.post(&format!("{POLICY}/promote"), &json!({})).await.is(200);
    device.send("a").await.is(200);
    device.send("a").await.fails(403, "QUOTA_EXCEEDED");
}

#[tokio::test]
async fn a_canary_for_named_partners_resumes_after_a_restart_and_is_promoted_and_rolled_back() {
    let world = World::new().await;
    let globex = world.add_partner("globex", json!({})).await;
    world.put_policy("rule", barring(&[])).await.is(201);
    try_out(&world, barring(&["acme", "globex"]), Value::Null).await.is(201);
    try_out(&world, Value::Null, json!({"partners": ["acme"], "max_denial_percent": 100}))
        .await
        .is(200);
    let world = world.restart().await;
    let statuses = async || {
        let theirs = globex.get("/3gpp-nidd/v1/globex/configurations").await.unwrap();
        [world.acme.get(CONFIGURATIONS).await.unwrap().status.as_u16(), theirs.status.as_u16()]
    };
    assert_eq!(statuses().await, [403, 200]);
    world
        .admin
        .post(&format!("{POLICY}/promote?author=ops&reason=it%20held"), &json!({}))
        .await
        .is(200);
    assert_eq!(statuses().await, [403, 403]);
    world.admin.post(&format!("{POLICY}/rollback"), &json!({})).await.is(200);
    assert_eq!(statuses().await, [200, 200]);

    let history = history(&world).await;
    let deeds: Vec<_> = history.iter().map(|it| json!([it["action"], it["revision"]])).collect();
    assert_eq!(
        json!(deeds),
        json!([["set", 1], ["shadow", 2], ["canary", 2], ["promote", 2], ["rollback", 1]])
    );
    assert_eq!(
        json!([history[3]["author"], history[3]["reason"], history[3]["at"]]),
        json!(["ops", "it held", "2030-01-01T00:00:00Z"])
    );
}

#[tokio::test]
async fn a_share_of_devices_is_stable_and_only_grows() {
    let world = World::new().await;
    let mut links = Vec::new();
    for number in 0..60 {
        links.push(world.configure(&format!("m{number}@acme.example")).await.link);
    }
    let chosen = async |percent: u32| {
        let canary = json!({"percent": percent, "max_denial_percent": 100});
        try_out(&world, barring(&["acme"]), canary).await.unwrap().success().unwrap();
        let mut chosen = Vec::new();
        for link in &links {
            chosen.extend((world.acme.get(link).await.unwrap().status == 403).then_some(link));
        }
        chosen
    };
    let (quarter, again, half) = (chosen(25).await, chosen(25).await, chosen(50).await);
    assert_eq!(quarter, again);
    assert!(quarter.iter().all(|link| half.contains(link)));
    assert!(
        (5..25).contains(&quarter.len()) && (20..40).contains(&half.len()),
        "{quarter:?} {half:?}"
    );
    assert_eq!(chosen(100).await.len(), 60);
}

#[tokio::test]
async fn a_trapping_canary_rolls_back_by_itself_even_if_its_faults_are_skipped() {
    let world = World::new().await;
    let digest = world.admin.upload(authorizer("unreachable")).await.is(201).body["digest"].clone();
    for (on_error, status) in [("deny", 503), ("skip", 200)] {
        try_out(
            &world,
            json!({"module": digest, "on_error": on_error}),
            json!({"partners": ["acme"]}),
        )
        .await
        .is(201);
        world.acme.get(CONFIGURATIONS).await.is(status);
        assert_eq!(world.admin.get(ROLLOUT).await.is(200).body["tally"]["faults"], 1);
        world.acme.get(CONFIGURATIONS).await.is(status);
        assert_eq!(rolled_back(&world).await, "2 faults in 2 decisions passed the limit of 1%");
        world.acme.get(CONFIGURATIONS).await.is(200);
    }
}

#[tokio::test]
async fn a_canary_rolls_back_for_the_denials_that_it_adds_and_not_for_those_there_already() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    let strict = json!({"partners": ["acme"], "max_denial_percent": 0});
    try_out(&world, barring(&[]), strict.clone()).await.is(201);
    world.try_configure("m1@elsewhere.example", json!({})).await.is(403);
    assert_eq!(world.admin.get(ROLLOUT).await.is(200).body["tally"]["added_denials"], 0);

    try_out(&world, barring(&["acme"]), strict.clone()).await.is(200);
    device.send("a").await.is(401);
    assert!(rolled_back(&world).await.starts_with("1 added denials"));

    try_out(&world, limiting(&world, 1).await, strict).await.is(201);
    device.send("a").await.is(200);
    device.send("a").await.fails(403, "QUOTA_EXCEEDED");
    assert!(rolled_back(&world).await.starts_with("1 added denials"));
    device.send("a").await.is(200);
}

#[tokio::test]
async fn a_rollout_is_checked_like_a_revision_and_stands_alone() {
    let world = World::new().await;
    let bad_settings = json!({"module": "barring", "settings": {"partner": []}});
    try_out(&world, bad_settings, Value::Null).await.fails(400, "REJECTED_BY_POLICY");
    for canary in [
        json!({}),
        json!({"percent": 101}),
        json!({"partners": ["acmee"]}),
        json!({"percent": 1, "min_decisions": 0}),
    ] {
        assert!(
            try_out(&world, barring(&[]), canary)
                .await
                .is(400)
                .text("/detail")
                .starts_with("canary")
        );
    }
    try_out(&world, Value::Null, Value::Null).await.is(400);
    world.admin.post(&format!("{POLICY}/promote"), &json!({})).await.is(404);

    try_out(&world, json!({"module": "standard"}), Value::Null).await.is(201);
    world.put_policy("rule", barring(&[])).await.is(409);
    world
        .admin
        .put("/admin/v1/policies/other/rollout", &json!({"candidate": barring(&[])}))
        .await
        .is(409);
    world.admin.delete("/admin/v1/policies/standard").await.is(204);
    world.set_sla(json!({"apis": 7})).await.fails(400, "REJECTED_BY_POLICY");
    world.admin.post(&format!("{POLICY}/rollback"), &json!({})).await.is(204);
    world.admin.get(ROLLOUT).await.is(404);
}

#[tokio::test]
async fn an_edit_that_was_meant_for_an_older_version_is_refused() {
    let world = World::new().await;
    let guarded = async |method, path: &str, header, tag: &str, body: Value| {
        let request = world.admin.request(method, path).header("content-type", "application/json");
        world.admin.send(request.header(header, tag).body(body.to_string().into()).unwrap()).await
    };
    let tag = |reply: Reply| reply.headers["etag"].to_str().unwrap().to_owned();
    let first = tag(guarded(Method::PUT, POLICY, "if-none-match", "*", barring(&[])).await.is(201));
    guarded(Method::PUT, POLICY, "if-none-match", "*", barring(&["a"])).await.is(412);
    guarded(Method::PUT, POLICY, "if-match", &first, barring(&["a"])).await.is(200);
    guarded(Method::PUT, POLICY, "if-match", &first, barring(&["b"])).await.is(412);
    guarded(Method::DELETE, POLICY, "if-match", &first, json!({})).await.is(412);

    let seen = tag(try_out(&world, barring(&["c"]), Value::Null).await.is(201));
    try_out(&world, barring(&["d"]), Value::Null).await.is(200);
    guarded(Method::POST, &format!("{POLICY}/promote"), "if-match", &seen, json!({})).await.is(412);

    let partner = "/admin/v1/partners/acme";
    let seen = tag(world.admin.get(partner).await.is(200));
    guarded(Method::PUT, partner, "if-match", &seen, json!({"sla": sla(json!({"priority": 1}))}))
        .await
        .is(200);
    guarded(Method::PUT, partner, "if-match", &seen, json!({"sla": sla(json!({}))})).await.is(412);
}

#[tokio::test]
async fn a_rollback_that_was_meant_for_a_candidate_never_undoes_the_revision_in_force() {
    let world = World::new().await;
    let run = async |arguments: &str| scef(&world.stage.home.config_path, arguments).await;
    for settings in [barring(&[]), barring(&["a"])] {
        world.put_policy("rule", settings).await.unwrap().success().unwrap();
    }
    let candidate = merged(barring(&["b"]), json!({"before": "standard"}));
    try_out(&world, candidate, json!({"percent": 1, "max_denial_percent": 70})).await.is(201);
    run("policy canary rule --percent 2").await.ok();
    assert!(run("policy status rule").await.ok().contains("max denial percent  70"));
    world.admin.delete("/admin/v1/policies/standard").await.is(409);

    assert_eq!(
        run("policy rollback rule --if-match 3 -m bad").await.ok(),
        "Withdrew candidate 3. Policy rule is at revision 2.\n"
    );
    for again in ["policy rollback rule --if-match 3", "policy withdraw rule"] {
        assert_eq!(run(again).await.code, 3);
    }
    assert!(run("policy status rule").await.err.ends_with("withdrawn: bad\n"));
}
