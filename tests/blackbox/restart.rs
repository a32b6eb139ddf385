//! What a restart keeps. `tests/interop` does the same to a real process with SIGKILL.

use std::pin::pin;
use std::time::Duration;

use futures_util::FutureExt;
use http::StatusCode;
use scef_sim::{Behaviour, Order};
use serde_json::json;

use crate::limits::limit;
use crate::world::*;

#[tokio::test]
async fn a_restart_keeps_configurations_bearers_buffers_usage_policies_and_tokens() {
    let world = World::with_sla(json!({"limits": [limit("quota", "device", 3, "24h")]})).await;
    let globex = world.add_partner("globex", json!({})).await;
    world.bar(&[]).await;
    world.bar(&["globex"]).await;
    let device = world.attached(DEVICE).await;
    world.order(SLEEP).await;
    device.send("a").await.is(201);
    device.send("b").await.is(201);
    let before = world.acme.get(&device.link).await.is(200).body;

    let world = world.restart().await;
    assert_eq!(world.acme.get(&device.link).await.is(200).body, before);
    assert_eq!(world.device(DEVICE).downlink_requests, 1, "it is still known to be asleep");
    world.order(Order::Wake).await;
    assert_eq!(world.received().await, ["a", "b"]);
    device.send("cd").await.fails(403, "QUOTA_EXCEEDED");
    globex.get("/3gpp-nidd/v1/globex/configurations").await.fails(403, "NOT_AUTHORIZED");
    world.admin.post("/admin/v1/policies/barring/rollback", &json!({})).await.is(200);
    globex.get("/3gpp-nidd/v1/globex/configurations").await.is(200);
}

#[tokio::test]
async fn a_restart_keeps_deadlines_and_unacknowledged_notifications() {
    let world = World::new().await;
    world.try_configure(DEVICE, json!({"duration": world.after("1h")})).await.is(201);
    world.order(ATTACH).await;
    world.stage.application.behave(Behaviour::Answer(StatusCode::BAD_GATEWAY));
    world.order(send("a")).await;
    let first = world.attempt().await;

    let world = world.restart().await;
    world.stage.application.behave(Behaviour::Answer(StatusCode::OK));
    world.stage.clock.advance(Duration::from_secs(3600));
    assert_eq!(world.attempt().await.id, first.id);
    assert_eq!(world.notification().await["status"], "TERMINATED");
}

#[tokio::test]
async fn a_stopping_host_is_not_ready_and_serves_until_its_notice_is_up() {
    let notice = Duration::from_secs(10);
    let world = World::with(json!({}), |config| config.t8.stop_notice = notice).await;
    let device = world.attached(DEVICE).await;
    let (acme, clock) = (world.acme, world.stage.clock.clone());
    acme.get("/readyz").await.is(200);

    let mut stopping = pin!(world.stage.shut_down());
    for _ in 0..2 {
        assert!(stopping.as_mut().now_or_never().is_none());
        acme.get("/readyz").await.is(503);
        device.send("a").await.is(200);
        clock.advance(notice / 2);
    }
    eventually(stopping).await;
}
