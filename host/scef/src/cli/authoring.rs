//! The `scef policy` commands that need no host.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use scef_authoring::build::build;
use scef_authoring::cases::{CaseResult, TestSuite};
use scef_authoring::project::{self, CASES, COMPONENT, Language, SUPPORT};
use scef_policy::{Digest, Outline, Runtime, RuntimeSettings};
use scef_server::text;
use serde_json::{Value, json};

use super::output::{self, cell, line};
use super::remote::Connection;
use super::{Unmet, modules};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Start a policy's project
    New {
        directory: PathBuf,
        #[arg(long, short, default_value = "rust")]
        language: Language,
    },
    /// Build a project's policy.wasm
    Build {
        #[arg(default_value = ".")]
        directory: PathBuf,
    },
    /// Show a component's interfaces, size and imports, and whether a host would take it
    Inspect {
        #[arg(default_value = COMPONENT)]
        file: PathBuf,
    },
    /// Run a project's cases.toml against its policy.wasm, under a host's limits
    Test {
        #[arg(default_value = ".")]
        directory: PathBuf,
        /// Another component to test
        #[arg(long, value_name = "FILE")]
        module: Option<PathBuf>,
        /// Another file of cases
        #[arg(long, value_name = "FILE")]
        cases: Option<PathBuf>,
    },
}

pub(super) fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::New { directory, language } => {
            project::create(&directory, language)?;
            connection.print(&json!({"directory": directory}), |body| {
                format!(
                    "Made {}. In it, run `scef policy build` and `scef policy test`.",
                    cell(body, "directory")
                )
            })
        }
        Command::Build { directory } => inspect(connection, &build(&directory)?),
        Command::Inspect { file } => inspect(connection, &file),
        Command::Test { directory, module, cases } => {
            // The cache is kept only where an author's own builds are.
            let cache_dir =
                Some(directory.join(SUPPORT)).filter(|it| it.exists()).map(|it| it.join("cache"));
            let (module, cases) = (
                module.unwrap_or(directory.join(COMPONENT)),
                cases.unwrap_or(directory.join(CASES)),
            );
            let in_file = || cases.display().to_string();
            let table: TestSuite = text::read_toml(&cases)?;
            let runtime =
                Runtime::new(&RuntimeSettings { cache_dir, ..RuntimeSettings::default() })?;
            let module = runtime.compile(&modules::read(&module).context(
                "there is no component to test; `scef policy build` makes a project's",
            )?)?;
            report(connection, &table.run(&runtime, &module).with_context(in_file)?)
        }
    }
}

fn inspect(connection: &Connection, file: &Path) -> Result<()> {
    let (bytes, in_file) = (modules::read(file)?, || file.display().to_string());
    let outline = Outline::read(&bytes).with_context(in_file)?;
    let verdict = outline.check();
    let body = json!({
        "file": file,
        "digest": Digest::of(&bytes),
        "size": bytes.len(),
        "interfaces": outline.exports,
        "imports": outline.imports,
    });
    connection.print(&body, |body| {
        output::fields(body, &["file", "digest", "size", "interfaces", "imports"])
    })?;
    verdict.map(drop).context("a host would refuse it")
}

fn report(connection: &Connection, outcomes: &[CaseResult]) -> Result<()> {
    let row = |it: &CaseResult| {
        let share = format!("{:.1}% of {}", it.fuel as f64 * 100.0 / it.budget as f64, it.budget);
        json!({"result": if it.passed { "ok" } else { "FAILED" }, "case": it.name, "fuel": it.fuel, "budget": share})
    };
    let failures: Vec<_> = outcomes.iter().filter(|it| !it.passed).collect();
    connection.print(&json!(outcomes), |_| {
        let mut lines = vec![output::table(
            &outcomes.iter().map(row).collect::<Value>(),
            &["result", "case", "fuel", "budget"],
        )];
        for CaseResult { name, expected, answer, log, .. } in &failures {
            lines.push(format!(
                "\n{}\n  expected {expected}\n  answered {}",
                line(name),
                json!(answer)
            ));
            lines.extend(log.iter().map(|text| format!("  log: {}", line(text))));
        }
        lines.join("\n")
    })?;
    match failures.len() {
        0 => Ok(()),
        count => Err(Unmet(format!("{count} of {} cases failed", outcomes.len())).into()),
    }
}
