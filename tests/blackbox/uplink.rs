//! TS 23.682 clause 5.13.4.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use http::StatusCode;
use scef_core::network::Failure;
use scef_sim::{Behaviour, OrderError};
use serde_json::json;

use crate::world::*;

const ACKNOWLEDGE: Behaviour = Behaviour::Answer(StatusCode::NO_CONTENT);
const OUTAGE: Behaviour = Behaviour::Answer(StatusCode::SERVICE_UNAVAILABLE);

#[tokio::test]
async fn the_mme_is_answered_once_the_partner_has_acknowledged() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    world.stage.application.behave(Behaviour::Stall);
    let mut sending = Box::pin(world.order(send("hello")));
    let uplink = tokio::select! {
        () = &mut sending => panic!("the MME was answered first"),
        uplink = world.notification() => uplink,
    };
    assert_eq!(
        uplink,
        json!({"niddConfiguration": device.link, "externalId": DEVICE, "data": base64("hello")})
    );
    assert!((&mut sending).now_or_never().is_none());

    world.stage.application.behave(ACKNOWLEDGE);
    sending.await;
    world.assert_quiet().await;
}

/// The MME has been told of success, and the partner has yet to answer.
async fn with_a_late_answer() -> World {
    let world =
        World::with(json!({}), |config| config.nidd.retries.timeout = Duration::from_secs(600))
            .await;
    world.attached(DEVICE).await;
    world.stage.application.behave(Behaviour::Stall);
    let two_seconds = world.attempt().map(|_| world.stage.clock.advance(Duration::from_secs(2)));
    assert_eq!(tokio::join!(world.order_for(DEVICE, send("a")), two_seconds).0, Ok(()));
    world
}

#[tokio::test]
async fn a_slow_partner_keeps_the_mme_waiting_only_briefly() {
    let world = with_a_late_answer().await;
    assert_eq!(world.stage.application.received().len(), 1);
}

#[tokio::test]
async fn uplinks_outlast_a_partners_outage_in_order_and_under_the_same_ids() {
    let world = World::new().await;
    world.attached(DEVICE).await;
    world.stage.application.behave(OUTAGE);
    for data in ["a", "b", "c"] {
        world.order(send(data)).await;
    }
    let first = world.attempt().await;
    world.pass("1s").await;
    assert_eq!(world.attempt().await.id, first.id);
    world.pass("1s").await;
    world.assert_quiet().await;

    world.stage.application.behave(ACKNOWLEDGE);
    world.pass("1s").await;
    for data in ["a", "b", "c"] {
        let attempt = world.attempt().await;
        assert_eq!(
            (attempt.body["data"].as_str().unwrap(), attempt.id == first.id),
            (&*base64(data), data == "a")
        );
    }
    world.assert_quiet().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn uplinks_that_are_sent_without_waiting_stay_in_order() {
    let world = World::new().await;
    world.attached(DEVICE).await;
    // Few enough that `join_all` polls them, and so sends them, strictly in order.
    let sent: Vec<_> = (0..30).map(|number| number.to_string()).collect();
    join_all(sent.iter().map(|data| world.order(send(data)))).await;
    for data in sent {
        assert_eq!(world.notification().await["data"], base64(data));
    }
}

#[tokio::test]
async fn a_new_destination_gets_the_backlog_at_once_and_may_redirect_it() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    world.stage.application.behave(OUTAGE);
    world.order(send("a")).await;
    world.attempt().await;
    world.settle().await;

    world.stage.application.behave(Behaviour::Redirect("/inbox/moved".into()));
    let destination = format!("{}/new", world.stage.inbox());
    world.acme.patch(&device.link, &json!({"notificationDestination": destination})).await.is(200);
    assert_eq!(
        [world.attempt().await.path, world.attempt().await.path],
        ["/inbox/new", "/inbox/moved"]
    );
    world.pass("1h").await;
    world.assert_quiet().await;
}

