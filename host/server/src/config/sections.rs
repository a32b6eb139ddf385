//! The sections that no other crate owns.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use scef_control::access::IssuerSettings;
use scef_core::identity::Msisdn;
use scef_core::settings::{Retries, Settings};
use scef_core::time::written;
use scef_diameter::node::IpNetwork;
use scef_store::Address;
use scef_tls::{ClientTls, ServerTls};
use serde::Deserialize;
use tracing_subscriber::EnvFilter;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct T8 {
    pub listen: SocketAddr,
    /// What partners call the host, if not `listen`.
    pub api_root: Option<String>,
    #[serde(with = "written")]
    pub token_lifetime: Duration,
    pub tls: Option<ServerTls>,
    pub allow_plain_http: bool,
    pub issuer: Option<IssuerSettings>,
    pub trusted_proxies: Vec<IpNetwork>,
    pub max_connections: usize,
    pub max_resources: u64,
    /// How long `/readyz` fails before a stopping host closes its listeners.
    #[serde(with = "written")]
    pub stop_notice: Duration,
}

impl Default for T8 {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            api_root: None,
            token_lifetime: Duration::from_hours(1),
            tls: None,
            allow_plain_http: false,
            issuer: None,
            trusted_proxies: Vec::new(),
            max_connections: 8192,
            max_resources: Settings::default().max_resources,
            stop_notice: Duration::ZERO,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Admin {
    pub listen: SocketAddr,
    pub token_file: PathBuf,
    pub tls: Option<ServerTls>,
    pub allow_plain_http: bool,
    pub issuer: Option<IssuerSettings>,
    pub trusted_proxies: Vec<IpNetwork>,
    pub max_connections: usize,
    #[serde(with = "written")]
    pub keep_audit_for: Duration,
    /// For the registries that modules are pulled from.
    pub registry_tls: ClientTls,
}

impl Default for Admin {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8081).into(),
            token_file: "admin.token".into(),
            tls: None,
            allow_plain_http: false,
            issuer: None,
            trusted_proxies: Vec::new(),
            max_connections: 256,
            keep_audit_for: Duration::from_hours(366 * 24),
            registry_tls: ClientTls::default(),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Notifications {
    pub allow: Vec<IpNetwork>,
    pub allow_plain_http: bool,
    pub tls: ClientTls,
    #[serde(with = "written")]
    pub timeout: Duration,
    #[serde(with = "written")]
    pub longest_pause: Duration,
    #[serde(with = "written")]
    pub give_up_after: Duration,
    pub max_queued: usize,
    #[serde(with = "written")]
    pub keep_abandoned_for: Duration,
    pub max_abandoned: usize,
}

impl Notifications {
    pub(super) fn retries(&self) -> Retries {
        Retries {
            timeout: self.timeout,
            longest_pause: self.longest_pause,
            give_up_after: self.give_up_after,
            max_queued: self.max_queued,
            keep_abandoned_for: self.keep_abandoned_for,
            max_abandoned: self.max_abandoned,
        }
    }
}

impl Default for Notifications {
    fn default() -> Self {
        let retries = Retries::default();
        Self {
            allow: Vec::new(),
            allow_plain_http: false,
            tls: ClientTls::default(),
            timeout: retries.timeout,
            longest_pause: retries.longest_pause,
            give_up_after: retries.give_up_after,
            max_queued: retries.max_queued,
            keep_abandoned_for: retries.keep_abandoned_for,
            max_abandoned: retries.max_abandoned,
        }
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
    pub allow_plain_http: bool,
    pub tls: ClientTls,
    #[serde(with = "written")]
    pub timeout: Duration,
}

impl Default for Pfdf {
    fn default() -> Self {
        Self {
            url: None,
            notification_root: None,
            allow_plain_http: false,
            tls: ClientTls::default(),
            timeout: Duration::from_secs(5),
        }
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
    pub postgres: Option<String>,
    /// For reading. A host has three more.
    pub connections: usize,
    pub tls: Option<ClientTls>,
}

impl Default for Store {
    fn default() -> Self {
        Self { cache_bytes: 128 << 20, postgres: None, connections: 8, tls: None }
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

impl Log {
    pub fn filter(&self) -> Result<EnvFilter> {
        // A bare word that is no level would be taken for a module's name, and silence the log.
        for bare in self.level.split(',').filter(|directive| !directive.contains('=')) {
            bare.parse::<tracing::level_filters::LevelFilter>().map_err(|_| {
                anyhow!("{bare:?} is not one of error, warn, info, debug and trace")
            })?;
        }
        Ok(self.level.parse()?)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Traces {
    /// A collector's OTLP/HTTP address for traces.
    pub url: Option<String>,
    /// The share of traces to keep.
    pub sample: f64,
    pub tls: ClientTls,
    pub allow_plain_http: bool,
}

impl Default for Traces {
    fn default() -> Self {
        Self { url: None, sample: 1.0, tls: ClientTls::default(), allow_plain_http: false }
    }
}

impl Store {
    pub fn address(&self) -> Result<Option<Address>> {
        self.postgres
            .as_ref()
            .map(|url| Address::new(url, self.tls.as_ref()))
            .transpose()
            .map_err(anyhow::Error::msg)
    }
}
