//! The configuration file, which `docs/configuration.md` describes. An unknown key is an error.

mod checks;
mod sections;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use scef_core::settings::Settings;
use scef_engine::Overload;
use scef_policy::RuntimeSettings;
use scef_tls::{ClientTls, ServerTls};
use serde::Deserialize;

pub use self::sections::{
    Admin, Cp, Log, LogFormat, Notifications, Pfdf, Store, T8, Traces, Trigger,
};

/// The whole of `scef.toml`. Each field but `data_dir` is one section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The folder for the embedded store, modules, logs and accounting files.
    pub data_dir: PathBuf,
    /// The listener for partners.
    pub t8: T8,
    /// The listener for the operator.
    pub admin: Admin,
    /// How notifications are sent to partners.
    pub notifications: Notifications,
    /// The procedures' limits and timers. [`Config::parse`] copies some in from other sections.
    pub nidd: Settings,
    /// The Diameter node and its peers.
    pub diameter: scef_diameter::node::Settings,
    /// The SMS that asks a device to connect.
    pub trigger: Trigger,
    /// The PFDF that PFDs are provisioned to.
    pub pfdf: Pfdf,
    /// The provisioning of communication patterns.
    pub cp: Cp,
    /// How many partners' requests are served and queued.
    pub overload: Overload,
    /// The accounting files.
    pub accounting: scef_accounting::Settings,
    /// How policy modules are compiled and run.
    pub policy: RuntimeSettings,
    /// The decision log.
    pub decisions: scef_control::decisions::Settings,
    /// The partners' sandboxes.
    pub sandbox: scef_sandbox::Settings,
    /// The embedded store, or PostgreSQL.
    pub store: Store,
    /// The process's log.
    pub log: Log,
    /// The export of traces.
    pub traces: Traces,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: "data".into(),
            t8: T8::default(),
            admin: Admin::default(),
            notifications: Notifications::default(),
            nidd: Settings::default(),
            diameter: Default::default(),
            trigger: Trigger::default(),
            pfdf: Pfdf::default(),
            cp: Cp::default(),
            overload: Overload::default(),
            accounting: Default::default(),
            policy: RuntimeSettings::default(),
            decisions: Default::default(),
            sandbox: Default::default(),
            store: Store::default(),
            log: Log::default(),
            traces: Traces::default(),
        }
    }
}

impl Config {
    /// Reads and checks a configuration file.
    pub fn load(path: &Path) -> Result<Self> {
        let directory = path.parent().unwrap_or(Path::new("."));
        Self::parse(&crate::text::read(path)?, directory)
            .with_context(|| path.display().to_string())
    }

    /// Parses and checks a configuration. Relative paths in it are resolved against `directory`.
    pub fn parse(text: &str, directory: &Path) -> Result<Self> {
        let mut config: Self = crate::text::toml(text)?;
        config.paths().for_each(|path| *path = directory.join(&*path));
        config.policy.cache_dir.get_or_insert_with(|| config.data_dir.join("cache"));

        // The procedures read only `nidd`, so it gets a copy of what they need from other sections.
        config.nidd.retries = config.notifications.retries();
        config.nidd.network_timeout = config.diameter.timeout.max(config.pfdf.timeout);
        config.nidd.resolve_cp_names = config.cp.resolve_names;
        config.nidd.max_resources = config.t8.max_resources;

        config.check()?;
        Ok(config)
    }

    /// Every path in the configuration.
    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let issuers = [&mut self.t8.issuer, &mut self.admin.issuer].into_iter().flatten();
        let client_tls = [&mut self.notifications.tls, &mut self.pfdf.tls, &mut self.traces.tls]
            .into_iter()
            .chain([&mut self.admin.registry_tls])
            .chain(&mut self.diameter.tls)
            .chain(&mut self.store.tls)
            .chain(issuers.map(|issuer| &mut issuer.tls));
        let server_tls = [&mut self.t8.tls, &mut self.admin.tls].into_iter().flatten();

        [&mut self.data_dir, &mut self.admin.token_file]
            .into_iter()
            .chain(&mut self.accounting.directory)
            .chain(&mut self.policy.cache_dir)
            .chain(&mut self.policy.trusted_keys)
            .chain(server_tls.flat_map(ServerTls::paths))
            .chain(client_tls.flat_map(ClientTls::paths))
    }
}
