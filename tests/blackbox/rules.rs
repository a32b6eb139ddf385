//! The built-in `rules` policy on a host, and the commands that edit it.

use serde_json::{Value, json};

use crate::cli::scef;
use crate::world::*;

const POLICY: &str = "/admin/v1/policies/rules";

fn rules(settings: Value) -> Value {
    json!({"module": "rules", "settings": settings})
}

fn denying(when: &str) -> Value {
    rules(json!({"deny": [{"when": when, "reason": "not this one"}]}))
}

async fn set_table(world: &World, name: &str, rows: Value) {
    let reply = world.admin.put(&format!("/admin/v1/tables/{name}"), &json!({"rows": rows})).await;
    reply.unwrap().success().unwrap();
}

#[tokio::test]
async fn rules_deny_and_limit_by_the_operators_tables() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    set_table(&world, "blocked", json!({})).await;
    set_table(&world, "bundles", json!({DEVICE: 2})).await;
    let settings = json!({
        "deny": [
            {"when": "action == 'downlink' && listed('blocked', device)", "reason": "blocked"},
            {"when": "size > 3", "reason": "{{size}} bytes are too many"},
        ],
        "limits": [{"name": "bundle", "kind": "quota", "direction": "downlink", "per": "device",
            "messages": "lookup('bundles', device)", "period": "month"}],
    });
    world.put_policy("rules", rules(settings)).await.is(201);

    device.send("a").await.is(200);
    let denied = device.send("abcd").await.is(401);
    assert!(denied.body.to_string().contains("4 bytes are too many"), "{}", denied.body);
    set_table(&world, "blocked", json!({DEVICE: true})).await;
    device.send("b").await.is(401);
    set_table(&world, "blocked", json!({})).await;
    device.send("c").await.is(200);
    device.send("d").await.fails(403, "QUOTA_EXCEEDED");
    set_table(&world, "bundles", json!({DEVICE: 3})).await;
    device.send("e").await.is(200);
    assert_eq!(world.received().await, ["a", "c", "e"]);

    world.admin.delete("/admin/v1/tables/bundles").await.is(409);
}

#[tokio::test]
async fn a_rule_that_fails_is_a_fault_and_the_log_says_why() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    for (when, why) in [
        ("action == 'downlink' && int(device) > 0", "deny[0].when failed: `int` got text"),
        ("action == 'downlink' && listed('absent', device)", "there is no table"),
    ] {
        world.put_policy("rules", denying(when)).await.unwrap().success().unwrap();
        let reply = device.send("a").await.fails(503, "POLICY_TRAPPED");
        assert!(!reply.body.to_string().contains(why));

        let id = reply.headers["scef-request-id"].to_str().unwrap();
        let explained = world.admin.get(&format!("/admin/v1/decisions/{id}")).await.is(200);
        assert!(explained.body.to_string().contains(why), "{}", explained.body);
    }
    assert!(world.received().await.is_empty());
}

#[tokio::test]
async fn a_rule_grants_nothing_to_a_partner_that_no_other_policy_authorizes() {
    let world = World::new().await;
    let globex = world.add_partner("globex", json!({})).await;
    world.put_policy("standard", json!({"module": "standard", "partners": ["acme"]})).await.is(200);
    world.put_policy("rules", denying("roaming")).await.is(201);
    world.acme.get(CONFIGURATIONS).await.is(200);
    globex.get("/3gpp-nidd/v1/globex/configurations").await.is(403);
}

/// The stack is small only in Wasm, so this cannot be a test of the plugin's own.
#[tokio::test]
async fn the_deepest_expression_of_each_shape_runs_and_a_deeper_one_is_refused() {
    let world = World::new().await;
    for shape in [
        "(false || true && @)",
        "!(!(@) == true)",
        "[1].all(x, @)",
        "[@].exists(x, x)",
        "{'a': @}.a",
        "dyn(@)",
        "@ == true",
        "false ? false : @",
        "(false || true && 1 < 1 + 1 * size(string(@)) == true)",
    ] {
        let mut when = "'abc'.matches('((a|x)+b)*c')".to_owned();
        loop {
            let reply = world.put_policy("rules", denying(&when)).await.unwrap();
            if reply.status == 400 {
                assert!(reply.body.to_string().contains("nested too deeply"), "{}", reply.body);
                break;
            }
            let answer = world.acme.get(CONFIGURATIONS).await.unwrap();
            assert!(matches!(answer.status.as_u16(), 200 | 403), "{when}: {}", answer.body);
            when = shape.replace('@', &when);
        }
    }
}

