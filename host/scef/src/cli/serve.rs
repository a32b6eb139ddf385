//! `scef serve` and `scef check-config`.

use std::path::PathBuf;

use anyhow::Result;
use scef_diameter::node::Role;
use scef_engine::Clock;
use scef_server::config::{Config, LogFormat};
use scef_server::connectors::Connectors;
use scef_server::host::{Host, Listeners};
use scef_server::telemetry::Telemetry;

use super::arguments::ConfigFile;
use super::output;
use super::process::{raise_open_file_limit, stop_signal};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// Overrides log.format
    #[arg(long, env = "SCEF_LOG_FORMAT")]
    log_format: Option<LogFormat>,
    /// Overrides log.level
    #[arg(long, env = "SCEF_LOG", value_name = "FILTER")]
    log_level: Option<String>,
}

pub(super) async fn serve(arguments: Arguments) -> Result<()> {
    let mut config = Config::load(&arguments.file.config)?;
    config.log.format = arguments.log_format.unwrap_or(config.log.format);
    config.log.level = arguments.log_level.unwrap_or(config.log.level);
    let telemetry = Telemetry::start(&config)?;
    raise_open_file_limit();
    for warning in warnings(&config) {
        tracing::warn!("{warning}");
    }

    let stop = stop_signal()?;
    let host = Host::start(&config, Listeners::bind(&config).await?, Clock::system()).await?;
    tracing::info!(t8 = %host.t8.address, admin = %host.admin.address, "serving");

    stop.await;
    tracing::info!("stopping");
    host.shut_down().await;
    telemetry.finish().await;
    Ok(())
}

#[derive(clap::Args)]
pub(super) struct CheckArguments {
    /// The file to check, if not --config
    path: Option<PathBuf>,
    #[command(flatten)]
    file: ConfigFile,
}

pub(super) fn check(arguments: &CheckArguments) -> Result<()> {
    let config = Config::load(arguments.path.as_ref().unwrap_or(&arguments.file.config))?;
    Connectors::new(&config, &Clock::system())?;
    for warning in warnings(&config) {
        eprintln!("warning: {warning}");
    }

    output::print(format_args!(
        "The configuration is valid: T8 on {}, admin on {}, Diameter as {} with {} peers.",
        config.t8.listen,
        config.admin.listen,
        config.diameter.host,
        config.diameter.peers.len()
    ))
}

/// Lists the settings that are allowed, but probably not meant.
fn warnings(config: &Config) -> Vec<&'static str> {
    let mut warnings = Vec::new();
    if config.diameter.role != Role::Scef {
        return warnings;
    }

    if !config.diameter.peers.iter().any(|peer| [Role::Hss, Role::Relay].contains(&peer.role)) {
        warnings.push("no peer is an HSS or a relay, so no device can be configured");
    }
    if config.nidd.apn.is_none() {
        warnings.push("nidd.apn is not set, and an HSS may refuse a request that names no APN");
    }
    if config.t8.listen.ip().is_unspecified() && config.t8.api_root.is_none() {
        warnings
            .push("t8.api_root is not set, so links will name an address that partners cannot use");
    }
    warnings
}
