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

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub data_dir: PathBuf,
    pub t8: T8,
    pub admin: Admin,
    pub notifications: Notifications,
    pub nidd: Settings,
    pub diameter: scef_diameter::node::Settings,
    pub trigger: Trigger,
    pub pfdf: Pfdf,
    pub cp: Cp,
    pub overload: Overload,
    pub accounting: scef_accounting::Settings,
    pub policy: RuntimeSettings,
    pub decisions: scef_control::decisions::Settings,
    pub sandbox: scef_sandbox::Settings,
    pub store: Store,
    pub log: Log,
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
    pub fn load(path: &Path) -> Result<Self> {
        let directory = path.parent().unwrap_or(Path::new("."));
        Self::parse(&crate::text::read(path)?, directory)
            .with_context(|| path.display().to_string())
    }

    /// Relative paths are taken from `directory`.
    pub fn parse(text: &str, directory: &Path) -> Result<Self> {
        let mut config: Self = crate::text::toml(text)?;
        config.paths().for_each(|path| *path = directory.join(&*path));
        config.policy.cache_dir.get_or_insert_with(|| config.data_dir.join("cache"));
        config.nidd.retries = config.notifications.retries();
        config.nidd.network_timeout = config.diameter.timeout.max(config.pfdf.timeout);
        config.nidd.resolve_cp_names = config.cp.resolve_names;
        config.nidd.max_resources = config.t8.max_resources;
        config.check()?;
        Ok(config)
    }

    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let issuers = [&mut self.t8.issuer, &mut self.admin.issuer].into_iter().flatten();
        let calling = [&mut self.notifications.tls, &mut self.pfdf.tls, &mut self.traces.tls]
            .into_iter()
            .chain([&mut self.admin.registry_tls])
            .chain(&mut self.diameter.tls)
            .chain(&mut self.store.tls)
            .chain(issuers.map(|issuer| &mut issuer.tls));
        [&mut self.data_dir, &mut self.admin.token_file]
            .into_iter()
            .chain(&mut self.accounting.directory)
            .chain(&mut self.policy.cache_dir)
            .chain(&mut self.policy.trusted_keys)
            .chain(
                [&mut self.t8.tls, &mut self.admin.tls]
                    .into_iter()
                    .flatten()
                    .flat_map(ServerTls::paths),
            )
            .chain(calling.flat_map(ClientTls::paths))
    }
}
