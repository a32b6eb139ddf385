//! Backup, export and import, and data from a newer version.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use scef_sim::Order;
use serde_json::json;

use crate::cli::scef;
use crate::guests;
use crate::limits::limit;
use crate::world::*;

pub fn files(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let contents = |path: PathBuf| match path.is_dir() {
        true => files(&path),
        false => BTreeMap::from([(path.clone(), fs::read(path).unwrap())]),
    };
    entries.flat_map(contents).collect()
}

/// A configuration whose `data_dir` is `data` beside it.
pub fn elsewhere() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scef.toml");
    fs::write(&path, "t8.listen = \"127.0.0.1:0\"\nadmin.listen = \"127.0.0.1:0\"").unwrap();
    (folder, path)
}

#[tokio::test]
async fn a_backup_of_a_running_host_is_restored_whole_and_exports_as_it_was() {
    let mut world = World::with_sla(json!({"limits": [limit("quota", "device", 2, "24h")]})).await;
    let module = world.admin.upload(guests::authorizer("")).await.is(201);
    world.put_policy("own", json!({"module": module.text("/digest")})).await.is(201);
    let device = world.attached(DEVICE).await;
    world.order(SLEEP).await;
    device.send("a").await.is(201);
    let (folder, config) = elsewhere();
    let [backup, export] =
        ["backup", "export"].map(|name| folder.path().join(name).display().to_string());
    let wrote = scef(&world.stage.home.config_path, &format!("backup {backup}")).await.ok();
    assert!(wrote.ends_with("and 2 modules.\n"), "{wrote}");
    device.send("b").await.is(201);

    scef(&config, &format!("restore {backup}")).await.ok();
    scef(&config, &format!("export {export}")).await.ok();
    assert!(fs::read(&backup).unwrap() == fs::read(&export).unwrap());
    assert!(scef(&config, &format!("import {backup}")).await.err.contains("only into an empty"));

    world.stage.home.config.data_dir = folder.path().join("data");
    let world = world.restart().await;
    world.order(Order::Wake).await;
    assert_eq!(world.received().await, ["a"]);
    device.send("cd").await.fails(403, "QUOTA_EXCEEDED");
    device.send("c").await.is(200);
    assert!(scef(&config, &format!("export {export}")).await.err.contains("another process"));
}

#[tokio::test]
async fn an_archive_that_is_cut_changed_or_newer_imports_nothing() {
    let (world, (folder, config)) = (World::new().await, elsewhere());
    let whole = world.admin.get("/admin/v1/backup").await.is(200).text("").to_owned();
    let lines: Vec<_> = whole.split_inclusive('\n').collect();
    for (text, words) in [
        (lines[..lines.len() - 1].concat(), "cut short"),
        ([&lines[..2], &lines[3..]].concat().concat(), "has been changed"),
        (whole.clone() + lines[1], "has been changed"),
        (whole.replacen("\"format\":2", "\"format\":3", 1), "upgrade scef"),
        (whole.replacen("\"version\":1", "\"version\":2", 1), "upgrade scef"),
        ("{}\n".to_owned(), "not an archive"),
    ] {
        let path = folder.path().join("archive");
        fs::write(&path, text).unwrap();
        let run = scef(&config, &format!("import {}", path.display())).await;
        assert!(run.code == 1 && run.err.contains(words), "{}", run.err);
        assert!(!folder.path().join("data").exists());
    }
}

#[tokio::test]
async fn data_from_a_newer_version_is_refused_untouched() {
    let (world, (folder, config)) = (World::new().await, elsewhere());
    let archive = folder.path().join("archive").display().to_string();
    scef(&world.stage.home.config_path, &format!("backup {archive}")).await.ok();
    scef(&config, &format!("import {archive}")).await.ok();
    fs::write(folder.path().join("data/FORMAT"), "3\n").unwrap();
    let before = files(folder.path());
    for command in ["serve".to_owned(), format!("export {archive}"), format!("import {archive}")] {
        let run = scef(&config, &command).await;
        assert!(run.code == 1 && run.err.contains("format 3"), "{}", run.err);
    }
    assert!(files(folder.path()) == before);
}

#[tokio::test]
async fn a_notification_after_a_restore_does_not_pass_for_one_from_before_it() {
    let (mut world, (folder, config)) = (World::new().await, elsewhere());
    world.attached(DEVICE).await;
    let archive = folder.path().join("archive").display().to_string();
    scef(&world.stage.home.config_path, &format!("backup {archive}")).await.ok();
    scef(&config, &format!("restore {archive}")).await.ok();
    world.order(send("a")).await;
    let first = world.attempt().await;
    world.pass("1s").await;

    world.stage.home.config.data_dir = folder.path().join("data");
    let world = world.restart().await;
    world.order(send("b")).await;
    assert_ne!(world.attempt().await.id, first.id);
}
