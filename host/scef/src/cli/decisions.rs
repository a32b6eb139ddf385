//! The `scef policy` commands that read the decision log.

use std::path::PathBuf;

use anyhow::Result;
use scef_admin::client::escape;
use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::{Timestamp, parse_duration};
use scef_engine::Clock;
use scef_server::text;
use serde_json::{Map, Value, json};

use super::definition::Definition;
use super::output::{self, cell, items};
use super::remote::Connection;
use super::{Unmet, rollouts};

const DECISIONS: &str = "/admin/v1/decisions";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the latest decisions
    Log {
        #[arg(long)]
        partner: Option<PartnerId>,
        /// Only those that refused something
        #[arg(long)]
        refused: bool,
        #[arg(long, default_value_t = 50)]
        limit: usize,
        /// Go on to older decisions, from where the last listing says
        #[arg(long, value_name = "CURSOR")]
        after: Option<String>,
    },
    /// Say why a request got its answer
    Explain {
        /// The `instance` of the partner's error, or the Scef-Request-Id header
        id: String,
    },
    /// Put recorded traffic to a candidate or an edited SLA, and report what would change
    #[command(mut_arg("module", |module| module.requires("name")))]
    Replay {
        /// The policy to swap. Alone, it means its rollout's candidate, or the revision in force
        name: Option<PolicyName>,
        /// An earlier revision of it
        #[arg(long, requires = "name", conflicts_with = "module")]
        revision: Option<u64>,
        /// An edited SLA
        #[arg(long, value_name = "PARTNER=FILE", value_parser = edited_sla)]
        sla: Vec<(PartnerId, PathBuf)>,
        /// Only this partner's traffic
        #[arg(long)]
        partner: Option<PartnerId>,
        /// Only traffic since this time, or for this long
        #[arg(long, value_name = "TIME|DURATION", value_parser = since)]
        since: Option<Timestamp>,
        /// Exit with 4 if anything would change, or there is nothing to replay
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        definition: Box<Definition>,
    },
}

fn edited_sla(text: &str) -> Result<(PartnerId, PathBuf)> {
    let Some((partner, file)) = text.split_once('=') else {
        anyhow::bail!("write it as PARTNER=FILE")
    };
    Ok((partner.parse()?, file.into()))
}

fn since(text: &str) -> Result<Timestamp> {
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
            let after =
                after.map(|cursor| format!("&after={}", escape(&cursor))).unwrap_or_default();
            let partner = partner.map(|id| format!("&partner={id}")).unwrap_or_default();
            let reply = client
                .get(&format!("{DECISIONS}?refused={refused}&limit={limit}{partner}{after}"))
                .await?;
            let next = reply.text("/next").to_owned();
            connection.report(reply, log)?;
            if !next.is_empty() && !connection.json {
                eprintln!("For older decisions, add --after {next}");
            }
            Ok(())
        }
        Command::Explain { id } => {
            connection.report(client.get(&format!("{DECISIONS}/{}", escape(&id))).await?, explain)
        }
        Command::Replay { name, revision, sla, partner, since, check, definition } => {
            let read =
                |(id, file): &(PartnerId, PathBuf)| Ok((id.to_string(), text::read_json(file)?));
            let body = json!({
                "slas": sla.iter().map(read).collect::<Result<Map<_, _>>>()?,
                "policy": name,
                "candidate": definition.resolve(&client).await?,
                "revision": revision,
                "partner": partner,
                "since": since.map(|time| time.to_string()),
            });
            let reply = client.post("/admin/v1/replay", &body).await?;
            let (changed, none) =
                (cell(&reply.body, "changed"), cell(&reply.body, "decisions") == "0");
            connection.report(reply, replayed)?;
            if check && none {
                Err(Unmet("the log has no decisions to check against".into()).into())
            } else if check && changed != "0" {
                Err(Unmet(format!("{changed} decisions would change")).into())
            } else {
                Ok(())
            }
        }
    }
}

/// The name of a decision's question, and its members.
fn question(decision: &Value) -> (&str, &Value) {
    let only = decision.get("question").and_then(Value::as_object).and_then(|it| it.iter().next());
    only.map_or(("-", &Value::Null), |(name, members)| (name, members))
}

fn log(body: &Value) -> String {
    let row = |it: &Value| {
        let [at, id, partner, refusal] =
            ["at", "id", "partner", "reason"].map(|path| cell(it, path));
        let (name, members) = question(it);
        json!({"at": at, "id": id, "partner": partner, "question": name, "device": cell(members, "device"), "refusal": refusal})
    };
    let table = output::table(
        &items(body, "decisions").map(row).collect(),
        &["at", "id", "partner", "question", "device", "refusal"],
    );
    match cell(body, "dropped").as_str() {
        "0" => table,
        count => format!("{table}\n\n{count} decisions have been dropped since the host started."),
    }
}

fn explain(body: &Value) -> String {
    let mut lines = Vec::new();
    for decision in items(body, "decisions") {
        let ((name, members), [at, partner]) =
            (question(decision), ["at", "partner"].map(|path| cell(decision, path)));
        let canary =
            if cell(decision, "canary") == "true" { ", answered by the canary" } else { "" };
        lines.push(format!("{at} {name} for {partner}{canary}\n  input   {members}"));
        for call in items(decision, "calls") {
            let [policy, revision, fuel] =
                ["policy", "revision", "fuel"].map(|path| cell(call, path));
            lines.push(format!("  asked   {policy}, revision {revision} ({fuel} fuel)"));
            lines.extend(
                items(call, "log").map(|text| format!("            log: {}", output::inline(text))),
            );
            lines.extend(
                call.get("fault").map(|fault| format!("            it {}", output::inline(fault))),
            );
        }
        lines.push(format!("  answer  {}\n", cell(decision, "answer")));
    }
    let refused =
        items(body, "decisions").find(|it| it.get("reason").is_some_and(Value::is_string));
    lines.push(refused.map_or_else(|| "No policy or meter refused it.".into(), refusal));
    lines.join("\n")
}

fn refusal(decision: &Value) -> String {
    let reason = cell(decision, "reason");
    match items(decision, "calls").last() {
        _ if decision.pointer("/answer/meters").is_some() => {
            format!("Refused by a meter: {reason}")
        }
        Some(call) => format!(
            "Refused at policy {}, revision {}: {reason}",
            cell(call, "policy"),
            cell(call, "revision")
        ),
        None => format!("Refused, with no policy to ask: {reason}"),
    }
}

fn replayed(body: &Value) -> String {
    let summary =
        format!("{} of {} decisions would change.", cell(body, "changed"), cell(body, "decisions"));
    match items(body, "changes").cloned().collect::<Vec<_>>() {
        changes if changes.is_empty() => summary,
        changes => {
            let table = output::table(&changes.into(), &["partner", "effect", "count", "reason"]);
            format!("{summary}\n\n{table}{}", rollouts::samples(body, "samples"))
        }
    }
}
