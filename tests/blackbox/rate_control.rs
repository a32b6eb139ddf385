//! APN and serving PLMN rate control, and MO exception data.

use scef_core::policy::{Allowance, Period};
use scef_sim::{Order, Uplink};
use serde_json::{Value, json};

use crate::world::*;

fn per_minute(messages: u32) -> Value {
    json!({"messages": messages, "per": "minute"})
}

#[tokio::test]
async fn the_device_is_told_its_terms_when_it_connects_and_when_they_change() {
    let world = World::with_sla(
        json!({"max_packet_size": 512, "apn_rate_control": {"uplink": per_minute(10)}}),
    )
    .await;
    let device = world.attached(DEVICE).await;
    let (offer, rate) = (world.device(DEVICE).offer, |messages| {
        Some(Some(Allowance { messages, per: Period::Minute }))
    });
    assert_eq!(
        (offer.mtu, offer.uplink_rate, offer.exception_reports),
        (Some(512), rate(10), false)
    );

    world.set_sla(json!({"apn_rate_control": {"uplink": per_minute(20)}})).await.is(200);
    assert_eq!(
        world.acme.patch(&device.link, &json!({})).await.is(200).body["maximumPacketSize"],
        4096
    );
    world.until(|device| device.offer.uplink_rate == rate(20)).await;
    world.set_sla(json!({})).await.is(200);
    world.order(Order::Move { node: "sgsn.example.org".parse().unwrap() }).await;
    assert_eq!(world.device(DEVICE).offer.uplink_rate, Some(None));
}

#[tokio::test]
async fn a_rate_that_is_lowered_while_the_device_sleeps_counts_once_it_has_woken_and_heard() {
    let world = World::with_sla(json!({"apn_rate_control": {"uplink": per_minute(10)}})).await;
    let device = world.attached(DEVICE).await;
    world.order(SLEEP).await;
    world.set_sla(json!({"apn_rate_control": {"uplink": per_minute(0)}})).await.is(200);
    world.acme.patch(&device.link, &json!({})).await.is(200);
    world.pass("1h").await;
    let world = world.restart().await;
    let told = || world.device(DEVICE).offer.uplink_rate.flatten().unwrap().messages;
    assert_eq!(told(), 10);

    world.order(send("a")).await;
    world.settle().await;
    assert_eq!(told(), 0);
    assert!(world.order_for(DEVICE, send("b")).await.is_err());
}

#[tokio::test]
async fn a_second_partner_is_shown_and_held_to_the_size_that_the_device_was_told() {
    let world = World::with_sla(json!({"max_packet_size": 128})).await;
    world.attached(DEVICE).await;
    let globex = world.add_partner("globex", json!({})).await;
    let body = world.configuration(DEVICE, json!({}));
    let created = globex.post("/3gpp-nidd/v1/globex/configurations", &body).await.is(201);
    let device = Configured::new(&globex, DEVICE, &created);
    assert_eq!(created.body["maximumPacketSize"], 1024);
    assert_eq!(globex.get(&device.link).await.is(200).body, created.body);
    device.send(&"a".repeat(129)).await.fails(403, "DATA_TOO_LARGE");
    device.send(&"a".repeat(128)).await.is(200);
}

#[tokio::test]
async fn exception_data_has_an_allowance_beyond_the_uplink_rate_and_is_counted() {
    let world = World::with_sla(
        json!({"apn_rate_control": {"uplink": per_minute(2), "exception_data": per_minute(1)}}),
    )
    .await;
    world.attached(DEVICE).await;
    let passes = async |exception| {
        world
            .order_for(
                DEVICE,
                Order::Send(Uplink { data: "a".into(), exception, ..Uplink::default() }),
            )
            .await
            .is_ok()
    };
    // The simulated node does not mark packets, so any may be the exception.
    for (exception, expected) in [(true, true), (false, true), (true, true), (true, false)] {
        assert_eq!(passes(exception).await, expected);
    }
    world.order(ATTACH).await;
    assert!(!passes(false).await, "attaching again refills nothing");
    world.pass("1m").await;
    assert!(passes(false).await);
    assert_eq!(world.admin.get("/admin/v1/usage").await.is(200).body[0]["exception_count"], 2);
}

#[tokio::test]
async fn the_apn_downlink_rate_counts_what_is_buffered() {
    let world = World::with_sla(json!({"apn_rate_control": {"downlink": per_minute(2)}})).await;
    let device = world.attached(DEVICE).await;
    device.send("a").await.is(200);
    world.order(SLEEP).await;
    device.send("b").await.is(201);
    assert_eq!(device.send("c").await.fails(429, "RATE_EXCEEDED").headers["retry-after"], "60");
}

#[tokio::test]
async fn a_backlog_goes_no_faster_than_the_serving_network_allows() {
    let world = World::new().await;
    let device = world.configure(DEVICE).await;
    for _ in 0..12 {
        device.send("a").await.is(201);
    }
    world
        .order(Order::Attach { node: None, rds: false, plmn_rate: Some(10), plmn: None, rat: None })
        .await;
    world.pass("5m 59s").await;
    assert_eq!(world.received().await.len(), 10);
    device.send("b").await.is(429);
    world.pass("5s").await;
    assert_eq!(world.received().await.len(), 12);
}
