//! The admin API and `scef table`.

use std::fs;

use http::Method;
use serde_json::json;

use super::*;
use crate::cli::scef;

async fn send(world: &World, headers: &[(&str, &str)], body: &str) -> anyhow::Result<Reply> {
    let request = world.admin.request(Method::PUT, BLOCKED);
    let request =
        headers.iter().fold(request, |request, (name, text)| request.header(*name, *text));
    world.admin.send(request.body(body.to_owned().into())?).await
}

#[tokio::test]
async fn a_table_is_replaced_patched_read_and_deleted() {
    let world = World::new().await;
    patch(&world, json!({"a": 1})).await.is(404);
    assert_eq!(put(&world, json!({"gone": 1})).await.is(201).body["version"], 1);
    put(&world, json!({"a": false, "a/b c": {"x": [1]}, "ab": 2, "b": "3"})).await.is(200);

    let changes = json!({"ab": null, "b": "3", "+447700900123": true, "never": null});
    let patched = patch(&world, changes.clone()).await.is(200).body;
    assert_eq!(
        patched,
        json!({"name": "blocked", "version": 3, "rows": 4, "changed": 2, "warnings": []})
    );
    assert_eq!(patch(&world, changes).await.is(200).body["version"], 3);

    let get = async |path: &str| world.admin.get(&format!("{BLOCKED}{path}")).await;
    assert_eq!(get("/rows/a%2Fb%20c").await.is(200).body["value"], json!({"x": [1]}));
    assert_eq!(get("/rows/%2B447700900123").await.is(200).body["key"], "447700900123");
    get("/rows/ab").await.is(404);
    let first = get("/rows?prefix=a&limit=1").await.is(200);
    assert_eq!(first.body, json!([{"key": "a", "value": false}]));
    let second = world.admin.get(first.next_page().unwrap()).await.is(200);
    assert_eq!((second.text("/0/key"), second.next_page()), ("a/b c", None));
    assert_eq!(get("").await.is(200).headers["etag"], "\"3\"");

    world.admin.delete(BLOCKED).await.is(204);
    assert_eq!(world.admin.get("/admin/v1/tables").await.is(200).body, json!([]));
}

#[tokio::test]
async fn a_change_with_one_mistake_changes_nothing() {
    let world = World::new().await;
    put(&world, json!(["a"])).await.is(201);

    put(&world, json!({"b": 1, "c": null})).await.blames(400, "/rows");
    patch(&world, json!({"a": null, "k".repeat(257): 1})).await.blames(400, "/rows");
    patch(&world, json!({"a": null, "b": "v".repeat(16 << 10)})).await.blames(400, "/rows");
    world.admin.put("/admin/v1/tables/a%20b", &json!({"rows": {}})).await.is(400);

    let csv = ("content-type", "text/csv");
    let refusal = send(&world, &[csv], "b\n4.477E+11\n").await.is(400);
    assert!(refusal.text("/detail").starts_with("rows: line 2: "), "{}", refusal.body);
    send(&world, &[("content-type", "text/csv; headers=no")], "b\n").await.is(400);
    send(&world, &[("content-type", "text/plain")], "b\n").await.is(415);
    send(&world, &[csv, ("if-match", "\"2\"")], "b\n").await.is(412);
    send(&world, &[csv, ("if-none-match", "*")], "b\n").await.is(412);

    assert_eq!(exported(&world).await, json!({"a": true}));
    assert_eq!(storage::records(&world).await, 2);
}

#[tokio::test]
async fn the_number_of_tables_is_bounded() {
    let world = World::new().await;
    let create = async |number: u32| {
        world.admin.put(&format!("/admin/v1/tables/t{number}"), &json!({"rows": {}})).await
    };
    for number in 0..256 {
        create(number).await.is(201);
    }
    assert_eq!(create(256).await.is(409).text("/detail"), "there are 256 tables already");
    create(0).await.is(200);
}

#[tokio::test]
async fn the_command_line_feeds_a_table_from_files_and_exports_it() {
    let world = World::new().await;
    let run = async |arguments: &str| scef(&world.stage.home.config_path, arguments).await;
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("rows.csv").display().to_string();

    fs::write(&file, "Name;MSISDN;Quota\r\n=Pump;+447700900001;5\r\nValve;07700900002;6\r\n")
        .unwrap();
    let set =
        run(&format!("table set blocked {file} --key-column MSISDN --types Quota:number")).await;
    assert!(set.err.starts_with("warning: line 3: the key \"07700900002\""), "{}", set.err);
    assert_eq!(set.ok(), "Table blocked has 2 rows, and is at version 1.\n");
    assert_eq!(
        run("table get blocked 447700900001").await.ok(),
        "{\"Name\":\"=Pump\",\"Quota\":5}\n"
    );

    let before = exported(&world).await;
    fs::write(&file, run("table export blocked").await.ok()).unwrap();
    run(&format!("table set blocked {file} -m again")).await.ok();
    assert_eq!(exported(&world).await, before);
    assert!(run("table show blocked").await.ok().contains("again"));

    run("table add blocked a b --value 7").await.ok();
    let removed = run(&format!("table remove blocked a --file {file}")).await.ok();
    assert!(removed.starts_with("Changed 3 rows."), "{removed}");
    assert_eq!(run("table rows blocked").await.ok(), "KEY  VALUE\nb    7\n");
    assert_eq!(run("table get blocked a").await.code, 3);
    assert!(run("table list").await.ok().contains("blocked"));
    run("table delete blocked").await.ok();
}
