//! The sockets that a host listens on.

use anyhow::{Context, Result};
use scef_diameter::node::Listener;
use tokio::net::TcpListener;

use crate::config::Config;

/// A host's sockets. They are bound before it starts, so that a port in use is reported at once.
pub struct Listeners {
    /// For partners.
    pub t8: TcpListener,
    /// For the operator.
    pub admin: TcpListener,
    /// For Diameter peers, with one for each transport.
    pub diameter: Vec<Listener>,
}

impl Listeners {
    /// Binds the addresses in `config`.
    pub async fn bind(config: &Config) -> Result<Self> {
        let bind = |key: &str, address| {
            scef_web::listen(address).with_context(|| format!("{key}: cannot listen on {address}"))
        };
        let t8 = bind("t8.listen", config.t8.listen)?;
        let admin = bind("admin.listen", config.admin.listen)?;

        let mut diameter = Vec::new();
        for (transport, address) in config.diameter.listeners() {
            let listener = Listener::bind(transport, address).await;
            diameter.push(listener.with_context(|| {
                format!("diameter.listen: cannot listen on {address} for {transport}")
            })?);
        }
        Ok(Self { t8, admin, diameter })
    }

    /// The root of the links that T8 gives to partners.
    pub(super) fn api_root(&self, config: &Config) -> Result<String> {
        if let Some(root) = &config.t8.api_root {
            return Ok(root.clone());
        }
        let scheme = if config.t8.tls.is_some() { "https" } else { "http" };
        Ok(format!("{scheme}://{}", self.t8.local_addr()?))
    }
}
