//! A damaged journal, from the refusal to start to a host that goes on.

use std::fs;
use std::path::Path;

use scef_sim::{Behaviour, Order};
use serde_json::Value;

use crate::archives::{elsewhere, files};
use crate::cli::scef;
use crate::world::*;

/// Copies a host's data as a crash would leave it, and spoils a byte of each of `texts` in the journal.
fn crash_and_damage(world: &World, to: &Path, texts: &[&str]) {
    let from = &world.stage.home.config.data_dir;
    for (path, mut bytes) in files(from) {
        if path.file_name().unwrap().to_str().unwrap().starts_with("journal") {
            for text in texts {
                let place = bytes.windows(text.len()).position(|bytes| bytes == text.as_bytes());
                bytes[place.unwrap()] ^= 0xff;
            }
        }
        let copy = to.join(path.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::write(copy, bytes).unwrap();
    }
}

#[tokio::test]
async fn a_damaged_journal_is_refused_and_a_salvage_keeps_all_but_what_it_names() {
    let mut world = World::new().await;
    let device = world.attached(DEVICE).await;
    world.stage.application.behave(Behaviour::Answer(http::StatusCode::BAD_GATEWAY));
    for text in ["first uplink", "second uplink", "third uplink"] {
        world.order(send(text)).await;
    }
    world.attempt().await;
    world.order(SLEEP).await;
    device.send("first downlink").await.is(201);
    let lost = device.send("second downlink").await.is(201).text("/self").to_owned();
    device.send("third downlink").await.is(201);
    world.settle().await;
    let (folder, config) = elsewhere();
    let data = folder.path().join("data");
    crash_and_damage(&world, &data, &["second uplink", "second downlink"]);

    let damaged = files(&data.join("store"));
    let refusal = scef(&config, "serve").await;
    assert_eq!(refusal.code, 1);
    assert!(refusal.err.contains("journal-0") && refusal.err.contains("scef store check"));
    let check = scef(&config, "store check").await;
    assert_eq!(check.code, 4);
    let id = lost.rsplit('/').next().unwrap();
    for line in [format!("downlink {id} of acme for {DEVICE}"), "1 of the notifications".into()] {
        assert!(check.out.contains(&line), "{}", check.out);
    }
    assert!(files(&data.join("store")) == damaged);

    let report: Value =
        serde_json::from_str(&scef(&config, "store salvage --json").await.ok()).unwrap();
    assert_eq!(report["losses"][0]["packets"][0], id);
    let kept = files(Path::new(report["damaged_files"].as_str().unwrap()));
    assert!(kept.values().eq(damaged.values()));
    assert!(scef(&config, "store salvage").await.ok().ends_with("Nothing was changed.\n"));

    world.stage.home.config.data_dir = data;
    let world = world.restart().await;
    world.stage.application.behave(Behaviour::Answer(http::StatusCode::OK));
    world.pass("1min").await;
    for text in ["first uplink", "third uplink"] {
        assert_eq!(world.notification().await["data"], base64(text));
    }
    world.order(Order::Wake).await;
    assert_eq!(world.received().await, ["first downlink", "third downlink"]);
    world.notification().await;
    let failure = world.notification().await;
    assert_eq!(failure["niddDownlinkDataTransfer"], lost);
    assert!(failure["deliveryStatus"].as_str().unwrap().starts_with("FAILURE"));
    assert!(scef(&config, "store check").await.err.contains("stop the host"));
}

#[tokio::test]
async fn a_check_names_a_configuration_that_is_gone_and_the_packets_that_go_with_it() {
    let world = World::new().await;
    let device = world.configure(DEVICE).await;
    for number in 1..=6 {
        device.send(&format!("downlink {number}")).await.is(201);
    }
    let (folder, config) = elsewhere();
    // With the fourth packet, the configuration becomes a record of its own.
    crash_and_damage(&world, &folder.path().join("data"), &["downlink 4"]);

    let report: Value =
        serde_json::from_str(&scef(&config, "store check --json").await.out).unwrap();
    let loss = &report["losses"][0];
    assert!(device.link.ends_with(loss["configuration"].as_str().unwrap()));
    assert_eq!(loss["is_gone"], true);
    assert_eq!(loss["packets"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn a_configuration_whose_first_commit_is_lost_can_still_be_found() {
    let mut world = World::new().await;
    let device = world.attached(DEVICE).await;
    world.settle().await;
    let (folder, config) = elsewhere();
    let data = folder.path().join("data");
    crash_and_damage(&world, &data, &[DEVICE]);
    scef(&config, "store salvage").await.ok();

    world.stage.home.config.data_dir = data;
    let _world = world.restart().await;
    device.send("a").await.is(200);
}
