//! Subjects that are large enough to be stored in pieces.

use scef_core::format::Format;
use scef_core::settings::Settings;
use scef_engine::{Engine, Overload, Parts};
use scef_store::{Key, Table};
use scef_t8::Apis;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::group_costs::rig::{Rig, rules};
use crate::networks::nidd_only;
use crate::world::*;

const SUBSCRIPTIONS: &str = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions";
const TRANSACTIONS: &str = "/3gpp-pfd-management/v1/acme/transactions";

async fn pieces(world: &World) -> usize {
    world.settle().await;
    let store = world.stage.home.host.store();
    store.all::<IgnoredAny>(&Key::new(Table::Piece)).await.unwrap().len()
}

/// Restarts the host, so that it has no subject in memory, and checks that `path` reads as before.
async fn restart_and_compare(world: World, path: &str) -> (World, Value) {
    let before = world.acme.get(path).await.is(200).body;
    let world = world.restart().await;
    assert_eq!(world.acme.get(path).await.is(200).body, before);
    (world, before)
}

#[tokio::test]
async fn a_long_buffer_is_listed_and_delivered_in_order_after_a_restart() {
    let world = World::new().await;
    let meter = world.configure(DEVICE).await;
    let mut links = Vec::new();
    for data in "abcdefgh".chars() {
        links.push(meter.send(&data.to_string()).await.is(201).text("/self").to_owned());
    }
    world.acme.delete(&links[1]).await.is(204);
    world.acme.put(&links[2], &meter.transfer("C", json!({}))).await.is(200);
    world.acme.patch(&links[6], &json!({"priority": 1})).await.is(200);
    assert_eq!(pieces(&world).await, 8);

    let (world, listed) = restart_and_compare(world, CONFIGURATIONS).await;
    assert_eq!(listed[0]["niddDownlinkDataTransfers"].as_array().unwrap().len(), 7);
    let devices = world.admin.get("/admin/v1/partners/acme/devices").await.is(200).body;
    assert_eq!(devices.as_array().unwrap().len(), 1, "{devices}");
    world.order(ATTACH).await;
    assert_eq!(world.received().await, ["g", "a", "C", "d", "e", "f", "h"]);
    assert_eq!(pieces(&world).await, 0);
}

#[tokio::test]
async fn cp_sets_keep_their_ids_across_a_restart_and_leave_nothing() {
    let world = World::new().await;
    let info = |days: std::ops::Range<u32>| {
        let set = |day| {
            let end = world.after(&format!("{day}d"));
            let id = format!("s{day}");
            (id.clone(), json!({"setId": id, "periodicTime": 60, "validityTime": end}))
        };
        json!({"externalId": DEVICE, "cpParameterSets": days.map(set).collect::<Value>()})
    };
    let later = info(4..8);
    let earlier = info(1..4);
    world.acme.post(SUBSCRIPTIONS, &later).await.is(201);
    world.acme.post(SUBSCRIPTIONS, &earlier).await.is(201);
    assert_eq!(pieces(&world).await, 9);

    let (world, listed) = restart_and_compare(world, SUBSCRIPTIONS).await;
    assert_eq!(listed.as_array().unwrap().len(), 2);
    world.acme.delete(&format!("{SUBSCRIPTIONS}?externalId={DEVICE}")).await.is(204);
    assert_eq!(pieces(&world).await, 0);
    // The claims on the ids were given up too.
    world.acme.post(SUBSCRIPTIONS, &earlier).await.is(201);
}

#[tokio::test]
async fn pfds_keep_their_names_across_a_restart_and_leave_nothing() {
    let world = World::with_sla(json!({"applications": {"a": "1", "b": "2", "c": "3"}})).await;
    let application = |id: &str, url: &str| json!({"externalAppId": id, "pfds": {"p": {"pfdId": "p", "urls": [url]}}});
    let first = json!({"pfdDatas": {"a": application("a", "x"), "b": application("b", "x")}});
    let link = world.acme.post(TRANSACTIONS, &first).await.is(201).text("/self").to_owned();
    let patch =
        json!({"pfdDatas": {"a": null, "b": application("b", "y"), "c": application("c", "z")}});
    world.acme.patch(&link, &patch).await.is(200);
    assert_eq!(pieces(&world).await, 3);

    let (world, _) = restart_and_compare(world, TRANSACTIONS).await;
    let second = json!({"pfdDatas": {"c": application("c", "x")}});
    let refused = world.acme.post(TRANSACTIONS, &second).await.is(500);
    assert_eq!(refused.body[0]["failureCode"], "APP_ID_DUPLICATED");
    world.acme.delete(&link).await.is(204);
    assert_eq!(pieces(&world).await, 0);
    world.acme.post(TRANSACTIONS, &second).await.is(201);
}

/// Buffers one more packet for the group's one member.
async fn buffer(rig: &Rig) {
    rig.send().await;
    rig.settle().await;
}

#[tokio::test]
async fn a_store_of_format_1_has_no_pieces_until_it_is_raised() {
    let rig = Rig::new(&rules().await, 1, Format::One).await;
    for _ in 0..8 {
        buffer(&rig).await;
    }
    assert_eq!(rig.counting.formats(Table::Device).await, [1]);
    assert!(rig.counting.formats(Table::Piece).await.is_empty());

    rig.store.raise_format().await.unwrap();
    buffer(&rig).await;
    assert_eq!(rig.counting.formats(Table::Device).await, [2]);
    assert_eq!(rig.counting.formats(Table::Piece).await, [2; 10]);
    rig.attach(0..1).await;
    assert_eq!(rig.successes(), [[true]; 9]);
}

#[tokio::test]
async fn a_host_does_not_use_its_copy_of_a_device_that_another_has_changed() {
    let mut rig = Rig::new(&rules().await, 1, Format::Two).await;
    let engine = Engine::new(Parts {
        live: true,
        settings: Settings::default(),
        overload: Overload::default(),
        clock: rig.apis.engine.clock().clone(),
        store: rig.store.clone(),
        rule_source: rig.peers.clone(),
        notifier: rig.peers.clone(),
    });
    let mut other = Apis::new(engine, nidd_only(rig.peers.clone(), None));
    for _ in 0..12 {
        buffer(&rig).await;
        std::mem::swap(&mut rig.apis, &mut other);
    }
    rig.attach(0..1).await;
    assert_eq!(rig.successes(), [[true]; 12]);
}
