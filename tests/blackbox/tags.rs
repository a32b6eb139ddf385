//! Policies' tags in the accounting files, and usage by tag and period.

use scef_store::{Key, Table};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::cli::scef;
use crate::world::*;

const USAGE: &str = "/admin/v1/tag-usage";

/// The first downlink of each day is in the bundle, and the others are tagged.
async fn tiered(tag: &str) -> World {
    let overage = json!({"kind": "rate", "messages": 100, "window": "1h", "tag": tag});
    let bundle = json!({
        "kind": "quota", "direction": "downlink", "per": "device", "messages": 1, "period": "day",
        "then": overage,
    });
    World::with_sla(json!({"limits": [bundle]})).await
}

/// Each total's tag, downlinks and their bytes.
async fn downlinks(world: &World, query: &str) -> Value {
    let totals = world.admin.get_all(&format!("{USAGE}?{query}")).await.unwrap();
    let brief =
        |total: &Value| json!([total["tag"], total["downlink_messages"], total["downlink_bytes"]]);
    totals.iter().map(brief).collect()
}

#[tokio::test]
async fn a_tiers_tag_is_in_the_files_and_in_the_totals_of_its_days() {
    let tag = r#"=1+1,"over"/ü"#;
    let world = tiered(tag).await;
    let device = world.attached(DEVICE).await;
    device.send("a").await.is(200);
    device.send("bb").await.is(200);
    world.order(send("up")).await;
    let world = world.restart().await;
    // It is a quarter past midnight in Berlin.
    world.pass("23h 15m").await;
    device.send("cccc").await.is(200);

    assert_eq!(downlinks(&world, "").await, json!([[tag, 2, 6], [null, 1, 1]]));
    let berlin = "time_zone=Europe/Berlin";
    assert_eq!(
        downlinks(&world, &format!("period=2030-01-02&{berlin}")).await,
        json!([[tag, 1, 4]])
    );
    assert_eq!(downlinks(&world, "period=2030-01-02").await, json!([]));
    let first_page = world.admin.get(&format!("{USAGE}/acme?limit=1")).await.is(200);
    let next = first_page.headers["link"].to_str().unwrap().split(['<', '>']).nth(1).unwrap();
    let untagged = json!({
        "partner": "acme", "tag": null, "start": "2030-01-01T00:00:00Z", "end": "2030-02-01T00:00:00Z",
        "downlink_messages": 1, "downlink_bytes": 1, "uplink_messages": 1, "uplink_bytes": 2,
    });
    assert_eq!(world.admin.get(next).await.is(200).body, json!([untagged]));

    let command = "usage acme --from 2030-01-02 --to 2030-01 --time-zone Europe/Berlin";
    let table = scef(&world.stage.home.config_path, command).await.ok();
    let row = Vec::from_iter(table.lines().nth(1).unwrap().split_whitespace());
    assert_eq!(row, ["acme", tag, "1", "4", "0", "0"]);

    let file = world.stage.home.config.data_dir.join("accounting/0000000000.jsonl");
    let lines = std::fs::read_to_string(file).unwrap();
    let tags = |line| serde_json::from_str::<Value>(line).unwrap().get("tags").cloned();
    assert_eq!(Vec::from_iter(lines.lines().filter_map(tags)), [json!([tag])]);
}

#[tokio::test]
async fn a_partner_reads_only_its_own_totals() {
    let world = World::new().await;
    let beta = world.add_partner("beta", json!({})).await;
    world.attached(DEVICE).await.send("a").await.is(200);
    let all = world.admin.get(USAGE).await.is(200).body;

    assert_eq!(all[0]["downlink_bytes"], 1);
    assert_eq!(world.acme.get("/usage/v1/acme/tags").await.is(200).body, all);
    assert_eq!(beta.get("/usage/v1/beta/tags?after=a").await.is(200).body, json!([]));
    beta.get("/usage/v1/acme/tags").await.is(403);
    beta.get("/usage/v1/beta/tags?period=soon").await.is(400);
}

#[tokio::test]
async fn totals_are_deleted_only_once_they_cannot_be_asked_for() {
    let world = World::new().await;
    world.attached(DEVICE).await.send("a").await.is(200);
    world.stage.home.host.wait_until_idle().await.unwrap();
    world.pass("430d").await;
    assert_eq!(downlinks(&world, "period=2030-01").await, json!([[null, 1, 1]]));

    world.pass("1d").await;
    world.admin.get(&format!("{USAGE}?period=2030-01")).await.is(400);
    let store = world.stage.home.host.store();
    assert_eq!(store.all::<IgnoredAny>(&Key::new(Table::TagTotal)).await.unwrap().len(), 0);
}
