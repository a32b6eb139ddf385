//! `scef bench`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use scef_core::time::parse_duration;
use scef_tools::bench::limits::{self, Limit};
use scef_tools::bench::{Pace, Testbed, TestbedOptions, Workload};
use serde_json::{Value, json};

use super::{allow_many_files, output, stop_signal};

const COLUMNS: [&str; 9] = [
    "workload",
    "per_second",
    "failed",
    "p50_ms",
    "p99_ms",
    "max_ms",
    "cpu_us_each",
    "resident_mib",
    "store_mib",
];

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// What to send, one after another
    #[arg(default_values = ["refused", "buffered", "delivered", "uplink"])]
    workloads: Vec<Workload>,
    /// For each workload
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u64).range(1..=100_000_000))]
    devices: u64,
    /// For each workload
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    partners: u64,
    /// Requests that may be open at once
    #[arg(long, default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..))]
    clients: u16,
    /// Requests a second, each timed from when it was due. Without it, the peak is found, and latency is taken at half of that
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// For each row of the result
    #[arg(long, default_value = "5s", value_parser = parse_duration)]
    duration: Duration,
    /// Rows for each workload
    #[arg(long, default_value_t = 1)]
    rounds: u32,
    /// Where the host keeps its data meanwhile: a folder on the disk to be measured
    #[arg(long, default_value = ".")]
    directory: PathBuf,
    /// A line for the host's configuration, such as 'store.cache_bytes = 1073741824'
    #[arg(long, value_name = "LINE")]
    set: Vec<String>,
    /// Print a line of JSON for each row
    #[arg(long)]
    json: bool,
    /// Measure what one unit costs at these limits, or at all of them, and run no workload
    #[arg(long, value_name = "LIMIT", num_args = 0.., conflicts_with_all = LOAD_ARGUMENTS)]
    limits: Option<Vec<Limit>>,
    /// Sizes for --limits in place of each limit's own, such as 10,100
    #[arg(long, requires = "limits", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(2..=100_000))]
    sizes: Vec<u32>,
}

/// Those that only a workload takes.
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

/// Enough for a steady mean of an operation that takes under a millisecond.
const REPEATS: u32 = 100;

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    allow_many_files();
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
        let own = limit.sizes();
        let sizes = if sizes.is_empty() { &own } else { sizes };
        for row in limits::measure(limit, sizes, &options).await? {
            output::print(row)?;
        }
    }
    Ok(())
}

async fn measure(arguments: Arguments) -> Result<()> {
    let Arguments {
        workloads,
        devices,
        partners,
        clients,
        rate,
        duration,
        rounds,
        directory,
        set,
        json,
        ..
    } = arguments;
    let setting = TestbedOptions {
        program: std::env::current_exe()?,
        directory,
        extra_config: set.join("\n"),
    };
    let layouts: Vec<_> = workloads.iter().map(|it| it.fleet_spec(partners, devices)).collect();
    eprintln!("Configuring {} devices.", devices * workloads.len() as u64);
    let (testbed, fleets) = Testbed::start(&setting, &layouts).await?;
    let line =
        |cell: &dyn Fn(&str) -> String| COLUMNS.map(|name| format!("{:>13}", cell(name))).concat();
    if !json {
        output::print(line(&|name| name.replace('_', " ")))?;
    }
    for (workload, fleet) in workloads.into_iter().zip(&fleets) {
        let mut load = workload.prepare(fleet, clients.into()).await?;
        for _ in 0..rounds {
            let before = testbed.resource_usage();
            let first = load
                .run(rate.map_or(Pace::Closed, |rate| Pace::Open(rate.into())), duration)
                .await?;
            let after = testbed.resource_usage();
            let second = match rate {
                None => Some(load.run(Pace::Open(first.rate() / 2.0), duration).await?),
                Some(_) => None,
            };
            let millis = |quantile| {
                tenths(second.as_ref().unwrap_or(&first).latency(quantile).as_secs_f64() * 1e3)
            };
            let row = json!({
                "workload": workload,
                "per_second": first.rate().round(),
                "failed": second.iter().chain([&first]).map(|it| it.failed + it.unsent).sum::<u64>(),
                "p50_ms": millis(0.5),
                "p99_ms": millis(0.99),
                "max_ms": millis(1.0),
                "cpu_us_each": tenths(after.cpu.saturating_sub(before.cpu).as_secs_f64() * 1e6 / first.succeeded as f64),
                "resident_mib": after.resident_bytes >> 20,
                "store_mib": after.disk_bytes >> 20,
            });
            output::print(if json {
                row.to_string()
            } else {
                line(&|name| output::cell(&row, name))
            })?;
        }
    }
    testbed.shut_down().await;
    Ok(())
}

fn tenths(value: f64) -> Value {
    ((value * 10.0).round() / 10.0).into()
}
