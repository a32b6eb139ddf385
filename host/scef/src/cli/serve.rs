//! `scef serve` and `scef check-config`.

use std::path::PathBuf;

use anyhow::Result;
use scef_diameter::node::Role;
use scef_engine::Clock;
use scef_server::config::{Config, LogFormat};
use scef_server::connectors::Connectors;
use scef_server::host::{Host, Listeners};
use scef_server::telemetry::Telemetry;

use super::{ConfigFile, allow_many_files, output, stop_signal};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// Instead of log.format
    #[arg(long, env = "SCEF_LOG_FORMAT")]
    log_format: Option<LogFormat>,
    /// Instead of log.level
    #[arg(long, env = "SCEF_LOG", value_name = "FILTER")]
    log_level: Option<String>,
}

pub(super) async fn serve(arguments: Arguments) -> Result<()> {
    let mut config = Config::load(&arguments.file.config)?;
    config.log.format = arguments.log_format.unwrap_or(config.log.format);
    config.log.level = arguments.log_level.unwrap_or(config.log.level);
    let telemetry = Telemetry::start(&config)?;
    allow_many_files();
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
pub(super) struct Check {
    /// The file to check, if not --config
    path: Option<PathBuf>,
    #[command(flatten)]
    file: ConfigFile,
}

pub(super) fn check(arguments: &Check) -> Result<()> {
    let config = Config::load(arguments.path.as_ref().unwrap_or(&arguments.file.config))?;
    Connectors::new(&config, &Clock::system())?;
    for warning in warnings(&config) {
        eprintln!("warning: {warning}");
    }
    let (t8, admin, diameter) = (config.t8.listen, config.admin.listen, &config.diameter);
    output::print(format_args!(
        "The configuration is valid: T8 on {t8}, admin on {admin}, Diameter as {} with {} peers.",
        diameter.host,
        diameter.peers.len()
    ))
}

/// What is allowed, and probably not meant.
fn warnings(config: &Config) -> impl Iterator<Item = &'static str> {
    let lacks =
        |roles: &[Role]| config.diameter.peers.iter().all(|peer| !roles.contains(&peer.role));
    [
        (
            lacks(&[Role::Hss, Role::Relay]),
            "no peer is an HSS or a relay, so no device can be configured",
        ),
        (
            config.nidd.apn.is_none(),
            "nidd.apn is not set, and an HSS may refuse a request that names no APN",
        ),
        (
            config.t8.listen.ip().is_unspecified() && config.t8.api_root.is_none(),
            "t8.api_root is not set, so links will name an address that partners cannot use",
        ),
    ]
    .into_iter()
    .filter_map(|(applies, warning)| {
        (applies && config.diameter.role == Role::Scef).then_some(warning)
    })
}
