//! Delivered downlinks while policies are swapped, and at three times the peak.

use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::future::join;
use scef_policy::STANDARD;
use scef_tools::bench::{FleetSpec, Measurement, Pace, Testbed, Workload, sla};
use serde_json::json;

use crate::table::{self, Goal, Samples};
use crate::{Arguments, CLIENTS};

/// More than the host admits and queues together, so that it has to refuse.
const OVERLOAD_CLIENTS: usize = 6000;

/// The 99th percentile of latency, in milliseconds. It fails if any request did, so that a quick
/// refusal does not count as a quick answer.
fn p99(measure: &Measurement) -> Result<f64> {
    ensure!(measure.failed == 0, "{} requests failed at half the peak", measure.failed);
    Ok(measure.latency(0.99).as_secs_f64() * 1e3)
}

pub async fn run(arguments: &Arguments) -> Result<()> {
    let ordinary = Workload::Delivered.fleet_spec(10, 10_000);
    let urgent = FleetSpec { sla: sla(1 << 24, 9), ..Workload::Delivered.fleet_spec(1, 1000) };
    let (testbed, fleets) =
        Testbed::start(&arguments.testbed_options()?, &[ordinary, urgent]).await?;
    let [ordinary, urgent] = &fleets[..] else { anyhow::bail!("a fleet is missing") };
    let mut load = Workload::Delivered.prepare(ordinary, CLIENTS).await?;
    let turn = arguments.turn * 2;
    load.run(Pace::Closed, turn).await?;

    // The same code under two digests, which differ by an empty custom section.
    let other = testbed.admin.upload([STANDARD, b"\0\x02\x01b"].concat()).await?.success()?;
    let first = testbed.admin.upload(STANDARD).await?.success()?;
    let swap = async || -> Result<()> {
        let mut ticks = tokio::time::interval(Duration::from_millis(100));
        for module in
            [&other, &first].into_iter().cycle().take((turn.as_millis() / 100).try_into()?)
        {
            ticks.tick().await;
            testbed
                .admin
                .put("/admin/v1/policies/standard", &json!({"module": module.text("/digest")}))
                .await?
                .success()?;
        }
        Ok(())
    };

    let [mut peak, mut unswapped, mut swapped, mut goodput, mut offered, mut served] =
        <[Samples; 6]>::default();
    for _ in 0..arguments.rounds {
        let rate = peak.push_rate(load.run(Pace::Closed, turn).await)?;
        testbed.wait_until_idle().await?;
        unswapped.push(p99(&load.run(Pace::Open(rate / 2.0), turn).await?)?);
        testbed.wait_until_idle().await?;
        let (measure, swaps) = join(load.run(Pace::Open(rate / 2.0), turn), swap()).await;
        swapped.push(p99(&swaps.and(measure)?)?);
        testbed.wait_until_idle().await?;

        let mut ordinary_load = Workload::Delivered.prepare(ordinary, OVERLOAD_CLIENTS).await?;
        let mut urgent_load = Workload::Delivered.prepare(urgent, 1000).await?;
        let mut flood = async |time| {
            join(
                ordinary_load.run(Pace::Open(rate * 2.9), time),
                urgent_load.run(Pace::Open(rate * 0.1), time),
            )
            .await
        };
        // The first flood only makes the connections.
        drop(flood(arguments.turn).await);
        let (low, high) = flood(turn).await;
        let low = low?;
        let high = high?;
        drop(ordinary_load);
        drop(urgent_load);

        let succeeded = low.succeeded + high.succeeded;
        let sent = succeeded + low.failed + high.failed;
        let urgent_due = high.succeeded + high.failed + high.unsent;
        goodput.push(succeeded as f64 / low.elapsed.max(high.elapsed).as_secs_f64());
        offered.push(sent as f64 / turn.as_secs_f64() / rate);
        served.push(high.succeeded as f64 * 100.0 / urgent_due as f64);
        testbed.wait_until_idle().await?;
    }
    table::row(
        "p99 at half the peak, 10 swaps a second",
        &swapped,
        ("without swaps", &unswapped),
        " ms",
        Goal::Within(1.2),
    );
    table::row(
        "Goodput at three times the peak",
        &goodput,
        ("the peak", &peak),
        "/s",
        Goal::Rate(0.9),
    );
    table::note("Of the top priority, served", served.show("%"));
    table::note("Load that was really sent, in peaks", offered.show(""));
    testbed.shut_down().await;
    Ok(())
}
