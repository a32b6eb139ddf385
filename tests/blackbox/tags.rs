//! Policies' tags in the accounting files, and usage by tag and period.

use scef_store::{Key, Table};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::world::*;

const USAGE: &str = "/admin/v1/tag-usage";

/// Each total's tag, downlinks and their bytes.
async fn downlinks(world: &World, query: &str) -> Value {
    let totals = world.admin.get_all(&format!("{USAGE}?{query}")).await.unwrap();
    let brief =
        |total: &Value| json!([total["tag"], total["downlink_messages"], total["downlink_bytes"]]);
    totals.iter().map(brief).collect()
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
