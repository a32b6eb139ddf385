//! `scef init`.

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};

use super::arguments::ConfigFile;
use super::output;

const TEMPLATE: &str = include_str!("../../../../examples/scef.toml");

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// The folder for the host's data and admin token, if not beside the file
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<String>,
}

pub(super) fn run(Arguments { file: ConfigFile { config }, data_dir }: &Arguments) -> Result<()> {
    let mut text = TEMPLATE.to_owned();
    if let Some(folder) = data_dir {
        let folder = std::path::absolute(folder).context("--data-dir")?;
        for (default, path) in [("admin.token", folder.join("admin.token")), ("data", folder)] {
            // A JSON string is also a valid TOML string.
            let path = serde_json::to_string(&path)?;
            text = text.replacen(&format!("= \"{default}\""), &format!("= {path}"), 1);
        }
    }

    let written = File::create_new(config).and_then(|mut file| file.write_all(text.as_bytes()));
    let config = config.display();
    written.with_context(|| format!("cannot write {config}"))?;
    output::print(format_args!(
        "Wrote {config}. Start the host with `scef serve -c {config}`, and a network for it with `scef sim -c {config}`."
    ))
}
