//! The TLS settings, HTTP clients and keys that a configuration calls for.
//!
//! Making them reads every file that the configuration names, and connects to nothing. So it is
//! also how `scef check-config` checks a configuration.

use anyhow::Result;
use scef_control::TrustedKeys;
use scef_control::access::{Issuer, IssuerSettings};
use scef_diameter::node::{IpNetwork, Tls};
use scef_engine::Clock;
use scef_tls::{ClientTls, HTTP, ServerTls};
use scef_web::{Client, Guard, ServerOptions, WhenBusy};

use crate::config::Config;

const MAX_JWKS_BYTES: usize = 1 << 20;
const MAX_PFDF_ANSWER_BYTES: usize = 8 << 20;

/// What a host needs in order to accept connections, make them, and verify what arrives.
pub struct Connectors {
    pub(crate) t8_server: ServerOptions,
    pub(crate) admin_server: ServerOptions,
    pub(crate) diameter_tls: Option<Tls>,
    pub(crate) clients: Clients,
    pub(crate) t8_issuer: Option<Issuer>,
    pub(crate) admin_issuer: Option<Issuer>,
    pub(crate) trusted_keys: TrustedKeys,
}

/// The host's HTTP clients.
pub(crate) struct Clients {
    /// Sends notifications to partners.
    pub callbacks: Client,
    /// Sends the sandboxes' notifications. Its connections are driven by the sandboxes' thread, so
    /// live traffic must not share them.
    pub sandbox_callbacks: Client,
    pub pfdf: Client,
    /// Pulls modules from OCI registries.
    pub oci: Client,
}

impl Connectors {
    /// Reads the certificates and keys that `config` names. An error names the key at fault.
    pub fn new(config: &Config, clock: &Clock) -> Result<Self> {
        // The store and the trace exporter read these for themselves. Here they are only checked.
        config.store.address()?;
        config.traces.tls.watch("traces.tls", HTTP)?;

        let Config { t8, admin, .. } = config;
        Ok(Self {
            t8_server: server_options(
                "t8",
                "t8.tls",
                t8.tls.as_ref(),
                t8.max_connections,
                &t8.trusted_proxies,
            )?,
            admin_server: server_options(
                "admin",
                "admin.tls",
                admin.tls.as_ref(),
                admin.max_connections,
                &admin.trusted_proxies,
            )?,
            diameter_tls: config.diameter.tls.as_ref().map(Tls::load).transpose()?,
            clients: Clients::new(config)?,
            t8_issuer: issuer("t8.issuer.tls", t8.issuer.as_ref(), clock)?,
            admin_issuer: issuer("admin.issuer.tls", admin.issuer.as_ref(), clock)?,
            trusted_keys: TrustedKeys::load(&config.policy.trusted_keys)?,
        })
    }
}

impl Clients {
    fn new(config: &Config) -> Result<Self> {
        let Config { notifications, pfdf, admin, policy, .. } = config;

        let allowed: Vec<_> = notifications.allow.iter().map(|network| network.0).collect();
        let guard = Guard::allowing(&allowed).with_plain_http(notifications.allow_plain_http);
        let callbacks = client("notifications.tls", &notifications.tls, guard.clone(), None)?;
        let sandbox_callbacks = client("notifications.tls", &notifications.tls, guard, None)?;

        let pfdf =
            client("pfdf.tls", &pfdf.tls, Guard::unrestricted(), Some(MAX_PFDF_ANSWER_BYTES))?;
        let max_module_bytes = Some(policy.max_module_bytes);
        let oci = client("admin.registry_tls", &admin.registry_tls, tls_only(), max_module_bytes)?
            .when_busy(WhenBusy::Repeat);
        Ok(Self { callbacks, sandbox_callbacks, pfdf, oci })
    }
}

/// In this function and those below, `tls_key` is the configuration key that an error names.
fn server_options(
    name: &'static str,
    tls_key: &'static str,
    tls: Option<&ServerTls>,
    max_connections: usize,
    proxies: &[IpNetwork],
) -> Result<ServerOptions> {
    let tls = tls.map(|files| files.watch(tls_key, HTTP)).transpose()?;
    let proxies = proxies.iter().map(|network| network.0).collect();
    Ok(ServerOptions { name, tls, max_connections, proxies })
}

fn client(
    tls_key: &'static str,
    tls: &ClientTls,
    guard: Guard,
    max_answer_bytes: Option<usize>,
) -> Result<Client> {
    Ok(Client::with_tls(guard, max_answer_bytes, tls.watch(tls_key, HTTP)?))
}

fn issuer(
    tls_key: &'static str,
    settings: Option<&IssuerSettings>,
    clock: &Clock,
) -> Result<Option<Issuer>> {
    let Some(settings) = settings else { return Ok(None) };
    let client = client(tls_key, &settings.tls, tls_only(), Some(MAX_JWKS_BYTES))?;
    Ok(Some(Issuer::new(settings.clone(), client, clock.clone())))
}

/// A guard that allows any address, but plain HTTP only on loopback.
fn tls_only() -> Guard {
    Guard::unrestricted().with_plain_http(false)
}
