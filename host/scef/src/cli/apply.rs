//! `scef apply`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use http::Method;
use scef_admin::client::ApiClient;
use scef_server::text;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::definition::Change;
use super::modules;
use super::output::{cell, items, line};
use super::remote::Connection;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// With an SLA in partners/ID.json for each partner, and the chain in policies.toml
    directory: PathBuf,
    /// Check it all and show the difference, but change no partner or policy
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    change: Change,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Policies {
    policy: Vec<Map<String, Value>>,
}

pub(super) async fn run(
    Arguments { directory, dry_run, change, connection }: Arguments,
) -> Result<()> {
    let (folder, file) = (directory.join("partners"), directory.join("policies.toml"));
    ensure!(
        folder.is_dir() || file.exists(),
        "{} has neither partners/ nor policies.toml",
        directory.display()
    );
    let (partners, client) =
        (if folder.is_dir() { partners(&folder)? } else { Map::new() }, connection.client()?);
    let policies = match file.exists() {
        true => Some(policies(&client, &directory, &file).await?),
        false => None,
    };
    let body = json!({"partners": partners, "policies": policies, "dry_run": dry_run});
    let reply = change.send(&client, Method::POST, "/admin/v1/apply", &body).await?;
    connection.report(reply, |body| describe(body, dry_run))
}

fn partners(folder: &Path) -> Result<Map<String, Value>> {
    let mut partners = Map::new();
    for entry in
        std::fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?
    {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with('.') || name.ends_with(".md") {
            continue;
        }
        // Passing over a misnamed SLA would leave its partner on the old one without a word.
        let id = name
            .strip_suffix(".json")
            .with_context(|| format!("{}: an SLA's file is named ID.json", path.display()))?;
        partners.insert(id.to_owned(), text::read_json(&path)?);
    }
    Ok(partners)
}

async fn policies(
    client: &ApiClient,
    directory: &Path,
    file: &Path,
) -> Result<Vec<Map<String, Value>>> {
    let Policies { mut policy } = text::read_toml(file)?;
    for definition in &mut policy {
        let signature = definition
            .remove("signature")
            .map(|it| directory.join(it.as_str().unwrap_or_default()));
        if let Some(Value::String(module)) = definition.get_mut("module") {
            *module = modules::resolve(client, directory, module, signature.as_deref()).await?;
        }
    }
    Ok(policy)
}

fn describe(body: &Value, dry_run: bool) -> String {
    let mut lines = Vec::new();
    for change in items(body, "changes") {
        lines.push(["action", "kind", "name"].map(|path| cell(change, path)).join(" "));
        for difference in items(change, "differences") {
            let [from, to] = ["from", "to"]
                .map(|side| line(&difference.get(side).unwrap_or(&Value::Null).to_string()));
            let path = cell(difference, "path");
            lines
                .push(format!("  {path}{}{from} -> {to}", if path.is_empty() { "" } else { ": " }));
        }
    }
    let count = items(body, "changes").count();
    lines.push(match (count, dry_run) {
        (0, _) => "Nothing differs.".into(),
        (_, true) => format!(
            "Nothing was changed. To apply it only if the host is still as it is now, add --if-match {}.",
            cell(body, "from_version")
        ),
        _ => "Applied.".into(),
    });
    if items(body, "unlisted_partners").next().is_some() {
        lines.push(format!("Left alone, with no file: {}.", cell(body, "unlisted_partners")));
    }
    for (id, secret) in body.get("secrets").and_then(Value::as_object).into_iter().flatten() {
        lines.push(format!(
            "The secret of {id}, shown only now: {}",
            secret.as_str().unwrap_or_default()
        ));
    }
    lines.join("\n")
}
