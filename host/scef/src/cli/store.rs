//! `scef store check` and `salvage`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use scef_server::config::Config;
use scef_server::salvage::{Findings, Salvage, Unsalvageable};
use scef_store::Damage;
use serde::Serialize;

use super::arguments::ConfigFile;
use super::output;
use super::process::CheckFailed;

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
    /// Report what is damaged or lost, and change nothing
    Check {
        /// A folder with room for two copies of the store; data_dir by default
        #[arg(long, value_name = "FOLDER")]
        scratch: Option<PathBuf>,
    },
    /// Replace a damaged store with all that can be read of it, and keep the damaged files
    Salvage,
}

/// The outcome of a salvage, as `--json` prints it.
#[derive(Serialize)]
struct Salvaged {
    #[serde(flatten)]
    findings: serde_json::Value,
    /// The findings, for people to read.
    #[serde(skip)]
    description: String,
    /// The folder that the damaged files were moved to, unless the store was whole.
    damaged_files: Option<PathBuf>,
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let config = Config::load(&arguments.configuration.config)?;
    match &arguments.command {
        Command::Check { scratch } => {
            let findings = examine(&config, scratch.as_ref().unwrap_or(&config.data_dir)).await?;
            if arguments.json {
                output::json(&findings)?;
            } else {
                output::print(describe(&findings))?;
            }
            check_whole(&findings)
        }
        Command::Salvage => {
            let salvaged = salvage(&config).await?;
            if arguments.json { output::json(&salvaged) } else { print_salvaged(&salvaged) }
        }
    }
}

async fn examine(config: &Config, scratch: &Path) -> Result<Findings> {
    match Salvage::prepare(config, scratch).await {
        Ok(salvage) => Ok(salvage.findings),
        Err(error) if error.is::<Unsalvageable>() => Err(CheckFailed(error.to_string()).into()),
        Err(error) => Err(error),
    }
}

fn check_whole(findings: &Findings) -> Result<()> {
    let advice = "the store is damaged; restore a backup, or run `scef store salvage` to go on with what can be read";
    ensure!(findings.is_store_whole(), CheckFailed(advice.to_owned()));

    let advice = "a module is damaged; put a good copy in its place in data_dir/modules";
    ensure!(findings.damaged_modules.is_empty(), CheckFailed(advice.to_owned()));
    Ok(())
}

async fn salvage(config: &Config) -> Result<Salvaged> {
    let salvage = Salvage::prepare(config, &config.data_dir).await?;
    // Installing consumes the findings.
    let findings = serde_json::to_value(&salvage.findings)?;
    let description = describe(&salvage.findings);

    let is_whole = salvage.findings.is_store_whole();
    let damaged_files = if is_whole { None } else { Some(salvage.install(config)?) };
    Ok(Salvaged { findings, description, damaged_files })
}

fn print_salvaged(salvaged: &Salvaged) -> Result<()> {
    output::print(&salvaged.description)?;
    match &salvaged.damaged_files {
        Some(folder) => output::print(format_args!(
            "The store now has what could be read. The damaged files are in {}.",
            folder.display()
        )),
        None => output::print("Nothing was changed."),
    }
}

fn describe(findings: &Findings) -> String {
    let Findings { records, damage, has_checksums, losses, damaged_modules, damaged_tables } =
        findings;
    let mut lines = Vec::from_iter(damage.iter().map(|damage| format!("Damage: {damage}.")));
    lines.extend(
        damaged_modules.iter().map(|digest| format!("Damage: module {digest} has changed.")),
    );
    lines.extend(damaged_tables.iter().map(|name| format!("Lost: rows of table {name}.")));

    for loss in losses {
        let whose = output::printable(&format!("of {} for {}", loss.partner, loss.device));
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
