//! `scef bench`.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use scef_core::time::parse_duration;
use scef_tools::bench::limits::{self, Limit};
use scef_tools::bench::{Pace, Testbed, TestbedOptions, Workload};
use serde::Serialize;

use super::output::{self, row};
use super::process::{raise_open_file_limit, stop_signal};

const HEADINGS: [&str; 9] = [
    "workload",
    "per second",
    "failed",
    "p50 ms",
    "p99 ms",
    "max ms",
    "cpu us each",
    "resident mib",
    "store mib",
];

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The workloads to run, in order
    #[arg(default_values = ["refused", "buffered", "delivered", "uplink"])]
    workloads: Vec<Workload>,
    /// Devices per workload
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u64).range(1..=100_000_000))]
    devices: u64,
    /// Partners per workload
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    partners: u64,
    /// Concurrent requests
    #[arg(long, default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..))]
    clients: u16,
    /// Requests a second, each timed from when it was due. Without it, latency is measured at half the peak rate
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// How long each round runs
    #[arg(long, default_value = "5s", value_parser = parse_duration)]
    duration: Duration,
    /// Rounds per workload
    #[arg(long, default_value_t = 1)]
    rounds: u32,
    /// A folder for the host's data, on the disk to be measured
    #[arg(long, default_value = ".")]
    directory: PathBuf,
    /// A line for the host's configuration, such as 'store.cache_bytes = 1073741824'
    #[arg(long, value_name = "LINE")]
    set: Vec<String>,
    /// Print a line of JSON per round
    #[arg(long)]
    json: bool,
    /// Instead of workloads, measure the cost of one unit at these limits, or at all
    #[arg(long, value_name = "LIMIT", num_args = 0.., conflicts_with_all = LOAD_ARGUMENTS)]
    limits: Option<Vec<Limit>>,
    /// Sizes for --limits in place of each limit's own, such as 10,100
    #[arg(long, requires = "limits", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(2..=100_000))]
    sizes: Vec<u32>,
}

/// The arguments that apply only to workloads.
const LOAD_ARGUMENTS: [&str; 10] = [
    "workloads",
    "devices",
    "partners",
    "clients",
    "rate",
    "duration",
    "rounds",
    "directory",
    "set",
    "json",
];

/// How often an operation is repeated. This gives a steady mean even for one under a millisecond.
const REPEATS: u32 = 100;

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    raise_open_file_limit();
    let work = async {
        match &arguments.limits {
            Some(chosen) => measure_limits(chosen, &arguments.sizes).await,
            None => measure(arguments).await,
        }
    };
    // Dropping the work stops its host and deletes its data.
    tokio::select! {
        outcome = work => outcome,
        () = stop_signal()? => anyhow::bail!("it was interrupted"),
    }
}

async fn measure_limits(chosen: &[Limit], sizes: &[u32]) -> Result<()> {
    let cache = tempfile::tempdir()?;
    let options = limits::Options {
        program: std::env::current_exe()?,
        cache: cache.path().to_owned(),
        repeats: REPEATS,
    };
    output::print(limits::heading())?;
    for &limit in if chosen.is_empty() { Limit::value_variants() } else { chosen } {
        let default_sizes = limit.sizes();
        let sizes = if sizes.is_empty() { &default_sizes } else { sizes };
        for row in limits::measure(limit, sizes, &options).await? {
            output::print(row)?;
        }
    }
    Ok(())
}

/// The result of one round of a workload.
#[derive(Serialize)]
struct Round {
    workload: Workload,
    per_second: f64,
    failed: u64,
    p50_ms: f64,
    p99_ms: f64,
    max_ms: f64,
    cpu_us_each: f64,
    resident_mib: u64,
    store_mib: u64,
}

async fn measure(arguments: Arguments) -> Result<()> {
    let Arguments { partners, devices, duration, .. } = arguments;
    let workloads = &arguments.workloads;
    let options = TestbedOptions {
        program: std::env::current_exe()?,
        directory: arguments.directory.clone(),
        extra_config: arguments.set.join("\n"),
    };
    let fleet_specs: Vec<_> =
        workloads.iter().map(|workload| workload.fleet_spec(partners, devices)).collect();
    eprintln!("Configuring {} devices.", devices * workloads.len() as u64);
    let (testbed, fleets) = Testbed::start(&options, &fleet_specs).await?;

    if !arguments.json {
        output::print(align(&HEADINGS))?;
    }
    for (&workload, fleet) in workloads.iter().zip(&fleets) {
        let mut load = workload.prepare(fleet, arguments.clients.into()).await?;
        for _ in 0..arguments.rounds {
            let pace = arguments.rate.map_or(Pace::Closed, |rate| Pace::Open(rate.into()));
            let before = testbed.resource_usage();
            let main_run = load.run(pace, duration).await?;
            let after = testbed.resource_usage();

            // Latency at the peak rate is mostly queueing, so it is measured at half of that.
            let latency_run = match arguments.rate {
                None => Some(load.run(Pace::Open(main_run.rate() / 2.0), duration).await?),
                Some(_) => None,
            };
            let latency_ms = |quantile| {
                let run = latency_run.as_ref().unwrap_or(&main_run);
                round_to_tenths(run.latency(quantile).as_secs_f64() * 1e3)
            };
            let runs = latency_run.iter().chain([&main_run]);
            let cpu_us = after.cpu.saturating_sub(before.cpu).as_secs_f64() * 1e6;

            let round = Round {
                workload,
                per_second: main_run.rate().round(),
                failed: runs.map(|run| run.failed + run.unsent).sum(),
                p50_ms: latency_ms(0.5),
                p99_ms: latency_ms(0.99),
                max_ms: latency_ms(1.0),
                cpu_us_each: round_to_tenths(cpu_us / main_run.succeeded as f64),
                resident_mib: after.resident_bytes >> 20,
                store_mib: after.disk_bytes >> 20,
            };
            if arguments.json {
                output::print(serde_json::to_value(&round)?)?;
            } else {
                output::print(align(&round.cells()))?;
            }
        }
    }
    testbed.shut_down().await;
    Ok(())
}

impl Round {
    fn cells(&self) -> Vec<String> {
        row![
            self.workload,
            self.per_second,
            self.failed,
            self.p50_ms,
            self.p99_ms,
            self.max_ms,
            self.cpu_us_each,
            self.resident_mib,
            self.store_mib,
        ]
    }
}

/// Aligns cells in columns of a fixed width, since each line is printed before the next is known.
fn align(cells: &[impl Display]) -> String {
    cells.iter().map(|cell| format!("{cell:>13}")).collect()
}

fn round_to_tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}
