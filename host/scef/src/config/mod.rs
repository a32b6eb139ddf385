//! The configuration file, which `docs/configuration.md` describes. An unknown key is an error.

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ipnet::IpNet;
use scef_core::identity::Msisdn;
use scef_core::settings::{Retries, Settings};
use scef_core::time::written;
use scef_diameter::node::Role;
use scef_engine::Overload;
use scef_policy::RuntimeSettings;
use scef_web::Guard;
use serde::Deserialize;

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
    pub accounting: crate::accounting::Settings,
    pub policy: RuntimeSettings,
    pub decisions: scef_control::decisions::Settings,
    pub sandbox: scef_sandbox::Settings,
    pub store: Store,
    pub log: Log,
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
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct T8 {
    pub listen: SocketAddr,
    /// What partners call the host, if not `listen`.
    pub api_root: Option<String>,
    #[serde(with = "written")]
    pub token_lifetime: Duration,
}

impl Default for T8 {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            api_root: None,
            token_lifetime: Duration::from_hours(1),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Admin {
    pub listen: SocketAddr,
    pub token_file: PathBuf,
}

impl Default for Admin {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 8081).into(), token_file: "admin.token".into() }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Notifications {
    pub allow: Vec<IpNet>,
    #[serde(with = "written")]
    timeout: Duration,
    #[serde(with = "written")]
    longest_pause: Duration,
    #[serde(with = "written")]
    give_up_after: Duration,
    max_queued: usize,
}

