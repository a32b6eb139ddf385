//! The `scef policy` commands that read the decision log.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use scef_admin::client::AdminClient;
use scef_admin::types::{
    Decision, DecisionQuery, Decisions, Disagreement, Input, PolicyCall, Replay, ReplayReport,
    RequestDecisions,
};
use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::{Timestamp, parse_duration};
use scef_engine::Clock;
use scef_policy::tables::TableName;
use scef_server::text;
use serde_json::Map;

use super::connection::Connection;
use super::definition::DefinitionFlags;
use super::output::{self, cell, printable, row};
use super::process::CheckFailed;
use super::table_files::SuppliedTables;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the latest decisions
    Log {
        #[arg(long)]
        partner: Option<PartnerId>,
        /// Only refusals
        #[arg(long)]
        refused: bool,
        #[arg(long, default_value_t = 50)]
        limit: usize,
        /// List older decisions, from the last listing's cursor
        #[arg(long, value_name = "CURSOR")]
        after: Option<String>,
    },
    /// Show the policy decisions on a request
    Explain {
        /// The `instance` of the partner's error, or the Scef-Request-Id header
        id: String,
    },
    /// Replay logged traffic with a candidate or an edited SLA, and show what changes
    #[command(mut_arg("module", |module| module.requires("name")))]
    Replay(Box<ReplayArguments>),
}

#[derive(clap::Args)]
pub(super) struct ReplayArguments {
    /// The policy to swap. Alone, it means its candidate, or else its current revision
    name: Option<PolicyName>,
    /// An earlier revision of it
    #[arg(long, requires = "name", conflicts_with = "module")]
    revision: Option<u64>,
    /// An edited SLA
    #[arg(long, value_name = "PARTNER=FILE", value_parser = parse_edited_sla)]
    sla: Vec<(PartnerId, PathBuf)>,
    #[command(flatten)]
    tables: SuppliedTables,
    /// A table as it is today, or another stored table in its place
    #[arg(long, value_name = "NAME[=OTHER]", value_parser = parse_stored_table)]
    stored_table: Vec<(TableName, TableName)>,
    /// Only this partner's traffic
    #[arg(long)]
    partner: Option<PartnerId>,
    /// Only traffic since this time, or this long ago
    #[arg(long, value_name = "TIME|DURATION", value_parser = parse_since)]
    since: Option<Timestamp>,
    /// Exit with 4 if anything would change, or there is nothing to replay
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    definition: DefinitionFlags,
}

fn parse_edited_sla(text: &str) -> Result<(PartnerId, PathBuf)> {
    let Some((partner, file)) = text.split_once('=') else {
        anyhow::bail!("write it as PARTNER=FILE")
    };
    Ok((partner.parse()?, file.into()))
}

fn parse_stored_table(text: &str) -> Result<(TableName, TableName)> {
    let (name, source) = text.split_once('=').unwrap_or((text, text));
    Ok((name.parse()?, source.parse()?))
}

fn parse_since(text: &str) -> Result<Timestamp> {
    if text.contains(':') {
        return Ok(text.parse()?);
    }
    let ago = scef_core::time::millis(parse_duration(text)?);
    Ok(Timestamp::from_millis(Clock::wall().millis().saturating_sub(ago)))
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    let client = connection.client()?;
    match command {
        Command::Log { partner, refused, limit, after } => {
            let query = DecisionQuery { partner, refused, limit: Some(limit), after };
            let page = client.decisions(&query).await?;
            let mut next = None;
            connection.report(&page, |page| {
                next.clone_from(&page.next);
                describe_log(&page)
            })?;
            if let Some(next) = next {
                eprintln!("For older decisions, add --after {next}");
            }
            Ok(())
        }
        Command::Explain { id } => connection.report(&client.explain(&id).await?, explain),
        Command::Replay(arguments) => replay(connection, &client, *arguments).await,
    }
}

