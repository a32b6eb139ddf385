//! What tables keep in the store.

use scef_store::{Commit, Key, Table};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::*;
use crate::archives::elsewhere;
use crate::cli::scef;

async fn keys(world: &World, table: Table) -> Vec<Key> {
    let store = world.stage.home.host.store();
    let records = store.scan::<IgnoredAny>(&Key::new(table), None, usize::MAX).await.unwrap();
    records.into_iter().map(|(key, _)| key).collect()
}

/// The number of records that are about tables.
pub(super) async fn records(world: &World) -> usize {
    keys(world, Table::TableHead).await.len() + keys(world, Table::TableRows).await.len()
}

/// Rows that fill three parts.
fn large(letter: &str) -> Value {
    (0..1200).map(|number| (format!("m{number}"), json!(letter.repeat(1000)))).collect()
}

#[tokio::test]
async fn a_patch_stores_only_what_changed_and_a_replacement_leaves_nothing_behind() {
    let world = World::new().await;
    put(&world, large("a")).await.is(201);
    let written = || world.stage.home.host.store().io_stats().written;
    let before = written();
    let mut rows = merged(large("a"), json!({"m7": 7}));
    assert_eq!(patch(&world, rows.clone()).await.is(200).body["changed"], 1);
    assert!(written() - before < 2000, "{}", written() - before);

    patch(&world, json!({"m8": null})).await.is(200);
    rows.as_object_mut().unwrap().remove("m8");
    let world = world.restart().await;
    assert_eq!(exported(&world).await, rows);
    assert_eq!(records(&world).await, 1 + 3 + 2);

    put(&world, json!(["a"])).await.is(200);
    assert_eq!(records(&world).await, 2);
    world.admin.delete(BLOCKED).await.is(204);
    assert_eq!(records(&world).await, 0);
}

#[tokio::test]
async fn patches_are_folded_together_once_they_outweigh_the_table() {
    let world = World::new().await;
    put(&world, json!({})).await.is(201);
    for round in 0..60 {
        patch(&world, json!({"big": round.to_string().repeat(4000), round.to_string(): 1}))
            .await
            .is(200);
    }
    world.stage.home.host.registry().tidy_tables().await;
    assert!(records(&world).await < 20);

    let rows = exported(&world).await;
    assert_eq!(rows.as_object().unwrap().len(), 61);
    let world = world.restart().await;
    assert_eq!(exported(&world).await, rows);
    assert_eq!(world.admin.get(BLOCKED).await.is(200).body["version"], 61);
}

#[tokio::test]
async fn a_replacement_that_stops_part_way_leaves_the_old_rows_and_is_cleared_away() {
    let world = World::new().await;
    put(&world, json!(["old"])).await.is(201);
    let change = scef_control::TableChange {
        name: "blocked".parse().unwrap(),
        note: Default::default(),
        check_version: Box::new(|_| Ok(())),
    };
    let rows = serde_json::from_value(large("a")).unwrap();
    let first_part = async {
        while keys(&world, Table::TableRows).await.len() < 2 {
            tokio::task::yield_now().await;
        }
    };
    tokio::select! {
        biased;
        () = first_part => {}
        _ = world.stage.home.host.registry().replace_table(change, rows) => panic!("it finished"),
    }
    assert!(records(&world).await > 2);

    let world = world.restart().await;
    assert_eq!(exported(&world).await, json!({"old": true}));
    assert_eq!(records(&world).await, 2);
}

#[tokio::test]
async fn a_backup_has_the_tables() {
    let mut world = World::new().await;
    put(&world, large("a")).await.is(201);
    patch(&world, json!({"m1": null, "new": 1})).await.is(200);
    let rows = exported(&world).await;

    let (folder, config) = elsewhere();
    let archive = folder.path().join("backup").display().to_string();
    scef(&world.stage.home.config_path, &format!("backup {archive}")).await.ok();
    scef(&config, &format!("restore {archive}")).await.ok();
    scef(&config, "store check").await.ok();
    world.stage.home.config.data_dir = folder.path().join("data");
    assert_eq!(exported(&world.restart().await).await, rows);
}

#[tokio::test]
async fn a_table_that_has_lost_rows_fails_closed_until_it_is_replaced() {
    let world = World::new().await;
    put(&world, large("a")).await.is(201);
    world.put_policy("block", blocking("blocked")).await.is(201);
    let device = world.configure(DEVICE).await;
    let store = world.stage.home.host.store();
    let mut commit = Commit::default();
    commit.delete(keys(&world, Table::TableRows).await.remove(1), scef_store::Expect::Anything);
    store.commit(commit).await.unwrap();
    assert_eq!(scef_control::damaged_tables(store).await.unwrap()[0].as_str(), "blocked");

    let world = world.restart().await;
    assert_eq!(world.admin.get(BLOCKED).await.is(200).body["damaged"], true);
    assert!(device.send("a").await.unwrap().status.is_server_error());
    patch(&world, json!({"a": 1})).await.is(409);

    put(&world, json!([])).await.is(200);
    device.send("a").await.is(201);
    assert_eq!(records(&world).await, 1);
}
