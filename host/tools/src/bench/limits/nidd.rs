//! The limits of NIDD.

use std::time::Duration;

use anyhow::{Result, ensure};
use http::StatusCode;
use scef_sim::{Behaviour, Order};

use super::harness::{DEVICE, Harness, PARTNER, expect_success, for_each_concurrently};

const GROUP: &str = "fleet@acme.example";

fn device(number: u32) -> String {
    format!("m{number}@acme.example")
}

/// Checks that the device has had `count` downlinks, of which the simulator keeps only the latest.
fn check_received(harness: &Harness, device: &str, count: u32) -> Result<()> {
    let known = harness.loopback.peers.network.device(&device.parse()?);
    let received = known.map_or(0, |known| known.received.len());
    ensure!(received >= count.min(64).try_into()?, "{device} got {received} of {count} downlinks");
    Ok(())
}

pub(super) async fn members(harness: &Harness) -> Result<()> {
    let size = harness.size;
    for number in 0..size {
        harness.order(&device(number), Order::Join { group: GROUP.parse()? }).await?;
    }
    let configure = harness.configure_as("externalGroupId", GROUP);
    let group = harness.measure_once("Configure the group, for each", size, configure).await?;
    for_each_concurrently(size, async |number| {
        harness.order(&device(number), Order::attach(None)).await
    })
    .await?;
    harness.measure_once("A downlink, for each", size, group.send()).await?;
    (0..size).try_for_each(|number| check_received(harness, &device(number), 1))?;
    harness.measure_once("Delete the group, for each", size, group.delete()).await?;
    Ok(())
}

pub(super) async fn configurations(harness: &Harness) -> Result<()> {
    let first = harness.configure_and_attach().await?;
    for _ in 2..harness.size {
        harness.configure(DEVICE).await?;
    }
    let one_more = async |_| harness.configure(DEVICE).await?.delete().await;
    harness.measure_repeated("Make one and delete it", 1, one_more).await?;
    harness.configure(DEVICE).await?;
    harness.measure_repeated("A downlink", 1, async |_| first.deliver().await).await
}

pub(super) async fn packets(harness: &Harness) -> Result<()> {
    let configured = harness.configure(DEVICE).await?;
    for _ in 1..harness.size {
        configured.send().await?;
    }
    let one_more =
        async |_| expect_success(harness.acme.delete(configured.send().await?.text("/self")).await);
    harness.measure_repeated("Buffer one and cancel it", 1, one_more).await?;
    let last = configured.send().await?;
    harness
        .measure_repeated("Read one", 1, async |_| {
            expect_success(harness.acme.get(last.text("/self")).await)
        })
        .await?;
    let attach = harness.order(DEVICE, Order::attach(None));
    harness.measure_once("Deliver them all, for each", harness.size, attach).await?;
    check_received(harness, DEVICE, harness.size)
}

pub(super) async fn notifications(harness: &Harness) -> Result<()> {
    let application = &harness.loopback.application;
    harness.configure_and_attach().await?;
    application.behave(Behaviour::Answer(StatusCode::SERVICE_UNAVAILABLE));
    // Equal uplinks would be taken for repeats.
    let queue = async |numbers: std::ops::Range<u32>| {
        for number in numbers {
            harness.order(DEVICE, Order::send(&format!("{number:0100}"))).await?;
        }
        Ok(())
    };
    let measured = harness.repeats.min(harness.size / 2);
    queue(0..harness.size - measured).await?;
    harness
        .measure_once("Queue an uplink", measured, queue(harness.size - measured..harness.size))
        .await?;

    let failed = application.received().len();
    application.behave(Behaviour::Answer(StatusCode::NO_CONTENT));
    let drain = async {
        harness.loopback.clock.advance(Duration::from_mins(2));
        application.nth(failed + usize::try_from(harness.size)? - 1).await;
        Ok(())
    };
    harness.measure_once("Send them all, for each", harness.size, drain).await
}

pub(super) async fn resources(harness: &Harness) -> Result<()> {
    let first = harness.configure_and_attach().await?;
    for_each_concurrently(harness.size - 1, async |number| {
        harness.configure(&device(number)).await.map(drop)
    })
    .await?;
    let one_more =
        async |round| harness.configure(&device(harness.size + round)).await?.delete().await;
    harness.measure_repeated("Make one and delete it", 1, one_more).await?;
    harness.measure_repeated("A downlink", 1, async |_| first.deliver().await).await?;
    let remove = async { expect_success(harness.admin.delete(PARTNER).await) };
    harness.measure_once("Remove the partner, for each", harness.size, remove).await.map(drop)
}
