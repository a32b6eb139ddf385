//! Bounded admission: TS 23.682 clause 5.13.2, note 5.

use std::time::Duration;

use futures_util::FutureExt;
use scef_admin::client::{ApiClient, Reply};
use scef_engine::{Overload, Permit};
use scef_sim::Behaviour;
use serde_json::json;
use tokio::task::JoinHandle;

use crate::world::*;

async fn crowded() -> World {
    World::with(json!({}), |config| {
        config.overload = Overload { max_requests: 2, max_waiting: 2, ..Overload::default() }
    })
    .await
}

/// Holds a place, as a slow request of the partner's would.
async fn occupy(world: &World, partner: &str) -> Permit {
    let engine = &world.stage.home.host.engine;
    let caller = engine.caller(partner.parse().unwrap(), scef_engine::new_request_id()).unwrap();
    engine.admit(&caller, scef_core::api::Procedure::Cp).await.unwrap()
}

fn list(client: &ApiClient, partner: &str) -> JoinHandle<anyhow::Result<Reply>> {
    let (client, path) = (client.clone(), CONFIGURATIONS.replace("acme", partner));
    tokio::spawn(async move { client.get(&path).await })
}

async fn until_waiting(world: &World, count: usize) {
    eventually(async {
        while world.stage.home.host.engine.load().1 != count {
            tokio::task::yield_now().await;
        }
    })
    .await;
}

#[tokio::test]
async fn when_it_is_full_the_higher_rank_is_served_and_the_lowest_is_told_to_come_back() {
    let world = crowded().await;
    let mut clients = Vec::new();
    for (partner, priority) in [("low", 1), ("middle", 5), ("high", 9), ("other", 0)] {
        clients.push(world.add_partner(partner, json!({"priority": priority})).await);
    }
    let (first, _second) = (occupy(&world, "acme").await, occupy(&world, "other").await);
    let (low, middle) = (list(&clients[0], "low"), list(&clients[1], "middle"));
    until_waiting(&world, 2).await;
    let mut high = Box::pin(occupy(&world, "high"));
    assert!((&mut high).now_or_never().is_none());

    let refusal = low.await.unwrap().fails(503, "NF_CONGESTION");
    assert_eq!(refusal.headers["retry-after"], "1");
    assert_eq!(refusal.text("/detail"), "the SCEF is overloaded", "the rank stays in the host");
    drop(first);
    let high = high.await;
    assert_eq!(world.stage.home.host.engine.load(), (2, 1));
    drop(high);
    middle.await.unwrap().is(200);
}

#[tokio::test]
async fn a_noisy_partner_of_the_highest_rank_leaves_room_for_the_others() {
    let world = crowded().await;
    let noisy = world.add_partner("noisy", json!({"priority": 255})).await;
    let _slow = occupy(&world, "noisy").await;
    let waiting = list(&noisy, "noisy");
    until_waiting(&world, 1).await;
    list(&noisy, "noisy").await.unwrap().is(503);
    world.acme.get(CONFIGURATIONS).await.is(200);
    world.stage.clock.advance(Duration::from_secs(1));
    waiting.await.unwrap().is(503);
}

#[tokio::test]
async fn a_callback_that_never_answers_holds_up_nobody_else() {
    let world =
        World::with(json!({}), |config| config.nidd.retries.timeout = Duration::from_secs(600))
            .await;
    world.stage.application.behave(Behaviour::Stall);
    for number in 0..70 {
        world
            .try_configure(
                &format!("m{number}@acme.example"),
                json!({"requestTestNotification": true}),
            )
            .await
            .is(201);
    }
    let globex = world.add_partner("globex", json!({})).await;
    let body = world.configuration(DEVICE, json!({"requestTestNotification": true}));
    let link = globex.post("/3gpp-nidd/v1/globex/configurations", &body).await.is(201).body["self"]
        .clone();
    for _ in 0..64 {
        world.attempt().await;
    }
    assert_eq!(world.notification().await["subscription"], link);
}

#[tokio::test]
async fn a_rank_is_asked_for_again_only_after_a_moment_or_under_other_rules() {
    let full = Overload { max_requests: 1, max_waiting: 0, ..Overload::default() };
    let world = World::with(json!({}), |config| config.overload = full).await;
    let _slow = occupy(&world, "acme").await;
    let asked_after_two_more = async || {
        for _ in 0..2 {
            world.acme.get(CONFIGURATIONS).await.fails(503, "NF_CONGESTION");
        }
        world.admin.get("/admin/v1/decisions").await.is(200).body["decisions"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!(asked_after_two_more().await, 1);
    world.set_sla(json!({"priority": 9})).await.is(200);
    assert_eq!(asked_after_two_more().await, 2);
    world.pass("100ms").await;
    assert_eq!(asked_after_two_more().await, 3);
}
