//! What sandboxes are made from.

use scef_cluster::Cluster;
use scef_engine::Engine;
use scef_store::Store;
use scef_t8::{Gate, Sockets};
use scef_web::Client;
use serde::Deserialize;

/// The `[sandbox]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// With none, there are no sandbox routes.
    pub max_sandboxes: usize,
    pub max_devices: usize,
    pub max_bytes: usize,
    pub max_scenario_events: u64,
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

pub struct Parts {
    pub settings: Settings,
    pub live: Engine,
    pub gate: Gate,
    /// Where a cluster records which host has each sandbox.
    pub store: Store,
    pub cluster: Cluster,
    /// The `apiRoot`.
    pub root: String,
    /// For callbacks.
    pub client: Client,
    pub sockets: Sockets,
}
