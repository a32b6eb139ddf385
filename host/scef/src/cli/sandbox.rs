//! `scef sandbox`.

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use scef_admin::client::ApiClient;
use scef_core::identity::PartnerId;
use scef_core::time::Timestamp;
use scef_engine::Rules;
use scef_policy::{
    Chain, Document, LoadedPolicy, Revision, Runtime, RuntimeSettings, STANDARD, Spec,
};
use scef_sandbox::scenario::{Environment, Scenario, play};
use scef_sandbox::types::Report;
use scef_server::text;
use serde_json::{Value, json};

use super::output::{self, items, line};
use super::{Unmet, definition, modules};
use crate::report;

const SCENARIOS: &str = "/sandbox/v1/scenarios";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Play a scenario in virtual time, here or in a partner's sandbox on a host
    Run(Run),
}

#[derive(clap::Args)]
pub(super) struct Run {
    scenario: PathBuf,
    /// The SLA to play it under. On a host it is a draft, in place of the partner's own
    #[arg(long, value_name = "FILE", required_unless_present = "server")]
    sla: Option<PathBuf>,
    /// Offline, a policy to put after `standard`
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    module: Option<PathBuf>,
    /// That policy's settings
    #[arg(long, value_name = "JSON|FILE", requires = "module")]
    settings: Option<String>,
    /// A host's T8 root. The partner's secret is read from SCEF_SECRET
    #[arg(long, value_name = "URL", requires = "partner")]
    server: Option<String>,
    #[arg(long)]
    partner: Option<PartnerId>,
    /// The authority of that host's certificate, if not one of the system's
    #[arg(long, env = "SCEF_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Instead of the scenario's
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

pub(super) async fn run(Command::Run(run): Command) -> Result<()> {
    let (text, sla) = (
        text::read(&run.scenario)?,
        run.sla.as_deref().map(text::read_json::<Document>).transpose()?,
    );
    let mut scenario: Scenario = text
        .parse()
        .map_err(anyhow::Error::msg)
        .with_context(|| run.scenario.display().to_string())?;
    scenario.seed = run.seed.unwrap_or(scenario.seed);
    let partner = run.partner.clone().map_or_else(|| "acme".parse(), Ok)?;
    let bar = if std::io::stderr().is_terminal() {
        ProgressBar::new(1000)
    } else {
        ProgressBar::hidden()
    };
    bar.set_style(ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left")?);
    let outcome = match &run.server {
        Some(root) => {
            let secret =
                std::env::var("SCEF_SECRET").context("put the partner's secret in SCEF_SECRET")?;
            let tls = scef_tls::ClientTls { ca: run.ca.clone(), ..Default::default() };
            let client =
                ApiClient::with_tls(root, None, &tls)?.log_in(partner.as_str(), &secret).await?;
            on_a_host(&client, &json!({"scenario": text, "sla": sla, "seed": scenario.seed}), &bar)
                .await
        }
        None => {
            let setting = offline(
                partner,
                sla.unwrap_or_default(),
                run.module.as_deref(),
                run.settings.clone(),
            )?;
            let bar = bar.clone();
            tokio::task::spawn_blocking(move || {
                Ok(play(&scenario, setting, &mut |done| show(&bar, done))?)
            })
            .await?
        }
    };
    bar.finish_and_clear();
    publish(&run, &outcome?)
}

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it is from 0 to 1")]
fn show(bar: &ProgressBar, done: f64) -> ControlFlow<()> {
    bar.set_position((done * 1000.0) as u64);
    ControlFlow::Continue(())
}

fn offline(
    partner: PartnerId,
    sla: Document,
    module: Option<&Path>,
    settings: Option<String>,
) -> Result<Environment> {
    let runtime = Runtime::new(&RuntimeSettings::default())?;
    // `standard` is known to be pure, so its instance can be kept, and its SLA parsed once.
    let mut policies = vec![("standard", STANDARD.to_vec(), Document::default(), true)];
    if let Some(file) = module {
        let settings = serde_json::from_value(definition::object("--settings", settings)?)
            .context("--settings")?;
        policies.push(("candidate", modules::read(file)?, settings, false));
    }
    let mut links = Vec::new();
    for (name, bytes, settings, reuse) in policies {
        let module = runtime.compile(&bytes)?;
        let spec = Spec { settings, reuse, ..Spec::new(module.digest) };
        let revision = Revision {
            name: name.parse()?,
            number: 1,
            previous: None,
            created_at: Timestamp::default(),
            spec,
        };
        let link = LoadedPolicy::new(&runtime, revision, module);
        link.check().and_then(|()| link.check_sla(&sla))?;
        links.push(Arc::new(link));
    }
    Ok(Environment {
        partner,
        rules: Rules { chain: Arc::new(Chain::new(0, links, None)), sla },
        settings: Default::default(),
    })
}

async fn on_a_host(client: &ApiClient, body: &Value, bar: &ProgressBar) -> Result<Report> {
    let started = client.post(SCENARIOS, body).await?.success()?;
    loop {
        tokio::time::sleep(Duration::from_millis(200)).await;
        let reply = client.get(SCENARIOS).await?;
        if reply.headers.contains_key(http::header::RETRY_AFTER) {
            continue;
        }
        let all = json!({"runs": reply.success()?.body});
        let run = items(&all, "runs").find(|run| run.get("id") == started.body.get("id"));
        let run = run.context("the sandbox has been reset")?;
        match (run.get("report"), run.get("error")) {
            (Some(report @ Value::Object(_)), _) => {
                return Ok(serde_json::from_value(report.clone())?);
            }
            (_, Some(Value::String(error))) => bail!("{}", line(error)),
            _ => drop(show(bar, run.get("progress").and_then(Value::as_f64).unwrap_or(0.0))),
        }
    }
}

fn publish(run: &Run, outcome: &Report) -> Result<()> {
    if run.json {
        output::json(&json!(outcome))?;
    } else {
        output::print(format_args!(
            "{}\n{}",
            line(&report::headline(outcome)),
            line(&report::breach(outcome))
        ))?;
        for section in report::sections(outcome) {
            output::print(format_args!(
                "\n{}\n{}",
                section.title,
                output::table(&section.rows.into(), section.columns)
            ))?;
        }
    }
    for (path, text) in [(&run.junit, report::junit(outcome)), (&run.html, report::page(outcome))] {
        if let Some(path) = path {
            std::fs::write(path, text)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    if outcome.passed { Ok(()) } else { Err(Unmet("an expectation did not hold".into()).into()) }
}
