//! The command line.

mod apply;
mod archives;
mod authoring;
mod bench;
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
mod remote;
mod rollouts;
mod sandbox;
mod serve;
mod sim;
mod store;
mod tokens;
mod usage;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use scef_admin::client::Refused;
use scef_server::config::{Config, Log};
use scef_server::telemetry::Telemetry;
use tokio::signal::unix::{SignalKind, signal};

use self::remote::Remote;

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
    /// Play a short story on a host and a simulated network, and leave them running
    Demo {
        /// Stop when the story ends
        #[arg(long)]
        once: bool,
    },
    /// Write a commented configuration file
    Init(init::Arguments),
    /// Run the host
    Serve(serve::Arguments),
    /// Check a configuration file without starting anything
    CheckConfig(serve::Check),
    /// Run a simulated network for a host, or command its devices
    Sim(sim::Arguments),
    /// Manage partners and their SLAs
    Partner(Remote<partners::Command>),
    /// List, fetch, skip and send again the notifications that a partner has not taken
    Notification(Remote<notifications::Command>),
    /// Manage Wasm modules
    Module(Remote<modules::Command>),
    /// Write, test, roll out and explain policies
    Policy(Box<Remote<policies::Command>>),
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
    Peers(remote::Connection),
    /// Measure this machine, with a host and a network of its own
    Bench(bench::Arguments),
    /// Manage named admin tokens
    Token(Remote<tokens::Command>),
    /// Show what operators have done, latest first
    Audit(tokens::Audit),
    /// Write an archive of a running host's data
    Backup(archives::Online),
    /// Write an archive of a stopped host's data
    Export(archives::Offline),
    /// Fill an empty store from an archive
    #[command(visible_alias = "restore")]
    Import(archives::Offline),
    /// Check or salvage a stopped host's embedded store
    Store(store::Arguments),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Print the reference of every command, in Markdown
    Manual(manual::Arguments),
}

/// A command ran, and what it was to check does not hold.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Unmet(String);

/// The file that a command takes the host's configuration from.
#[derive(clap::Args)]
struct ConfigFile {
    /// The host's configuration file
    #[arg(
        long,
        short,
        env = "SCEF_CONFIG",
        default_value = "scef.toml",
        value_name = "FILE",
        global = true
    )]
    config: PathBuf,
}

pub fn main() -> ExitCode {
    let mut arguments = std::env::args_os().skip(1).map(|it| it.to_string_lossy().into_owned());
    if arguments.next().as_deref() == Some(scef_policy::CHILD_COMMAND) {
        return scef_policy::compile_as_child(arguments);
    }
    let command = Cli::parse().command;
    scef_policy::threads::limit_malloc_arenas();
    let outcome =
        tokio::runtime::Runtime::new().map_err(Into::into).and_then(|it| it.block_on(run(command)));
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    eprintln!("error: {error:#}");
    let refused = error.downcast_ref::<Refused>().is_some_and(|it| it.status.is_client_error());
    ExitCode::from(if refused {
        3
    } else if error.is::<Unmet>() {
        4
    } else {
        1
    })
}

async fn run(command: Command) -> Result<()> {
    match command {
        Command::Demo { once } => {
            let level = std::env::var("SCEF_LOG").unwrap_or_else(|_| "error".into());
            Telemetry::start(&Config {
                log: Log { level, ..Log::default() },
                ..Config::default()
            })?;
            scef_tools::demo::run((!once).then(stop_signal).transpose()?).await
        }
        Command::Init(arguments) => init::run(&arguments),
        Command::Manual(arguments) => manual::run(arguments, Cli::command()),
        Command::Serve(arguments) => serve::serve(arguments).await,
        Command::CheckConfig(arguments) => serve::check(&arguments),
        Command::Sim(arguments) => sim::run(arguments).await,
        Command::Partner(Remote { connection, command }) => {
            partners::run(&connection, command).await
        }
        Command::Notification(Remote { connection, command }) => {
            notifications::run(&connection, command).await
        }
        Command::Module(Remote { connection, command }) => modules::run(&connection, command).await,
        Command::Policy(policy) => policies::run(&policy.connection, policy.command).await,
        Command::Sandbox(command) => sandbox::run(command).await,
        Command::Apply(arguments) => apply::run(arguments).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "scef", &mut script);
            output::print(String::from_utf8_lossy(&script))
        }
        Command::Token(Remote { connection, command }) => tokens::run(&connection, command).await,
        Command::Bench(arguments) => bench::run(arguments).await,
        Command::Audit(arguments) => tokens::audit(arguments).await,
        Command::Backup(arguments) => archives::backup(arguments).await,
        Command::Export(arguments) => archives::export(arguments).await,
        Command::Import(arguments) => archives::import(arguments).await,
        Command::Store(arguments) => store::run(arguments).await,
        Command::Usage(arguments) => usage::run(arguments).await,
        Command::Hosts(arguments) => hosts::run(arguments).await,
        Command::Peers(connection) => {
            connection.list("/admin/v1/peers", &["host", "realm", "role", "connected"]).await
        }
    }
}

/// Ends at SIGINT or SIGTERM, counted from this call.
fn stop_signal() -> Result<impl Future<Output = ()>> {
    // Certificates and tokens are read again without it, and it must not be fatal to those who send it.
    drop(signal(SignalKind::hangup())?);
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// The usual soft limit of 1024 is far below `t8.max_connections`.
fn allow_many_files() {
    drop(rlimit::increase_nofile_limit(1 << 20));
}
