//! The limits of NIDD.

use std::time::Duration;

use anyhow::{Result, ensure};
use http::StatusCode;
use scef_sim::{Behaviour, Order};

use super::stage::{DEVICE, PARTNER, Stage, fill, ok};

const GROUP: &str = "fleet@acme.example";

fn device(number: u32) -> String {
    format!("m{number}@acme.example")
}

/// Checks that the device has had `count` downlinks, of which the simulator keeps only the latest.
fn check_received(stage: &Stage, device: &str, count: u32) -> Result<()> {
    let known = stage.world.peers.network.device(&device.parse()?);
    let received = known.map_or(0, |known| known.received.len());
    ensure!(received >= count.min(64).try_into()?, "{device} got {received} of {count} downlinks");
    Ok(())
}

pub(super) async fn members(stage: &Stage) -> Result<()> {
    let size = stage.size;
    for number in 0..size {
        stage.order(&device(number), Order::Join { group: GROUP.parse()? }).await?;
    }
    let configure = stage.configure_as("externalGroupId", GROUP);
    let group = stage.once("Configure the group, for each", size, configure).await?;
    fill(size, async |number| stage.order(&device(number), Order::attach(None)).await).await?;
    stage.once("A downlink, for each", size, group.send()).await?;
    (0..size).try_for_each(|number| check_received(stage, &device(number), 1))?;
    stage.once("Delete the group, for each", size, group.delete()).await?;
    Ok(())
}

pub(super) async fn configurations(stage: &Stage) -> Result<()> {
    let first = stage.attached().await?;
    for _ in 2..stage.size {
        stage.configure(DEVICE).await?;
    }
    let one_more = async |_| stage.configure(DEVICE).await?.delete().await;
    stage.repeat("Make one and delete it", 1, one_more).await?;
    stage.configure(DEVICE).await?;
    stage.repeat("A downlink", 1, async |_| first.deliver().await).await
}

pub(super) async fn packets(stage: &Stage) -> Result<()> {
    let configured = stage.configure(DEVICE).await?;
    for _ in 1..stage.size {
        configured.send().await?;
    }
    let one_more = async |_| ok(stage.acme.delete(configured.send().await?.text("/self")).await);
    stage.repeat("Buffer one and cancel it", 1, one_more).await?;
    let last = configured.send().await?;
    stage.repeat("Read one", 1, async |_| ok(stage.acme.get(last.text("/self")).await)).await?;
    let attach = stage.order(DEVICE, Order::attach(None));
    stage.once("Deliver them all, for each", stage.size, attach).await?;
    check_received(stage, DEVICE, stage.size)
}

pub(super) async fn notifications(stage: &Stage) -> Result<()> {
    let application = &stage.world.application;
    stage.attached().await?;
    application.behave(Behaviour::Answer(StatusCode::SERVICE_UNAVAILABLE));
    // Equal uplinks would be taken for repeats.
    let queue = async |numbers: std::ops::Range<u32>| {
        for number in numbers {
            stage.order(DEVICE, Order::send(&format!("{number:0100}"))).await?;
        }
        Ok(())
    };
    let measured = stage.repeats.min(stage.size / 2);
    queue(0..stage.size - measured).await?;
    stage.once("Queue an uplink", measured, queue(stage.size - measured..stage.size)).await?;

    let failed = application.received().len();
    application.behave(Behaviour::Answer(StatusCode::NO_CONTENT));
    let drain = async {
        stage.world.clock.advance(Duration::from_mins(2));
        application.nth(failed + usize::try_from(stage.size)? - 1).await;
        Ok(())
    };
    stage.once("Send them all, for each", stage.size, drain).await
}

pub(super) async fn resources(stage: &Stage) -> Result<()> {
    let first = stage.attached().await?;
    fill(stage.size - 1, async |number| stage.configure(&device(number)).await.map(drop)).await?;
    let one_more = async |round| stage.configure(&device(stage.size + round)).await?.delete().await;
    stage.repeat("Make one and delete it", 1, one_more).await?;
    stage.repeat("A downlink", 1, async |_| first.deliver().await).await?;
    let remove = async { ok(stage.admin.delete(PARTNER).await) };
    stage.once("Remove the partner, for each", stage.size, remove).await.map(drop)
}
