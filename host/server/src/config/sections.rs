//! The sections of the configuration whose types belong to no other crate.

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

/// The `[t8]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct T8 {
    /// The address to listen on.
    pub listen: SocketAddr,
    /// The root of the links that partners are given. The default is made from `listen`.
    pub api_root: Option<String>,
    /// How long a token that the host issues is valid.
    #[serde(with = "written")]
    pub token_lifetime: Duration,
    /// The listener's certificate and key. Without them, it serves plain HTTP.
    pub tls: Option<ServerTls>,
    /// Allows plain HTTP off loopback, for a listener behind a proxy that ends TLS.
    pub allow_plain_http: bool,
    /// An OAuth 2.0 issuer whose tokens are accepted as well as the host's own.
    pub issuer: Option<IssuerSettings>,
    /// The proxies whose `X-Forwarded-For` header is believed.
    pub trusted_proxies: Vec<IpNetwork>,
    /// The most connections that may be open at once.
    pub max_connections: usize,
    /// The most resources that one partner may have in one API.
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

/// The `[admin]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Admin {
    /// The address to listen on.
    pub listen: SocketAddr,
    /// The file with the first admin token, which is created if it is absent.
    pub token_file: PathBuf,
    /// The listener's certificate and key. Without them, it serves plain HTTP.
    pub tls: Option<ServerTls>,
    /// Allows plain HTTP off loopback, for a listener behind a proxy that ends TLS.
    pub allow_plain_http: bool,
    /// An OAuth 2.0 issuer whose tokens are accepted as well as the host's own.
    pub issuer: Option<IssuerSettings>,
    /// The proxies whose `X-Forwarded-For` header is believed.
    pub trusted_proxies: Vec<IpNetwork>,
    /// The most connections that may be open at once.
    pub max_connections: usize,
    /// How long each new entry of the audit log is kept.
    #[serde(with = "written")]
    pub keep_audit_for: Duration,
    /// The TLS settings for the registries that modules are pulled from.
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

/// The `[notifications]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Notifications {
    /// Networks that callbacks may be in although they are not public.
    pub allow: Vec<IpNetwork>,
    /// Allows `http` URLs that are not on loopback.
    pub allow_plain_http: bool,
    /// The authorities to trust, and any certificate to show.
    pub tls: ClientTls,
    /// The time allowed for one attempt.
    #[serde(with = "written")]
    pub timeout: Duration,
    /// The longest pause between attempts.
    #[serde(with = "written")]
    pub longest_pause: Duration,
    /// The age at which a notification that fails is abandoned.
    #[serde(with = "written")]
    pub give_up_after: Duration,
    /// The most notifications that may be queued for one configuration.
    pub max_queued: usize,
    /// How long an abandoned notification is kept.
    #[serde(with = "written")]
    pub keep_abandoned_for: Duration,
    /// The most abandoned notifications that are kept for one partner.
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

/// The `[trigger]` section.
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

/// The `[pfdf]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Pfdf {
    /// The PFDF's provisioning resource. Without it, every change of PFDs fails.
    pub url: Option<String>,
    /// The root URL at which the PFDF reaches the T8 listener. The default is `t8.api_root`.
    pub notification_root: Option<String>,
    /// Allows `http` URLs that are not on loopback.
    pub allow_plain_http: bool,
    /// The authorities to trust, and any certificate to show.
    pub tls: ClientTls,
    /// The time allowed for one request.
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

/// The `[cp]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cp {
    /// Whether to ask the HSS which device a name belongs to. Otherwise each of a device's names
    /// counts as a separate device.
    pub resolve_names: bool,
}

/// The `[store]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Store {
    /// The size of sled's cache.
    pub cache_bytes: u64,
    /// A PostgreSQL URL or keywords. With it, the host is one of a cluster and does not use sled.
    pub postgres: Option<String>,
    /// The number of connections to PostgreSQL for reading. A host has three more.
    pub connections: usize,
    /// The TLS settings for PostgreSQL.
    pub tls: Option<ClientTls>,
}

impl Store {
    pub(crate) fn address(&self) -> Result<Option<Address>> {
        self.postgres
            .as_ref()
            .map(|url| Address::new(url, self.tls.as_ref()))
            .transpose()
            .map_err(anyhow::Error::msg)
    }
}

impl Default for Store {
    fn default() -> Self {
        Self { cache_bytes: 128 << 20, postgres: None, connections: 8, tls: None }
    }
}

/// The `[log]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    /// How each line is written.
    pub format: LogFormat,
    /// A `tracing` filter, such as `info,scef_diameter=debug`.
    pub level: String,
}

impl Default for Log {
    fn default() -> Self {
        Self { format: LogFormat::Text, level: "info".into() }
    }
}

/// Whether the log is written for people or as JSON lines.
#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "clap would show the variants' comments in the help text")]
pub enum LogFormat {
    Text,
    Json,
}

impl Log {
    pub(crate) fn filter(&self) -> Result<EnvFilter> {
        // A bare word that is no level would be taken for a module's name, and silence the log.
        for bare in self.level.split(',').filter(|directive| !directive.contains('=')) {
            bare.parse::<tracing::level_filters::LevelFilter>().map_err(|_| {
                anyhow!("{bare:?} is not one of error, warn, info, debug and trace")
            })?;
        }
        Ok(self.level.parse()?)
    }
}

/// The `[traces]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Traces {
    /// A collector's OTLP/HTTP address for traces.
    pub url: Option<String>,
    /// The share of trace ids, from 0 to 1, whose traces are kept.
    pub sample: f64,
    /// The authorities to trust, and any certificate to show.
    pub tls: ClientTls,
    /// Allows `http` URLs that are not on loopback.
    pub allow_plain_http: bool,
}

impl Default for Traces {
    fn default() -> Self {
        Self { url: None, sample: 1.0, tls: ClientTls::default(), allow_plain_http: false }
    }
}