async fn replay(
    connection: &Connection,
    client: &AdminClient,
    arguments: ReplayArguments,
) -> Result<()> {
    let ReplayArguments {
        name,
        revision,
        sla,
        tables,
        stored_table,
        partner,
        since,
        check,
        definition,
    } = arguments;
    let mut slas = Map::new();
    for (partner, file) in sla {
        slas.insert(partner.to_string(), text::read_json(&file)?);
    }
    let tables = tables.read()?;
    let candidate = definition.resolve(client).await?;
    let replay = Replay {
        policy: name,
        candidate,
        revision,
        slas: Input::raw(slas),
        tables,
        stored_tables: stored_table.into_iter().collect(),
        partner,
        since,
    };

    let report = client.replay(&replay).await?;
    connection.report(&report, describe_replay)?;

    if check {
        let ReplayReport { decisions, changed, .. } = report.parse()?;
        ensure!(decisions > 0, CheckFailed("the log has no decisions to check against".into()));
        ensure!(changed == 0, CheckFailed(format!("{changed} decisions would change")));
    }
    Ok(())
}

fn describe_log(page: &Decisions) -> String {
    let rows = page.decisions.iter().map(|decision| {
        let question = decision.question.split().map(|(kind, _)| kind);
        row![
            decision.at,
            decision.id,
            decision.partner,
            question,
            decision.device(),
            decision.reason
        ]
    });
    let table = output::table(&["at", "id", "partner", "question", "device", "refusal"], rows);
    match page.dropped {
        0 => table,
        count => format!("{table}\n\n{count} decisions have been dropped since the host started."),
    }
}

fn explain(RequestDecisions { decisions, .. }: RequestDecisions) -> String {
    let mut lines = Vec::new();
    for decision in &decisions {
        let Decision { at, partner, .. } = decision;
        let (question, input) = decision.question.split().unwrap_or_default();
        let canary = if decision.canary { ", answered by the canary" } else { "" };
        lines.push(format!("{at} {question} for {partner}{canary}\n  input   {input}"));

        for PolicyCall { policy, revision, asked_as, fuel, log, lookups, fault } in &decision.calls
        {
            lines.push(format!("  asked   {policy}, revision {revision} ({fuel} fuel)"));
            lines.extend(
                asked_as.iter().map(|name| format!("            asked as {}", printable(name))),
            );
            lines.extend(lookups.iter().map(|lookup| printable(&format!("            {lookup}"))));
            lines.extend(log.iter().map(|text| format!("            log: {}", printable(text))));
            lines.extend(fault.iter().map(|fault| format!("            it {}", printable(fault))));
        }
        lines.push(format!("  answer  {}\n", cell(&decision.answer)));
    }

    let refusal = decisions.iter().find_map(describe_refusal);
    lines.push(refusal.unwrap_or_else(|| "No policy or meter refused it.".into()));
    lines.join("\n")
}

/// Says who refused the request, if this decision did.
fn describe_refusal(decision: &Decision) -> Option<String> {
    let reason = printable(decision.reason.as_ref()?);
    Some(match decision.calls.last() {
        _ if decision.is_metered() => format!("Refused by a meter: {reason}"),
        Some(PolicyCall { policy, revision, .. }) => {
            format!("Refused at policy {policy}, revision {revision}: {reason}")
        }
        None => format!("Refused, with no policy to ask: {reason}"),
    })
}

pub(super) fn describe_replay(report: ReplayReport) -> String {
    let mut summary = format!("{} of {} decisions would change.", report.changed, report.decisions);
    if report.unlogged > 0 {
        let count = report.unlogged;
        summary += &format!("\n{count} needed a key that was not logged, and read today's table.");
    }
    if report.changes.is_empty() {
        return summary;
    }

    let changes = report.changes.iter();
    let rows =
        changes.map(|change| row![change.partner, change.effect, change.count, change.reason]);
    let table = output::table(&["partner", "effect", "count", "reason"], rows);
    format!("{summary}\n\n{table}{}", describe_samples(&report.samples))
}

/// Writes a paragraph for each disagreement, with a blank line before it.
pub(super) fn describe_samples(samples: &[Disagreement]) -> String {
    let describe = |sample: &Disagreement| {
        format!(
            "\n\n{} {} {}\n  was        {}\n  candidate  {}",
            printable(&sample.id),
            sample.partner,
            cell(&sample.question),
            cell(&sample.was),
            cell(&sample.candidate),
        )
    };
    samples.iter().map(describe).collect()
}
