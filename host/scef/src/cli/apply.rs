//! `scef apply`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use scef_admin::client::AdminClient;
use scef_admin::types::{Applied, Apply, Difference, Input};
use scef_server::text;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::arguments::ChangeFlags;
use super::connection::Connection;
use super::modules;
use super::output::{cell, printable};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A folder with each partner's SLA in partners/ID.json, their alerts addresses in alerts.json, and the chain in policies.toml
    directory: PathBuf,
    /// Check it all and show the difference, but change no partner or policy
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    change: ChangeFlags,
    #[command(flatten)]
    connection: Connection,
}

/// The content of `policies.toml`. The host checks the members of each policy.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Policies {
    policy: Vec<Map<String, Value>>,
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let Arguments { directory, dry_run, change, connection } = arguments;
    let partners_folder = directory.join("partners");
    let policies_file = directory.join("policies.toml");
    let alerts_file = directory.join("alerts.json");
    ensure!(
        partners_folder.is_dir() || policies_file.exists() || alerts_file.exists(),
        "{} has neither partners/ nor policies.toml",
        directory.display()
    );

    let mut apply = Apply { dry_run, ..Apply::default() };
    if partners_folder.is_dir() {
        apply.partners = Input::raw(read_partners(&partners_folder)?);
    }
    if alerts_file.exists() {
        apply.alerts = Some(Input::Raw(text::read_json(&alerts_file)?));
    }
    let client = connection.client()?;
    if policies_file.exists() {
        apply.policies =
            Some(Input::raw(read_policies(&client, &directory, &policies_file).await?));
    }

    let applied = client.apply(&apply, &change.into()).await?;
    connection.report(&applied, |applied| describe(&applied, &apply))
}

/// Reads each partner's SLA, by the partner's id.
fn read_partners(folder: &Path) -> Result<Map<String, Value>> {
    let entries =
        std::fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let mut partners = Map::new();
    for entry in entries {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with('.') || name.ends_with(".md") {
            continue;
        }
        // A misnamed file is an error, since skipping it would silently leave the old SLA in force.
        let id = name
            .strip_suffix(".json")
            .with_context(|| format!("{}: an SLA's file is named ID.json", path.display()))?;
        partners.insert(id.to_owned(), text::read_json(&path)?);
    }
    Ok(partners)
}

/// Reads the chain, uploads its modules, and puts their digests in place of their files.
async fn read_policies(
    client: &AdminClient,
    directory: &Path,
    file: &Path,
) -> Result<Vec<Map<String, Value>>> {
    let Policies { policy: mut definitions } = text::read_toml(file)?;
    for definition in &mut definitions {
        let signature = definition.remove("signature");
        let signature = signature.map(|path| directory.join(path.as_str().unwrap_or_default()));
        if let Some(Value::String(module)) = definition.get_mut("module") {
            *module = modules::resolve(client, directory, module, signature.as_deref()).await?;
        }
    }
    Ok(definitions)
}

fn describe(applied: &Applied, request: &Apply) -> String {
    let mut lines = Vec::new();
    for change in &applied.changes {
        lines.push(format!(
            "{} {} {}",
            cell(&change.action),
            cell(&change.kind),
            cell(&change.name)
        ));
        for Difference { path, from, to } in &change.differences {
            let separator = if path.is_empty() { "" } else { ": " };
            lines.push(printable(&format!("  {path}{separator}{from} -> {to}")));
        }
    }

    lines.push(if applied.changes.is_empty() {
        "Nothing differs.".into()
    } else if request.dry_run {
        format!(
            "Nothing was changed. To apply it only if the host is still as it is now, add --if-match {}.",
            applied.from_version
        )
    } else {
        "Applied.".into()
    });
    if !applied.unlisted_partners.is_empty() {
        lines.push(format!("Left alone, with no file: {}.", cell(&applied.unlisted_partners)));
    }
    for (id, secret) in &applied.secrets {
        lines.push(format!("The secret of {id}, shown only now: {secret}"));
    }
    lines.join("\n")
}