#[tokio::test]
async fn with_nothing_configured_the_mme_gets_the_matching_error() {
    let world = World::new().await;
    assert_eq!(world.order_for(DEVICE, ATTACH).await, Err(OrderError::Scef(Failure::UserUnknown)));
    let device = world.attached(DEVICE).await;
    world.acme.delete(&device.link).await.is(204);
    world.until(|device| device.node.is_none()).await;
    assert_eq!(
        world.order_for(DEVICE, ATTACH).await,
        Err(OrderError::Scef(Failure::NoConfiguration))
    );
}

#[tokio::test]
async fn an_uplink_that_policy_refuses_is_discarded_and_the_device_stays_attached() {
    let limit = json!({"kind": "rate", "direction": "uplink", "per": "partner", "messages": 1, "window": "1m"});
    let world = World::with_sla(json!({"limits": [limit]})).await;
    world.attached(DEVICE).await;
    world.order(send("a")).await;
    let refused = async || {
        matches!(
            world.order_for(DEVICE, send("b")).await,
            Err(OrderError::Scef(Failure::Transient { .. }))
        )
    };
    assert!(refused().await);

    world.pass("61s").await;
    world.bar(&["acme"]).await;
    assert!(refused().await);
    world.bar(&[]).await;
    world.order(send("c")).await;
    assert_eq!(
        [&world.notification().await["data"], &world.notification().await["data"]],
        [&base64("a"), &base64("c")]
    );
}

async fn billed(world: &World) -> u64 {
    let usage = world.admin.get("/admin/v1/usage").await.is(200).body;
    usage[0]["uplink_messages"].as_u64().unwrap_or(0)
}

#[tokio::test]
async fn a_refusal_reaches_the_mme_that_still_waits_and_is_not_billed() {
    let world = World::new().await;
    world.attached(DEVICE).await;
    for status in [400, 413, 415, 422] {
        world.stage.application.behave(Behaviour::Answer(status.try_into().unwrap()));
        let answer = world.order_for(DEVICE, send(&status.to_string())).await;
        assert!(matches!(answer, Err(OrderError::Scef(Failure::Transient { .. }))), "{answer:?}");
        world.attempt().await;
    }
    world.pass("1h").await;
    world.assert_quiet().await;
    assert_eq!(billed(&world).await, 0);
    assert_eq!(world.acme.get("/notifications/v1/acme/undelivered").await.is(200).body, json!([]));

    // What may be an outage is no refusal.
    world.stage.application.behave(Behaviour::AskToWait(StatusCode::PAYLOAD_TOO_LARGE, 5));
    world.order(send("kept")).await;
    assert_eq!(billed(&world).await, 1);
}

#[tokio::test]
async fn a_refusal_that_comes_too_late_leaves_the_uplink_billed_and_kept() {
    let world = with_a_late_answer().await;
    world.stage.application.behave(Behaviour::Answer(StatusCode::BAD_REQUEST));
    for _ in 0..3 {
        world.pass("1m").await;
    }
    assert_eq!(billed(&world).await, 1);
    let kept = world.acme.get("/notifications/v1/acme/undelivered").await.is(200);
    assert_eq!(kept.text("/0/reason"), "rejected");
}

#[tokio::test]
async fn a_partner_that_asks_for_a_pause_gets_it_even_across_a_restart() {
    let world = World::new().await;
    world.attached(DEVICE).await;
    world.stage.application.behave(Behaviour::AskToWait(StatusCode::TOO_MANY_REQUESTS, 600));
    world.order(send("a")).await;
    world.attempt().await;
    world.stage.application.behave(ACKNOWLEDGE);
    world.order(send("b")).await;
    let world = world.restart().await;
    world.pass("599s").await;
    world.assert_quiet().await;
    world.pass("1s").await;
    assert_eq!(world.notification().await["data"], base64("a"));
}
