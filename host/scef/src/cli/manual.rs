//! `scef manual`: the command line's own description, as man pages or as `docs/cli.md`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Arg, Command};

use super::output;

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
    let mut shared = Vec::new();
    let sections: String = root.get_subcommands().map(|it| section(it, 2, &mut shared)).collect();
    format!(
        "# Command line\n\nThis page is what `scef manual` prints. {}.\n\n{sections}\
         ## Connection\n\nA command that calls a running host's admin API takes these too.\n\n{}",
        root.get_after_help().unwrap_or_default(),
        table(shared)
    )
}

/// The connection's arguments go to `shared`, to be shown once.
fn section<'a>(command: &'a Command, depth: usize, shared: &mut Vec<&'a Arg>) -> String {
    let (connection, own): (Vec<_>, Vec<_>) = (command.get_arguments())
        .filter(|it| !it.is_hide_set() && it.get_id() != "help")
        .partition(|it| it.get_help_heading() == Some("Connection"));
    let connects = if depth == 2 && !connection.is_empty() {
        " Takes a [connection](#connection)."
    } else {
        ""
    };
    if connection.len() > shared.len() {
        *shared = connection;
    }
    let own = own.into_iter().filter(|it| depth == 2 || !it.is_global_set()).collect();
    let mut text = format!(
        "{} `{}`\n\n{}.{connects}\n\n{}",
        "#".repeat(depth),
        command.get_bin_name().unwrap_or_default(),
        command.get_about().unwrap_or_default(),
        table(own),
    );
    let below = command.get_subcommands().filter(|it| it.get_name() != "help");
    text.extend(below.map(|it| section(it, depth + 1, shared)));
    text
}

fn table(arguments: Vec<&Arg>) -> String {
    if arguments.is_empty() {
        return String::new();
    }
    format!(
        "| Argument | Meaning |\n|---|---|\n{}\n",
        String::from_iter(arguments.into_iter().map(row))
    )
}

fn row(argument: &Arg) -> String {
    let takes_values = argument.get_action().takes_values();
    let choices =
        argument.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
    let defaults =
        argument.get_default_values().iter().map(|it| it.display().to_string()).collect();
    let variable = argument.get_env().iter().map(|it| it.display().to_string()).collect();
    let facts: [(_, Vec<_>); 3] =
        [("One of", choices), ("Default:", defaults), ("Variable:", variable)];
    let facts = (facts.into_iter())
        .filter(|(_, values)| takes_values && !values.is_empty())
        .map(|(label, values)| format!("{label} `{}`", values.join("`, `")));
    let meaning =
        Vec::from_iter(argument.get_help().map(ToString::to_string).into_iter().chain(facts));
    format!("| `{argument}` | {} |\n", meaning.join(". ").replace('|', "\\|"))
}
