//! `scef store check` and `salvage`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use scef_server::config::Config;
use scef_server::salvage::{Findings, Salvage, Unsalvageable};
use scef_store::Damage;
use serde_json::json;

use super::{ConfigFile, Unmet, output};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    configuration: ConfigFile,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Say what is damaged and what is lost, and change nothing
    Check {
        /// A folder with room for two copies of the store; data_dir by default
        #[arg(long, value_name = "FOLDER")]
        scratch: Option<PathBuf>,
    },
    /// Replace a damaged store with all that can be read of it, and keep the damaged files
    Salvage,
}

pub(super) async fn run(Arguments { command, json, configuration }: Arguments) -> Result<()> {
    let config = Config::load(&configuration.config)?;
    match command {
        Command::Check { scratch } => check(&config, scratch, json).await,
        Command::Salvage => salvage(&config, json).await,
    }
}

async fn check(config: &Config, scratch: Option<PathBuf>, json: bool) -> Result<()> {
    let findings = match Salvage::prepare(config, scratch.as_ref().unwrap_or(&config.data_dir))
        .await
    {
        Ok(salvage) => salvage.findings,
        Err(error) if error.is::<Unsalvageable>() => return Err(Unmet(error.to_string()).into()),
        Err(error) => return Err(error),
    };
    if json {
        output::json(&json!(findings))?;
    } else {
        output::print(describe(&findings))?;
    }
    let advice = "the store is damaged; restore a backup, or run `scef store salvage` to go on with what can be read";
    ensure!(findings.is_store_whole(), Unmet(advice.to_owned()));
    let advice = "a module is damaged; put a good copy in its place in data_dir/modules";
    ensure!(findings.damaged_modules.is_empty(), Unmet(advice.to_owned()));
    Ok(())
}

async fn salvage(config: &Config, json: bool) -> Result<()> {
    let salvage = Salvage::prepare(config, &config.data_dir).await?;
    let mut report = json!(salvage.findings);
    let text = describe(&salvage.findings);
    let kept =
        if salvage.findings.is_store_whole() { None } else { Some(salvage.install(config)?) };
    if json {
        if let Some(members) = report.as_object_mut() {
            members.insert("damaged_files".to_owned(), json!(kept));
        }
        return output::json(&report);
    }
    output::print(text)?;
    match kept {
        Some(kept) => output::print(format_args!(
            "The store now has what could be read. The damaged files are in {}.",
            kept.display()
        )),
        None => output::print("Nothing was changed."),
    }
}

fn describe(findings: &Findings) -> String {
    let Findings { records, damage, has_checksums, losses, damaged_modules } = findings;
    let mut lines = Vec::from_iter(damage.iter().map(|damage| format!("Damage: {damage}.")));
    lines.extend(
        damaged_modules.iter().map(|digest| format!("Damage: module {digest} has changed.")),
    );
    for loss in losses {
        let whose = output::line(&format!("of {} for {}", loss.partner, loss.device));
        if loss.is_gone {
            lines.push(format!("Lost: configuration {} {whose}.", loss.configuration));
        }
        lines.extend(loss.packets.iter().map(|id| format!("Lost: downlink {id} {whose}.")));
        if loss.notifications > 0 {
            lines.push(format!("Lost: {} of the notifications {whose}.", loss.notifications));
        }
    }
    lines.push(if findings.is_store_whole() && !has_checksums {
        format!("No damage is seen in {records} records, but a store of format 1 has no checksums.")
    } else if findings.is_store_whole() {
        format!("The store is whole, with {records} records.")
    } else if damage.iter().all(Damage::is_harmless) {
        format!("All {records} records can be read. Nothing is lost.")
    } else {
        format!("{records} records can be read.")
    });
    lines.join("\n")
}