#[tokio::test]
async fn a_hundred_rules_fit_the_default_limits() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    let rule = |number| {
        let when =
            format!("action == 'downlink' && device == 'm{number}@acme.example' && size > 1");
        json!({"when": when, "reason": "too large"})
    };
    let deny: Vec<_> = (1..=100).rev().map(rule).collect();
    world.put_policy("rules", rules(json!({"deny": deny}))).await.is(201);
    device.send("a").await.is(200);
    device.send("ab").await.is(401);
}

#[tokio::test]
async fn an_operator_tries_adds_and_removes_rules_with_no_file() {
    let world = World::new().await;
    let run = async |arguments: &str| scef(&world.stage.home.config_path, arguments).await;
    let device = world.attached(DEVICE).await;
    device.send("a").await.is(200);

    let refused = run("rule deny action=='downlnk'").await;
    assert_eq!(refused.code, 3);
    assert!(refused.err.contains("did you mean `downlink`"), "{}", refused.err);
    assert!(refused.err.ends_with("\n  action=='downlnk'\n          ^\n"), "{}", refused.err);

    let replayed = run("rule deny action=='downlink' paused --replay").await.ok();
    assert!(replayed.contains("paused"), "{replayed}");
    assert!(run("rule deny action=='downlink' paused --shadow").await.ok().contains("shadow"));
    assert_eq!(run("rule deny roaming --shadow").await.code, 3);
    device.send("b").await.is(200);
    run("policy promote rules").await.ok();
    device.send("c").await.is(401);

    let again = run("rule deny action=='downlink' paused").await.ok();
    assert_eq!(again, "Policy rules has this rule already.\n");
    run(r#"rule add tags {"when":"roaming","tag":"abroad"}"#).await.ok();
    let listed: Value = serde_json::from_str(&run("rule list --json").await.ok()).unwrap();
    assert_eq!(
        listed[1],
        json!({"list": "tags", "index": 0, "rule": {"when": "roaming", "tag": "abroad"}})
    );
    assert!(run("rule list").await.ok().contains("action=='downlink'  reason: paused"));

    assert_eq!(run("rule remove deny 1").await.code, 1);
    run("rule remove deny 0").await.ok();
    device.send("d").await.is(200);
}

#[tokio::test]
async fn adding_a_rule_changes_nothing_else_of_a_policy_and_no_other_policy() {
    let world = World::new().await;
    let run = async |arguments: &str| scef(&world.stage.home.config_path, arguments).await;
    let rest = json!({"partners": ["acme"], "on_error": "skip", "reuse": true, "before": "standard",
        "limits": {"fuel": 20_000_000}});
    let definition = merged(rules(json!({"Deny": [{"when": "roaming"}]})), rest);
    let before = world.put_policy("rules", definition).await.is(201).body;

    run("rule deny recheck").await.ok();
    let after = world.admin.get(POLICY).await.is(200).body;
    assert_eq!(after["settings"], json!({"Deny": [{"when": "roaming"}, {"when": "recheck"}]}));
    for key in ["module", "partners", "on_error", "reuse", "limits"] {
        assert_eq!(after[key], before[key]);
    }
    assert_eq!(world.admin.get("/admin/v1/policies").await.is(200).body[0]["name"], "rules");

    let refused = run("rule deny roaming --policy standard").await;
    assert!(refused.err.contains("does not run the module `rules`"), "{}", refused.err);
}

#[tokio::test]
async fn the_examples_cases_pass_on_the_built_in_module() {
    let report = scef("none".as_ref(), "policy test examples/rules --module rules").await.ok();
    assert_eq!(report.lines().filter(|line| line.starts_with("ok ")).count(), 6, "{report}");
}
