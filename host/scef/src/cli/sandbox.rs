//! `scef sandbox`.

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use scef_admin::client::ApiClient;
use scef_core::identity::PartnerId;
use scef_core::time::Timestamp;
use scef_engine::Rules;
use scef_policy::{
    Chain, Document, LoadedPolicy, Module, Revision, Runtime, RuntimeSettings, STANDARD, Spec,
};
use scef_sandbox::scenario::{Environment, Scenario, play};
use scef_sandbox::types::{Play, Report, Run, StartedRun};
use scef_server::text;
use scef_tls::ClientTls;

use super::arguments::{json_or_file, read_bytes};
use super::output::{self, printable};
use super::process::CheckFailed;
use super::table_files::SuppliedTables;
use crate::report;

const SCENARIOS: &str = "/sandbox/v1/scenarios";

/// How often a host is asked how far a scenario has got.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Run a scenario in virtual time, locally or in a partner's hosted sandbox
    Run(Arguments),
}

#[derive(clap::Args)]
pub(super) struct Arguments {
    scenario: PathBuf,
    /// The SLA to run it under. On a host it is a draft, in place of the partner's own
    #[arg(long, value_name = "FILE", required_unless_present = "server")]
    sla: Option<PathBuf>,
    /// Locally, a policy to put after `standard`
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    module: Option<PathBuf>,
    /// That policy's settings
    #[arg(long, value_name = "JSON|FILE", requires = "module")]
    settings: Option<String>,
    #[command(flatten)]
    tables: SuppliedTables,
    /// A host's T8 root. The partner's secret is read from SCEF_SECRET
    #[arg(long, value_name = "URL", requires = "partner")]
    server: Option<String>,
    #[arg(long)]
    partner: Option<PartnerId>,
    /// The CA of that host's certificate, if the system does not trust it
    #[arg(long, env = "SCEF_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Overrides the scenario's
    #[arg(long)]
    seed: Option<u64>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Also write it as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Also write it as a page with plots
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

pub(super) async fn run(Command::Run(arguments): Command) -> Result<()> {
    let source = text::read(&arguments.scenario)?;
    let sla = arguments.sla.as_deref().map(text::read_json::<Document>).transpose()?;
    let mut scenario: Scenario = source
        .parse()
        .map_err(anyhow::Error::msg)
        .with_context(|| arguments.scenario.display().to_string())?;
    scenario.seed = arguments.seed.unwrap_or(scenario.seed);
    let tables = arguments.tables.read()?;
    let partner = arguments.partner.clone().map_or_else(|| "acme".parse(), Ok)?;

    let bar = progress_bar()?;
    let report = match &arguments.server {
        Some(root) => {
            let client = log_in(root, &partner, arguments.ca.clone()).await?;
            let sla = sla.map(|sla| serde_json::from_str(sla.as_str())).transpose()?;
            let request = Play { scenario: source, sla, tables, seed: Some(scenario.seed) };
            run_on_host(&client, &request, &bar).await
        }
        None => {
            let environment = local_environment(partner, sla.unwrap_or_default(), &arguments)?;
            scenario.tables = scenario.tables.overlaid(&tables);
            let mut needed = environment.rules.chain.needed_tables().into_keys();
            if let Some(name) = needed.find(|name| scenario.tables.get(name).is_none()) {
                bail!("the policy needs table {name:?}; give it with --table, or in the scenario");
            }
            let bar = bar.clone();
            let run = move || play(&scenario, environment, &mut |done| show_progress(&bar, done));
            tokio::task::spawn_blocking(run).await?.map_err(Into::into)
        }
    };
    bar.finish_and_clear();

    publish(&report?, &arguments)
}

fn progress_bar() -> Result<ProgressBar> {
    let is_terminal = std::io::stderr().is_terminal();
    let bar = if is_terminal { ProgressBar::new(1000) } else { ProgressBar::hidden() };
    bar.set_style(ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left")?);
    Ok(bar)
}

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it is from 0 to 1")]
fn show_progress(bar: &ProgressBar, done: f64) -> ControlFlow<()> {
    bar.set_position((done * 1000.0) as u64);
    ControlFlow::Continue(())
}

/// Builds a chain of `standard` and any `--module`, and checks the SLA against it.
fn local_environment(
    partner: PartnerId,
    sla: Document,
    arguments: &Arguments,
) -> Result<Environment> {
    let runtime = Runtime::new(&RuntimeSettings::default())?;
    let load = |name: &str, module: Module, spec: Spec| -> Result<_> {
        let name = name.parse()?;
        let created_at = Timestamp::default();
        let revision = Revision { name, number: 1, previous: None, created_at, spec };
        let policy = LoadedPolicy::new(&runtime, revision, module);
        policy.check()?;
        policy.check_sla(&sla)?;
        Ok(Arc::new(policy))
    };

    // The candidate's files are read first, so that a mistake in them shows before any compiling.
    let mut candidate = None;
    if let Some(file) = &arguments.module {
        let settings = json_or_file("--settings", arguments.settings.as_deref())?;
        let settings: Document = serde_json::from_value(settings).context("--settings")?;
        candidate = Some((read_bytes(file)?, settings));
    }

    // `standard` is known to be pure, so its instance can be kept, and its SLA parsed once.
    let standard = runtime.compile(STANDARD)?;
    let spec = Spec { reuse: true, ..Spec::new(standard.digest) };
    let mut policies = vec![load("standard", standard, spec)?];
    if let Some((bytes, settings)) = candidate {
        let module = runtime.compile(&bytes)?;
        let spec = Spec { settings, ..Spec::new(module.digest) };
        policies.push(load("candidate", module, spec)?);
    }

    let rules = Rules { chain: Arc::new(Chain::new(0, policies, None)), sla };
    Ok(Environment { partner, rules, settings: Default::default() })
}

pub(super) async fn log_in(
    root: &str,
    partner: &PartnerId,
    ca: Option<PathBuf>,
) -> Result<ApiClient> {
    let secret = std::env::var("SCEF_SECRET").context("put the partner's secret in SCEF_SECRET")?;
    let tls = ClientTls { ca, ..ClientTls::default() };
    ApiClient::with_tls(root, None, &tls)?.log_in(partner.as_str(), &secret).await
}

/// Starts a scenario in the partner's sandbox, and waits for its report.
async fn run_on_host(client: &ApiClient, request: &Play, bar: &ProgressBar) -> Result<Report> {
    let started = client.post(SCENARIOS, &serde_json::to_value(request)?).await?.success()?;
    let StartedRun { id } = serde_json::from_value(started.body)?;

    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let reply = client.get(SCENARIOS).await?;
        if reply.headers.contains_key(http::header::RETRY_AFTER) {
            continue;
        }

        let runs: Vec<Run> = serde_json::from_value(reply.success()?.body)?;
        let run =
            runs.into_iter().find(|run| run.id == id).context("the sandbox has been reset")?;
        match (run.report, run.error) {
            (Some(report), _) => return Ok(report),
            (None, Some(error)) => bail!("{}", printable(&error)),
            (None, None) => drop(show_progress(bar, run.progress)),
        }
    }
}

/// Prints the report, writes the files that were asked for, and fails if the scenario did.
fn publish(report: &Report, arguments: &Arguments) -> Result<()> {
    if arguments.json {
        output::json(report)?;
    } else {
        output::print(printable(&report::headline(report)))?;
        output::print(printable(&report::first_breach(report)))?;
        for section in report::sections(report) {
            let rows =
                section.rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect());
            let table = output::table(section.headings, rows);
            output::print(format_args!("\n{}\n{table}", section.title))?;
        }
    }

    if let Some(path) = &arguments.junit {
        write_file(path, report::junit(report))?;
    }
    if let Some(path) = &arguments.html {
        write_file(path, report::html(report))?;
    }
    ensure!(report.passed, CheckFailed("an expectation did not hold".into()));
    Ok(())
}

fn write_file(path: &Path, text: String) -> Result<()> {
    std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}
