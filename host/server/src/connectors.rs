//! The certificates and clients that a configuration calls for. Making them reads every file that
//! it names, and connects to nothing, so it is also how a configuration is checked.

use anyhow::Result;
use scef_control::TrustedKeys;
use scef_control::access::{Issuer, IssuerSettings};
use scef_diameter::node::{IpNetwork, Tls};
use scef_engine::Clock;
use scef_tls::{ClientTls, HTTP, ServerTls};
use scef_web::{Client, Guard, ServerOptions, WhenBusy};

use crate::config::Config;

pub struct Connectors {
    pub t8: ServerOptions,
    pub admin: ServerOptions,
    pub diameter: Option<Tls>,
    pub callbacks: Client,
    /// Its connections are driven by the sandboxes' thread, which live traffic must not wait for.
    pub sandbox_callbacks: Client,
    pub pfdf: Client,
    pub oci_client: Client,
    pub t8_issuer: Option<Issuer>,
    pub admin_issuer: Option<Issuer>,
    pub trusted_keys: TrustedKeys,
}

impl Connectors {
    pub fn new(config: &Config, clock: &Clock) -> Result<Self> {
        let Config { t8, admin, notifications, pfdf, .. } = config;
        let listener = |name,
                        setting,
                        tls: &Option<ServerTls>,
                        max_connections,
                        proxies: &[IpNetwork]|
         -> Result<_> {
            let tls = tls.as_ref().map(|files| files.watch(setting, HTTP)).transpose()?;
            Ok(ServerOptions {
                name,
                tls,
                max_connections,
                proxies: proxies.iter().map(|it| it.0).collect(),
            })
        };
        let client = |setting, tls: &ClientTls, guard, max_answer_bytes| -> Result<_> {
            Ok(Client::with_tls(guard, max_answer_bytes, tls.watch(setting, HTTP)?))
        };
        let issuer = |setting, settings: &Option<IssuerSettings>| -> Result<_> {
            let Some(settings) = settings else { return Ok(None) };
            let client = client(
                setting,
                &settings.tls,
                Guard::unrestricted().with_plain_http(false),
                Some(1 << 20),
            )?;
            Ok(Some(Issuer::new(settings.clone(), client, clock.clone())))
        };
        config.store.address()?;
        config.traces.tls.watch("traces.tls", HTTP)?;
        let guard = Guard::allowing(&Vec::from_iter(notifications.allow.iter().map(|it| it.0)))
            .with_plain_http(notifications.allow_plain_http);
        Ok(Self {
            t8: listener("t8", "t8.tls", &t8.tls, t8.max_connections, &t8.trusted_proxies)?,
            admin: listener(
                "admin",
                "admin.tls",
                &admin.tls,
                admin.max_connections,
                &admin.trusted_proxies,
            )?,
            diameter: config.diameter.tls.as_ref().map(Tls::load).transpose()?,
            callbacks: client("notifications.tls", &notifications.tls, guard.clone(), None)?,
            sandbox_callbacks: client("notifications.tls", &notifications.tls, guard, None)?,
            pfdf: client("pfdf.tls", &pfdf.tls, Guard::unrestricted(), Some(8 << 20))?,
            oci_client: client(
                "admin.registry_tls",
                &admin.registry_tls,
                Guard::unrestricted().with_plain_http(false),
                Some(config.policy.max_module_bytes),
            )?
            .when_busy(WhenBusy::Repeat),
            t8_issuer: issuer("t8.issuer.tls", &t8.issuer)?,
            admin_issuer: issuer("admin.issuer.tls", &admin.issuer)?,
            trusted_keys: TrustedKeys::load(&config.policy.trusted_keys)?,
        })
    }
}
