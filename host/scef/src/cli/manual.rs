//! `scef manual`: the command line's own description, as man pages or as `docs/cli.md`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Arg, Command};

use super::output;

/// The level of the Markdown heading of a command such as `scef partner`.
const TOP_LEVEL: usize = 2;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Write man pages in this folder instead
    #[arg(long, value_name = "FOLDER")]
    man: Option<PathBuf>,
}

pub(super) fn run(Arguments { man }: Arguments, command: Command) -> Result<()> {
    let Some(folder) = man else {
        let mut command = command.disable_help_subcommand(true);
        command.build();
        return output::print(page(&command).trim_end());
    };
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(command, &folder))
        .with_context(|| format!("cannot write in {}", folder.display()))
}

fn page(root: &Command) -> String {
    let mut connection = Vec::new();
    let mut sections = String::new();
    for command in root.get_subcommands() {
        sections += &section(command, TOP_LEVEL, &mut connection);
    }
    format!(
        "# Command line\n\nThis page is what `scef manual` prints. {}.\n\n{sections}\
         ## Connection\n\nA command that calls a running host's admin API takes these too.\n\n{}",
        root.get_after_help().unwrap_or_default(),
        table(&connection)
    )
}

/// Describes a command and its subcommands, under a heading of this `level`.
///
/// The arguments of a connection are collected in `shared`, so that the page shows them once.
fn section<'a>(command: &'a Command, level: usize, shared: &mut Vec<&'a Arg>) -> String {
    let is_shown = |argument: &&Arg| !argument.is_hide_set() && argument.get_id() != "help";
    let (connection, mut own): (Vec<_>, Vec<_>) = command
        .get_arguments()
        .filter(is_shown)
        .partition(|argument| argument.get_help_heading() == Some("Connection"));

    let connection_note = if level == TOP_LEVEL && !connection.is_empty() {
        " Takes a [connection](#connection)."
    } else {
        ""
    };
    if connection.len() > shared.len() {
        *shared = connection;
    }
    own.retain(|argument| level == TOP_LEVEL || !argument.is_global_set());

    let mut text = format!(
        "{} `{}`\n\n{}.{connection_note}\n\n{}",
        "#".repeat(level),
        command.get_bin_name().unwrap_or_default(),
        command.get_about().unwrap_or_default(),
        table(&own),
    );
    for subcommand in command.get_subcommands().filter(|below| below.get_name() != "help") {
        text += &section(subcommand, level + 1, shared);
    }
    text
}

fn table(arguments: &[&Arg]) -> String {
    if arguments.is_empty() {
        return String::new();
    }
    let rows: String = arguments.iter().map(|argument| row(argument)).collect();
    format!("| Argument | Meaning |\n|---|---|\n{rows}\n")
}

fn row(argument: &Arg) -> String {
    let mut sentences = Vec::from_iter(argument.get_help().map(ToString::to_string));
    if argument.get_action().takes_values() {
        let choices = argument.get_possible_values();
        let choices = choices.iter().map(|choice| choice.get_name().to_owned());
        let defaults =
            argument.get_default_values().iter().map(|value| value.display().to_string());
        let variable = argument.get_env().map(|name| name.display().to_string());
        sentences.extend(listing("One of", choices.collect()));
        sentences.extend(listing("Default:", defaults.collect()));
        sentences.extend(listing("Variable:", variable.into_iter().collect()));
    }
    format!("| `{argument}` | {} |\n", sentences.join(". ").replace('|', "\\|"))
}

/// Writes a label and its values as code, unless there are no values.
fn listing(label: &str, values: Vec<String>) -> Option<String> {
    (!values.is_empty()).then(|| format!("{label} `{}`", values.join("`, `")))
}
