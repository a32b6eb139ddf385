//! Measures each row of `docs/performance.md` beside its reference, in turns, in one run.

mod cases;
mod decisions;
mod fairness;
#[path = "../../blackbox/guests.rs"]
#[expect(dead_code, reason = "the tests use the other guests")]
#[allow(clippy::unwrap_used, reason = "a helper of tests")]
mod guests;
mod pgbench;
mod references;
mod requests;
mod rules;
mod scale;
mod strain;
mod table;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use scef_core::time::parse_duration;
use scef_tools::bench::TestbedOptions;

/// The same allocator as the host uses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Requests that are open at once, for the host and for its references.
const CLIENTS: usize = 256;

#[derive(Parser)]
struct Arguments {
    /// By default all, and postgres only with --postgres
    rows: Vec<Rows>,
    /// The program that runs Cedar and regorus
    #[arg(long)]
    peers: PathBuf,
    /// Turns that each side has
    #[arg(long, default_value_t = 5)]
    rounds: usize,
    /// The length of a turn
    #[arg(long, default_value = "2s", value_parser = parse_duration)]
    turn: Duration,
    /// A folder on the disk to be measured
    #[arg(long, default_value = "target")]
    directory: PathBuf,
    /// The larger side of the scale row
    #[arg(long, default_value_t = 1_000_000)]
    devices: u64,
    /// An empty database, for the postgres row
    #[arg(long, env = "SCEF_POSTGRES")]
    postgres: Option<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Rows {
    Decisions,
    Requests,
    Rules,
    Strain,
    Fairness,
    Scale,
    Postgres,
}

impl Arguments {
    fn testbed_options(&self) -> Result<TestbedOptions> {
        let program = std::env::current_exe()?.with_file_name("scef");
        Ok(TestbedOptions {
            program,
            directory: self.directory.clone(),
            extra_config: String::new(),
        })
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    if let [_, command, far_end] = &std::env::args().collect::<Vec<_>>()[..]
        && command == references::RELAY
    {
        return references::relay(far_end.parse()?).await;
    }
    let mut arguments = Arguments::parse();
    if arguments.rows.is_empty() {
        arguments.rows = vec![
            Rows::Decisions,
            Rows::Requests,
            Rows::Rules,
            Rows::Strain,
            Rows::Fairness,
            Rows::Scale,
        ];
        arguments.rows.extend(arguments.postgres.as_ref().map(|_| Rows::Postgres));
    }
    rlimit::increase_nofile_limit(1 << 20)?;
    table::heading();
    for rows in &arguments.rows {
        match rows {
            Rows::Decisions => decisions::run(&arguments)?,
            Rows::Requests => requests::run(&arguments).await?,
            Rows::Rules => rules::run(&arguments).await?,
            Rows::Strain => strain::run(&arguments).await?,
            Rows::Fairness => fairness::run(&arguments).await?,
            Rows::Scale => scale::run(&arguments).await?,
            Rows::Postgres => pgbench::run(&arguments).await?,
        }
    }
    Ok(())
}
