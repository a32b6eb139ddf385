//! The operator's tables.

mod api;
mod lookups;
mod rows;
mod storage;
mod supplied;

use scef_admin::client::Reply;
use serde_json::{Value, json};

use crate::world::*;

const BLOCKED: &str = "/admin/v1/tables/blocked";

/// Settings for `rules` that deny a downlink to any device in `table`.
fn blocking(table: &str) -> Value {
    let when = format!("action == 'downlink' && listed('{table}', device)");
    json!({"module": "rules", "settings": {"deny": [{"when": when, "reason": "it is blocked"}]}})
}

async fn put(world: &World, rows: Value) -> anyhow::Result<Reply> {
    world.admin.put(BLOCKED, &json!({"rows": rows})).await
}

async fn patch(world: &World, rows: Value) -> anyhow::Result<Reply> {
    world.admin.patch(BLOCKED, &json!({"rows": rows})).await
}

async fn exported(world: &World) -> Value {
    world.admin.get(&format!("{BLOCKED}/export?format=json")).await.is(200).body["rows"].take()
}