impl Default for Notifications {
    fn default() -> Self {
        let Retries { timeout, longest_pause, give_up_after, max_queued } = Retries::default();
        Self { allow: Vec::new(), timeout, longest_pause, give_up_after, max_queued }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Trigger {
    /// The number that the SMS comes from.
    pub from: Msisdn,
    /// The SMS application port that tells a device to connect.
    pub port: u16,
}

impl Default for Trigger {
    #[expect(clippy::expect_used, reason = "it is a number")]
    fn default() -> Self {
        // The country code 999 is assigned to nobody.
        Self { from: "99900".parse().expect("a number"), port: 49_152 }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Pfdf {
    pub url: Option<String>,
    /// What the PFDF calls the T8 listener, if not as partners do.
    pub notification_root: Option<String>,
    #[serde(with = "written")]
    pub timeout: Duration,
}

impl Default for Pfdf {
    fn default() -> Self {
        Self { url: None, notification_root: None, timeout: Duration::from_secs(5) }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cp {
    pub resolve_names: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Store {
    pub cache_bytes: u64,
    postgres: Option<String>,
}

impl Default for Store {
    fn default() -> Self {
        Self { cache_bytes: 128 << 20, postgres: None }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
    /// A `tracing` filter, such as `info,scef_diameter=debug`.
    pub level: String,
}

impl Default for Log {
    fn default() -> Self {
        Self { format: LogFormat::Text, level: "info".into() }
    }
}

#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        let directory = path.parent().unwrap_or(Path::new("."));
        Self::parse(&crate::text::read(path)?, directory)
            .with_context(|| path.display().to_string())
    }

    /// Relative paths are taken from `directory`.
    pub fn parse(text: &str, directory: &Path) -> Result<Self> {
        let mut config: Self = toml::from_str(text)?;
        config.data_dir = directory.join(&config.data_dir);
        config.admin.token_file = directory.join(&config.admin.token_file);
        let Notifications { timeout, longest_pause, give_up_after, max_queued, .. } =
            config.notifications;
        config.nidd.retries = Retries { timeout, longest_pause, give_up_after, max_queued };
        config.accounting.directory = config.accounting.directory.map(|path| directory.join(path));
        let cache = config.policy.cache_dir.map(|path| directory.join(path));
        config.policy.cache_dir = Some(cache.unwrap_or(config.data_dir.join("cache")));
        config.policy.trusted_keys.iter_mut().for_each(|key| *key = directory.join(&*key));
        config.nidd.network_timeout = config.diameter.timeout.max(config.pfdf.timeout);
        config.nidd.resolve_cp_names = config.cp.resolve_names;
        ensure!(
            config.store.postgres.is_none(),
            "store.postgres: this version has only the embedded store"
        );
        config.check_listeners()?;
        config.check_peers()?;
        config.check_ranges()?;
        crate::telemetry::filter(&config.log.level).context("log.level")?;
        Ok(config)
    }

    fn check_listeners(&self) -> Result<()> {
        let listeners = [Some(self.t8.listen), Some(self.admin.listen), self.diameter.listen];
        let mut seen = HashSet::new();
        if let Some(twice) =
            listeners.iter().flatten().find(|it| it.port() != 0 && !seen.insert(*it))
        {
            bail!("two of t8.listen, admin.listen and diameter.listen are both {twice}");
        }
        let urls = [
            ("t8.api_root", self.t8.api_root.as_ref()),
            ("pfdf.url", self.pfdf.url.as_ref()),
            ("pfdf.notification_root", self.pfdf.notification_root.as_ref()),
        ];
        for (key, url) in urls {
            if let Some(Err(reason)) = url.map(|url| Guard::open().check(url)) {
                bail!("{key}: {reason}");
            }
        }
        Ok(())
    }

    fn check_peers(&self) -> Result<()> {
        let (role, vendor) = (self.diameter.role, self.diameter.vendor_id);
        ensure!(
            matches!(role, Role::Scef | Role::IwkScef),
            "diameter.role: must be \"scef\" or \"iwk-scef\""
        );
        ensure!(
            ![0, 10_415, u32::MAX].contains(&vendor),
            "diameter.vendor_id: {vendor} is not yours to use"
        );
        let mut hosts = HashSet::from([&self.diameter.host]);
        for (index, peer) in self.diameter.peers.iter().enumerate() {
            let key = format!("diameter.peers[{index}]");
            ensure!(hosts.insert(&peer.host), "{key}.host: {} is named twice", peer.host);
            let is_address = |address: &String| {
                address
                    .rsplit_once(':')
                    .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
            };
            ensure!(peer.connect.iter().all(is_address), "{key}.connect: write it as host:port");
            ensure!(
                peer.connect.is_some() || self.diameter.listen.is_some(),
                "{key}: without `connect` the peer must connect to us, and diameter.listen is not set"
            );
            ensure!(
                peer.realms.is_none() || matches!(peer.role, Role::Relay | Role::IwkScef),
                "{key}.realms: only a relay or an IWK-SCEF has them"
            );
        }
        Ok(())
    }

    fn check_ranges(&self) -> Result<()> {
        let (nidd, diameter) = (&self.nidd, &self.diameter);
        for (key, duration) in [
            ("t8.token_lifetime", self.t8.token_lifetime),
            ("notifications.timeout", nidd.retries.timeout),
            ("notifications.longest_pause", nidd.retries.longest_pause),
            ("notifications.give_up_after", nidd.retries.give_up_after),
            ("nidd.wait_time", nidd.wait_time),
            ("nidd.uplink_wait", nidd.uplink_wait),
            ("nidd.max_buffer_time", nidd.max_buffer_time),
            ("pfdf.timeout", self.pfdf.timeout),
            ("overload.max_wait", self.overload.max_wait),
            ("accounting.rotate_after", self.accounting.rotate_after),
            ("policy.compile_time", self.policy.compile_time),
            ("diameter.timeout", diameter.timeout),
            ("diameter.watchdog", diameter.watchdog),
            ("diameter.reconnect", diameter.reconnect),
        ] {
            let range = Duration::from_millis(100)..=Duration::from_hours(366 * 24);
            ensure!(range.contains(&duration), "{key}: must be from 100ms to 366d");
        }
        ensure!(
            self.policy.compile_memory_bytes >= 1 << 20,
            "policy.compile_memory_bytes: must be at least 1 MiB"
        );
        ensure!(
            self.decisions.rotate_bytes >= 1 << 10,
            "decisions.rotate_bytes: must be at least 1 KiB"
        );
        for (key, value, range) in [
            ("decisions.files", self.decisions.files, 0..=10_000),
            ("notifications.max_queued", nidd.retries.max_queued, 1..=10_000_000),
            ("nidd.max_buffered_packets", nidd.max_buffered_packets, 1..=10_000),
            ("nidd.max_configurations", nidd.max_configurations, 1..=1000),
            ("nidd.max_group_members", nidd.max_group_members, 1..=100_000),
            ("overload.max_requests", self.overload.max_requests, 1..=1_000_000),
            ("overload.max_waiting", self.overload.max_waiting, 0..=10_000),
            ("diameter.max_message_bytes", diameter.max_message_bytes, 4096..=0xff_fffc),
            ("policy.max_module_bytes", self.policy.max_module_bytes, 1 << 20..=1 << 30),
        ] {
            ensure!(
                range.contains(&value),
                "{key}: must be from {} to {}",
                range.start(),
                range.end()
            );
        }
        ensure!(self.store.cache_bytes >= 1 << 20, "store.cache_bytes: must be at least 1048576");
        Ok(())
    }
}
