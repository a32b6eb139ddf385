//! An IWK-SCEF between the home SCEF and the MME. `tests/interop` runs them as separate processes.

use scef_server::config::Config;
use scef_sim::Order;
use scef_tools::loopback::{LoopbackOptions, VISITED_MME};
use serde_json::json;

use crate::world::*;

fn attach_abroad() -> Order {
    Order::attach(VISITED_MME.parse().ok())
}

async fn abroad(adjust: impl Fn(&mut Config)) -> (World, Configured) {
    let world = World::laid_out(
        LoopbackOptions { roaming: true, ..LoopbackOptions::default() },
        json!({}),
        adjust,
    )
    .await;
    let device = world.configure(DEVICE).await;
    world.order(attach_abroad()).await;
    (world, device)
}

async fn successes(world: &World, count: usize) {
    for _ in 0..count {
        assert_eq!(world.notification().await["deliveryStatus"], "SUCCESS_NEXT_HOP_ACKNOWLEDGED");
    }
    world.assert_quiet().await;
}

#[tokio::test]
async fn packets_pass_both_ways_and_both_hosts_account_for_them_with_or_without_our_avps() {
    for extensions in [true, false] {
        let (world, device) = abroad(|config| {
            config.diameter.peers.iter_mut().for_each(|it| it.extensions &= extensions)
        })
        .await;
        device.send("now").await.is(200);
        world.order(SLEEP).await;
        device.send("later").await.is(201);
        world.order(Order::Wake).await;
        successes(&world, 1).await;
        world.order(send("up")).await;
        assert_eq!(world.notification().await["data"], base64("up"));
        assert_eq!(world.received().await, ["now", "later"]);

        for (site, payer) in world.stage.sites().zip(["acme", "example.org"]) {
            let usage = site.admin().unwrap().get("/admin/v1/usage").await.is(200).body;
            let expected = json!({
                "partner": payer,
                "downlink_messages": 2,
                "downlink_bytes": 8,
                "uplink_messages": 1,
                "uplink_bytes": 2,
                "exception_count": 0,
            });
            assert_eq!(usage, json!([expected]));
        }
        world.acme.delete(&device.link).await.is(204);
        world.until(|device| device.node.is_none()).await;
    }
}

#[tokio::test]
async fn the_iwk_scef_buffers_in_the_home_scefs_place_and_says_when_it_has_no_more() {
    let (world, device) = abroad(|_| {}).await;
    world.order(SLEEP).await;
    let first = device.send("a").await.is(201);
    assert_eq!(first.text("/deliveryStatus"), "BUFFERING_TEMPORARILY_NOT_REACHABLE");
    device.send("b").await.is(201);
    device.send_with("urgent", json!({"priority": 1})).await.is(201);
    world.acme.delete(first.text("/self")).await.fails(409, "SENDING");

    let world = world.restart().await;
    assert_eq!(world.device(DEVICE).downlink_requests, 1);
    world.order(Order::Wake).await;
    successes(&world, 3).await;
    assert_eq!(world.received().await, ["urgent", "a", "b"]);
    assert!(world.device(DEVICE).told_no_more);
}

#[tokio::test]
async fn a_packet_that_the_mme_kept_and_delivered_is_not_sent_again() {
    let with_mme = |config: &mut Config| {
        config.diameter.peers.iter_mut().for_each(|peer| peer.extensions = true)
    };
    for order in [ATTACH, attach_abroad()] {
        let (world, device) = abroad(with_mme).await;
        world.order(order).await;
        world.order(Order::Sleep { length: None, hold: true }).await;
        device.send("a").await.is(201);
        device.send("b").await.is(201);
        world.order(Order::Wake).await;
        successes(&world, 2).await;
        assert_eq!(
            (world.device(DEVICE).downlink_requests, world.received().await),
            (2, vec!["a".into(), "b".into()])
        );
    }
}

#[tokio::test]
async fn what_the_iwk_scef_holds_follows_the_device_home_or_to_its_next_connection() {
    let home = Order::Move { node: "mme.example.org".parse().unwrap() };
    for orders in [vec![home], vec![Order::Detach, ATTACH], vec![attach_abroad()]] {
        let (world, device) = abroad(|_| {}).await;
        world.order(SLEEP).await;
        device.send("a").await.is(201);
        for order in orders {
            world.order(order).await;
        }
        successes(&world, 1).await;
        world.pass("31d").await;
        assert_eq!(world.received().await, ["a"]);
        world.assert_quiet().await;
    }
}

#[tokio::test]
async fn a_packet_expires_abroad_as_it_would_at_home() {
    let (world, device) = abroad(|_| {}).await;
    world.order(SLEEP).await;
    device.send_with("a", json!({"maximumLatency": 60})).await.is(201);
    world.pass("60s").await;
    assert_eq!(world.notification().await["deliveryStatus"], "FAILURE_TIMEOUT");
    device
        .send_with("b", json!({"maximumLatency": 0}))
        .await
        .fails(500, "TEMPORARILY_NOT_REACHABLE");
}

#[tokio::test]
async fn an_iwk_scef_with_a_full_buffer_still_leaves_a_sleeping_device_alone() {
    let (world, device) = abroad(|config| {
        if config.diameter.role == scef_diameter::node::Role::IwkScef {
            config.nidd.max_buffered_packets = 1;
        }
    })
    .await;
    world.order(SLEEP).await;
    for data in ["a", "b"] {
        device.send(data).await.is(201);
    }
    world.settle().await;
    assert_eq!(world.device(DEVICE).downlink_requests, 1);
    world.order(Order::Wake).await;
    world.until(|device| !device.received.is_empty()).await;
    world.pass("1m").await;
    assert_eq!(world.received().await, ["a", "b"]);
}
