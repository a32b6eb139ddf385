//! A small host beside a large one.

use anyhow::{Context, Result};
use scef_tools::bench::{Measurement, Pace, Testbed, Workload};

use crate::table::{self, Goal, Samples};
use crate::{Arguments, CLIENTS};

/// The microseconds of the host's processor time that each request of a turn takes.
pub async fn cpu_per_request(
    testbed: &Testbed,
    turn: impl Future<Output = Result<Measurement>>,
) -> Result<f64> {
    let before = testbed.resource_usage();
    let measure = turn.await?;
    let requests = measure.succeeded as f64;
    Samples::default().push_rate(Ok(measure))?;
    testbed.wait_until_idle().await?;
    Ok((testbed.resource_usage().cpu - before.cpu).as_secs_f64() * 1e6 / requests)
}

pub async fn run(arguments: &Arguments) -> Result<()> {
    let options = arguments.testbed_options()?;
    let devices = arguments.devices;
    let mut sides = Vec::new();
    for (partners, devices) in [(10, 10_000), (devices.div_ceil(100), devices)] {
        let (testbed, fleets) =
            Testbed::start(&options, &[Workload::Delivered.fleet_spec(partners, devices)]).await?;
        let load =
            Workload::Delivered.prepare(fleets.first().context("no fleet")?, CLIENTS).await?;
        testbed.wait_until_idle().await?;
        sides.push((testbed.resource_usage(), testbed, load, Samples::default()));
    }
    for _ in 0..arguments.rounds {
        for (_, testbed, load, costs) in &mut sides {
            costs.push(cpu_per_request(testbed, load.run(Pace::Closed, arguments.turn)).await?);
        }
    }
    let [(_, _, _, small), (idle, testbed, _, large)] = &mut sides[..] else {
        anyhow::bail!("a side is missing")
    };
    let measure = format!("The host's CPU for a delivered downlink, {devices} devices");
    table::row(&measure, large, ("10000 devices", small), " µs", Goal::Within(1.3));
    table::note("Resident bytes for each idle device, all told", idle.resident_bytes / devices);
    table::note("Bytes on disk for each", idle.disk_bytes / devices);
    table::note("Start after SIGKILL", format_args!("{:.1?}", testbed.restart().await?));
    table::note(
        "Resident bytes for each, after that start",
        testbed.resource_usage().resident_bytes / devices,
    );
    Ok(())
}
