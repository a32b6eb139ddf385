//! The configuration of sandboxes, and what they need from the host.

use scef_cluster::Cluster;
use scef_store::Store;
use scef_t8::{Apis, Authenticator, Sockets};
use scef_web::Client;
use serde::Deserialize;

/// The `[sandbox]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The number of sandboxes that a host keeps. With zero, there are no sandbox routes.
    pub max_sandboxes: usize,
    /// The number of simulated devices that one sandbox may have.
    pub max_devices: usize,
    /// The bytes that one sandbox may store.
    pub max_bytes: usize,
    /// The size of the largest scenario that the host plays, in events.
    pub max_scenario_events: u64,
    /// The SLA keys that a partner may neither read nor set.
    pub hidden_sla_keys: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_sandboxes: 32,
            max_devices: 200,
            max_bytes: 8 << 20,
            max_scenario_events: 3_000_000,
            hidden_sla_keys: ["priority", "applications", "custom"].map(String::from).into(),
        }
    }
}

/// The parts of the host that sandboxes use.
pub struct Parts {
    /// The sandboxes' own configuration.
    pub settings: Settings,
    /// The production APIs. Sandboxes copy their settings, and yield to them when they are busy.
    pub live: Apis,
    /// Authenticates partners, and gives production's rules.
    pub authenticator: Authenticator,
    /// The production store, where a cluster records which host has each sandbox.
    pub store: Store,
    /// Carries a call to the host that has the partner's sandbox.
    pub cluster: Cluster,
    /// The T8 `apiRoot`.
    pub root: String,
    /// Posts notifications to partners' callbacks.
    pub client: Client,
    /// The host's WebSockets for notifications.
    pub sockets: Sockets,
}
