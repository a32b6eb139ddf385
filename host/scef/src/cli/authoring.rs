//! The `scef policy` commands that need no host.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use scef_authoring::build::build;
use scef_authoring::cases::{CaseResult, TestSuite};
use scef_authoring::project::{self, CASES, COMPONENT, Language, SUPPORT};
use scef_policy::{BUILT_IN, Digest, Outline, Runtime, RuntimeSettings};
use scef_server::text;
use serde::Serialize;

use super::arguments::read_bytes;
use super::connection::Connection;
use super::output::{self, cell, printable, row};
use super::process::CheckFailed;
use super::table_files::SuppliedTables;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Create a policy project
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
    /// Show a component's interfaces, size and imports, and whether a host accepts it
    Inspect {
        #[arg(default_value = COMPONENT)]
        file: PathBuf,
    },
    /// Run a project's cases.toml against its policy.wasm, under a host's limits
    Test {
        #[arg(default_value = ".")]
        directory: PathBuf,
        /// Another component to test, or a built-in module such as rules
        #[arg(long, value_name = "FILE")]
        module: Option<PathBuf>,
        /// Another file of cases
        #[arg(long, value_name = "FILE")]
        cases: Option<PathBuf>,
        #[command(flatten)]
        tables: SuppliedTables,
    },
}

/// What `new --json` prints.
#[derive(Serialize)]
struct Created<'a> {
    directory: &'a Path,
}

/// What `inspect --json` and `build --json` print.
#[derive(Serialize)]
struct Inspection<'a> {
    file: &'a Path,
    digest: Digest,
    size: usize,
    interfaces: &'a [String],
    imports: &'a [String],
}

pub(super) fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::New { directory, language } => {
            project::create(&directory, language)?;
            let text = format!(
                "Made {}. In it, run `scef policy build` and `scef policy test`.",
                cell(&directory)
            );
            connection.print(&Created { directory: &directory }, text)
        }
        Command::Build { directory } => inspect(connection, &build(&directory)?),
        Command::Inspect { file } => inspect(connection, &file),
        Command::Test { directory, module, cases, tables } => {
            let module = module.unwrap_or_else(|| directory.join(COMPONENT));
            let cases = cases.unwrap_or_else(|| directory.join(CASES));
            report(connection, &run_cases(&directory, &module, &cases, &tables)?)
        }
    }
}

/// Reads a file, or if there is none of that name, the built-in module.
fn read_module(module: &Path) -> Result<Vec<u8>> {
    match BUILT_IN.iter().find(|(name, _)| module == Path::new(name)) {
        Some((_, bytes)) if !module.is_file() => Ok(bytes.to_vec()),
        _ => read_bytes(module),
    }
}

fn inspect(connection: &Connection, file: &Path) -> Result<()> {
    let bytes = read_module(file)?;
    let outline = Outline::read(&bytes).with_context(|| file.display().to_string())?;
    let inspection = Inspection {
        file,
        digest: Digest::of(&bytes),
        size: bytes.len(),
        interfaces: &outline.exports,
        imports: &outline.imports,
    };

    let text = output::fields(&[
        ("file", cell(&inspection.file)),
        ("digest", cell(&inspection.digest)),
        ("size", cell(&inspection.size)),
        ("interfaces", cell(&inspection.interfaces)),
        ("imports", cell(&inspection.imports)),
    ]);
    connection.print(&inspection, text)?;
    outline.check().map(drop).context("a host would refuse it")
}

fn run_cases(
    directory: &Path,
    module: &Path,
    cases: &Path,
    tables: &SuppliedTables,
) -> Result<Vec<CaseResult>> {
    let mut suite: TestSuite = text::read_toml(cases)?;
    suite.add_tables(&tables.read()?);

    // Compiled code is cached only in a project that already has a folder for its builds.
    let support = directory.join(SUPPORT);
    let cache_dir = support.exists().then(|| support.join("cache"));
    let runtime = Runtime::new(&RuntimeSettings { cache_dir, ..RuntimeSettings::default() })?;

    let bytes = read_module(module)
        .context("there is no component to test; `scef policy build` makes a project's")?;
    let module = runtime.compile(&bytes)?;
    suite.run(&runtime, &module).with_context(|| cases.display().to_string())
}

fn report(connection: &Connection, results: &[CaseResult]) -> Result<()> {
    let rows = results.iter().map(|case| {
        let verdict = if case.passed { "ok" } else { "FAILED" };
        let percent = case.fuel as f64 * 100.0 / case.budget as f64;
        row![verdict, case.name, case.fuel, format!("{percent:.1}% of {}", case.budget)]
    });
    let mut lines = vec![output::table(&["result", "case", "fuel", "budget"], rows)];

    let failures: Vec<_> = results.iter().filter(|case| !case.passed).collect();
    for CaseResult { name, expected, answer, log, .. } in &failures {
        let answer = serde_json::to_value(answer)?;
        lines.push(format!("\n{}\n  expected {expected}\n  answered {answer}", printable(name)));
        lines.extend(log.iter().map(|text| format!("  log: {}", printable(text))));
    }
    connection.print(&results, lines.join("\n"))?;

    match failures.len() {
        0 => Ok(()),
        count => Err(CheckFailed(format!("{count} of {} cases failed", results.len())).into()),
    }
}
