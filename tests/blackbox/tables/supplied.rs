//! Tables in test cases, scenarios and sandboxes.

use std::fs;
use std::path::Path;

use serde_json::json;

use super::*;
use crate::cli::scef;

const RULES: &str = "/sandbox/v1/rules";

/// Two devices with four downlinks each.
const SCENARIO: &str = r#"
name = "Two meters"
duration = "4h"
fleet = [{ names = "m{n}@acme.example", count = 2, downlink = { size = 8, every = "1h" } }]
"#;

/// Sends a downlink in acme's sandbox, and returns whether the block list refused it.
async fn is_blocked(world: &World, device: &str) -> bool {
    let body = json!({"externalId": device, "notificationDestination": "https://inbox.invalid/"});
    let created = world.acme.post(&format!("/sandbox{CONFIGURATIONS}"), &body).await.is(201);
    let reply = Configured::new(&world.acme, device, &created).send("a").await.unwrap();
    world.acme.delete(created.text("/self")).await.unwrap().success().unwrap();
    reply.body.to_string().contains("it is blocked")
}

#[tokio::test]
async fn a_partners_sandbox_reads_only_the_rows_that_the_partner_supplies() {
    let world = World::new().await;
    let rows = json!({"rows": {DEVICE: "owes", "447700900777": "owes"}});
    world.admin.put("/admin/v1/tables/debtors", &rows).await.is(201);
    world.put_policy("block", blocking("debtors")).await.is(201);

    assert!(!is_blocked(&world, DEVICE).await);
    // The simulated HSS gives this one somebody else's MSISDN.
    assert!(!is_blocked(&world, "447700900777@acme.example").await);
    for path in ["/sandbox/v1", "/sandbox/v1/timeline", "/sandbox/v1/devices"] {
        let shown = world.acme.get(path).await.is(200).body.to_string();
        assert!(!shown.contains("debtors") && !shown.contains("owes"), "{shown}");
    }

    world.acme.put(RULES, &json!({"tables": {"debtors": ["m2@acme.example"]}})).await.is(200);
    assert!(is_blocked(&world, "m2@acme.example").await);
    assert!(!is_blocked(&world, DEVICE).await);
}

#[tokio::test]
async fn a_scenario_brings_its_own_tables() {
    let world = World::new().await;
    put(&world, json!(["m1@acme.example", "m2@acme.example"])).await.is(201);
    world.put_policy("block", blocking("blocked")).await.is(201);

    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: String| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).display().to_string()
    };
    let expecting = |count: u32, tables: &str| {
        let expect = format!("expect = {{ min_refused = {count}, max_refused = {count} }}");
        write("scenario.toml", format!("{SCENARIO}{expect}\n{tables}"))
    };
    let run = async |scenario: String, flags: &str| {
        scef(Path::new("none"), &format!("sandbox run {scenario} {flags}")).await
    };
    let one = "tables.blocked = ['m1@acme.example']";
    let none = write("none.csv", "device\n".into());
    let draft = write("sla.json", sla(json!({})).to_string());

    let hosted = format!("--server {} --partner acme", world.acme.root);
    // The operator's rows are never read.
    run(expecting(0, ""), &hosted).await.ok();
    run(expecting(0, ""), &format!("{hosted} --sla {draft}")).await.ok();
    run(expecting(4, one), &hosted).await.ok();
    run(expecting(0, one), &format!("{hosted} --table blocked={none}")).await.ok();

    let settings = write("rules.json", blocking("blocked")["settings"].to_string());
    let local = format!("--sla {draft} --module plugins/dist/rules.wasm --settings {settings}");
    run(expecting(4, one), &local).await.ok();
}

#[tokio::test]
async fn a_test_case_has_the_files_tables_or_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let cases = folder.path().join("cases.toml");
    let ask = "ask.authorize = { api = 'nidd', action = 'downlink', device = 'm1@acme.example' }";
    let text = format!(
        r#"
        settings.deny = [{{ when = "listed('Blocked', device)", reason = "no" }}]
        tables.Blocked = ["m1@acme.example"]

        [[case]]
        name = "listed"
        {ask}
        expect = "deny"

        [[case]]
        name = "not listed"
        tables.Blocked = {{ "M1@acme.example" = {{ Why = "capitals count" }} }}
        {ask}
        expect = "allow"
        "#
    );
    fs::write(&cases, text).unwrap();
    let test = format!("policy test --module plugins/dist/rules.wasm --cases {}", cases.display());
    scef(Path::new("none"), &test).await.ok();

    let rows = folder.path().join("rows.csv");
    fs::write(&rows, "m2@acme.example\n").unwrap();
    let failed =
        scef(Path::new("none"), &format!("{test} --table Blocked={}", rows.display())).await;
    assert_eq!(failed.code, 4);
    assert!(
        failed.out.contains("looked up \"m1@acme.example\" in Blocked: no such row"),
        "{}",
        failed.out
    );
}
