//! The command line: each command's arguments, and what it prints.
//!
//! The doc comments on commands and arguments are the help text, and `docs/cli.md` is made of
//! them. A module holds one group of commands. `arguments`, `connection`, `output` and `process`
//! hold what the groups share.

mod apply;
mod archives;
mod arguments;
mod authoring;
mod balances;
mod bench;
mod connection;
mod decisions;
mod definition;
mod hosts;
mod init;
mod manual;
mod modules;
mod notifications;
mod output;
mod partners;
mod policies;
mod process;
mod rollouts;
mod rules;
mod sandbox;
mod serve;
mod sim;
mod store;
mod table_files;
mod tables;
mod tokens;
mod usage;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use scef_server::config::{Config, Log};
use scef_server::telemetry::Telemetry;

use self::connection::{Connection, WithConnection};

/// An open 3GPP SCEF whose operator decisions come from WebAssembly plugins
#[derive(Parser)]
#[command(
    name = "scef",
    version,
    after_help = "Exit codes: 0 done, 1 failed, 2 bad usage, 3 refused by the host, 4 a test or check did not hold"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a short tour on a host and a simulated network, and leave them running
    Demo {
        /// Stop when the tour ends
        #[arg(long)]
        once: bool,
    },
    /// Write a commented configuration file
    Init(init::Arguments),
    /// Run the host
    Serve(serve::Arguments),
    /// Check a configuration file without starting anything
    CheckConfig(serve::CheckArguments),
    /// Run a simulated network for a host, or control its devices
    Sim(sim::Arguments),
    /// Manage partners and their SLAs
    Partner(WithConnection<partners::Command>),
    /// List a partner's balances, top them up and reset them
    Balance(WithConnection<balances::Command>),
    /// List, show, skip and resend a partner's undelivered notifications
    Notification(WithConnection<notifications::Command>),
    /// Manage Wasm modules
    Module(WithConnection<modules::Command>),
    /// Write, test, roll out and explain policies
    Policy(Box<WithConnection<policies::Command>>),
    /// Add, list and remove rules, which need no plugin of your own
    Rule(WithConnection<rules::Command>),
    /// Manage the tables that policies look keys up in
    Table(WithConnection<tables::Command>),
    /// Set partners and policies from a folder of files, all or nothing
    Apply(apply::Arguments),
    /// Try traffic against an SLA
    #[command(subcommand)]
    Sandbox(sandbox::Command),
    /// Show what has been delivered, by partner or by device
    Usage(usage::Arguments),
    /// List the cluster's hosts, and what each serves
    Hosts(hosts::Arguments),
    /// List the Diameter peers
    Peers(Connection),
    /// Benchmark this machine, with its own host and network
    Bench(bench::Arguments),
    /// Manage named admin tokens
    Token(WithConnection<tokens::Command>),
    /// Show the audit log, latest first
    Audit(tokens::AuditArguments),
    /// Write an archive of a running host's data
    Backup(archives::BackupArguments),
    /// Write an archive of a stopped host's data
    Export(archives::OfflineArguments),
    /// Fill an empty store from an archive
    #[command(visible_alias = "restore")]
    Import(archives::OfflineArguments),
    /// Check or salvage a stopped host's embedded store
    Store(store::Arguments),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Print the reference of every command, in Markdown
    Manual(manual::Arguments),
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    // The host compiles a module by running this program again, with a command that has no help.
    let mut arguments = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    if arguments.next().as_deref() == Some(scef_policy::CHILD_COMMAND) {
        return scef_policy::compile_as_child(arguments);
    }

    let command = Cli::parse().command;
    scef_policy::threads::limit_malloc_arenas();
    let runtime = tokio::runtime::Runtime::new().map_err(Into::into);
    match runtime.and_then(|runtime| runtime.block_on(run(command))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            process::exit_code(&error)
        }
    }
}

async fn run(command: Command) -> Result<()> {
    match command {
        Command::Demo { once } => {
            let level = std::env::var("SCEF_LOG").unwrap_or_else(|_| "error".into());
            let log = Log { level, ..Log::default() };
            Telemetry::start(&Config { log, ..Config::default() })?;
            let stop = if once { None } else { Some(process::stop_signal()?) };
            scef_tools::demo::run(stop).await
        }
        Command::Init(arguments) => init::run(&arguments),
        Command::Manual(arguments) => manual::run(arguments, Cli::command()),
        Command::Serve(arguments) => serve::serve(arguments).await,
        Command::CheckConfig(arguments) => serve::check(&arguments),
        Command::Sim(arguments) => sim::run(arguments).await,
        Command::Partner(WithConnection { connection, command }) => {
            partners::run(&connection, command).await
        }
        Command::Balance(WithConnection { connection, command }) => {
            balances::run(&connection, command).await
        }
        Command::Notification(WithConnection { connection, command }) => {
            notifications::run(&connection, command).await
        }
        Command::Module(WithConnection { connection, command }) => {
            modules::run(&connection, command).await
        }
        Command::Policy(policy) => policies::run(&policy.connection, policy.command).await,
        Command::Rule(rule) => rules::run(&rule.connection, rule.command).await,
        Command::Table(table) => tables::run(&table.connection, table.command).await,
        Command::Sandbox(command) => sandbox::run(command).await,
        Command::Apply(arguments) => apply::run(arguments).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "scef", &mut script);
            output::print(String::from_utf8_lossy(&script))
        }
        Command::Token(WithConnection { connection, command }) => {
            tokens::run(&connection, command).await
        }
        Command::Bench(arguments) => bench::run(arguments).await,
        Command::Audit(arguments) => tokens::audit(arguments).await,
        Command::Backup(arguments) => archives::backup(arguments).await,
        Command::Export(arguments) => archives::export(arguments).await,
        Command::Import(arguments) => archives::import(arguments).await,
        Command::Store(arguments) => store::run(arguments).await,
        Command::Usage(arguments) => usage::run(arguments).await,
        Command::Hosts(arguments) => hosts::run(arguments).await,
        Command::Peers(connection) => hosts::list_peers(&connection).await,
    }
}
