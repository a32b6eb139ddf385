//! Peak rates of whole requests.

use anyhow::{Result, ensure};
use scef_tools::bench::{Pace, Testbed, Workload};

use crate::references::{BareSled, Relay};
use crate::table::{self, Goal, Samples};
use crate::{Arguments, CLIENTS};

pub async fn run(arguments: &Arguments) -> Result<()> {
    let layouts = [
        Workload::Refused.fleet_spec(10, 10_000),
        Workload::Buffered.fleet_spec(10, 100_000),
        Workload::Delivered.fleet_spec(10, 10_000),
    ];
    let (testbed, fleets) = Testbed::start(&arguments.testbed_options()?, &layouts).await?;
    let [spent, detached, attached] = &fleets[..] else { anyhow::bail!("a fleet is missing") };
    let mut loads = Vec::new();
    for (workload, fleet) in [
        (Workload::Health, spent),
        (Workload::Refused, spent),
        (Workload::Buffered, detached),
        (Workload::Delivered, attached),
        (Workload::Uplink, attached),
    ] {
        loads.push(workload.prepare(fleet, CLIENTS).await?);
    }
    let mut bare = BareSled::load(&arguments.directory, CLIENTS)?;
    let (_process, mut relaying) = Relay::start(CLIENTS).await?;

    let mut ours = <[Samples; 5]>::default();
    let mut sled = Samples::default();
    let mut relay = Samples::default();
    for _ in 0..arguments.rounds {
        for (load, samples) in loads.iter_mut().zip(&mut ours) {
            samples.push_rate(load.run(Pace::Closed, arguments.turn).await)?;
            testbed.wait_until_idle().await?;
        }
        sled.push_rate(bare.run(Pace::Closed, arguments.turn).await)?;
        relay.push_rate(relaying.run(Pace::Closed, arguments.turn).await)?;
    }
    ensure!(testbed.inbox.received() > 0, "no uplink reached the partner");

    let [health, refused, buffered, delivered, uplink] = &ours;
    let slower = if sled.median() < refused.median() {
        ("bare sled", &sled)
    } else {
        ("the row above", refused)
    };
    table::row("Downlink refused on quota", refused, ("`/healthz`", health), "/s", Goal::Rate(0.4));
    table::row("Downlink buffered durably", buffered, slower, "/s", Goal::Rate(0.5));
    table::row("Downlink delivered", delivered, ("bare relay", &relay), "/s", Goal::Rate(0.35));
    table::row("Uplink acknowledged", uplink, ("bare relay", &relay), "/s", Goal::Rate(0.35));
    table::note("Bare sled with fsync", sled.show("/s"));
    let decisions = testbed.admin.get("/admin/v1/decisions?limit=1").await?;
    let dropped = decisions.body.get("dropped").cloned().unwrap_or_default();
    table::note("Decisions that the log dropped", dropped);
    testbed.shut_down().await;
    Ok(())
}
