//! The partner's policies and SLA.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use scef_core::time::Timestamp;
use scef_engine::Rules;
use scef_policy::{Chain, LoadedPolicy, Revision, Runtime, RuntimeSettings, STANDARD, Spec};
use serde_json::json;

use super::operator::Modules;
use super::plan::Plan;
use crate::world::sla;

#[derive(Clone, Copy)]
pub struct Quota {
    pub limit: usize,
    pub window: Duration,
}

pub const DOWNLINK_BYTES: Quota = Quota { limit: 60, window: Duration::from_secs(60) };
pub const UPLINKS: Quota = Quota { limit: 3, window: Duration::from_secs(20) };
/// Neither fills nor frees within a run, and so shows all that a device was charged.
pub const ALL_DOWNLINK_BYTES: Quota = Quota { limit: 1_000_000, window: Duration::from_hours(24) };

/// A group's packet fits, but not always two.
pub fn partner_downlinks(plan: &Plan) -> Quota {
    Quota { limit: plan.population() + 3, window: Duration::from_secs(10) }
}

/// What is compiled once for all the seeds of a test.
pub struct Plugins {
    runtime: Runtime,
    /// The standard policy alone.
    pub standard: Arc<Chain>,
    operator: OnceLock<Modules>,
}

impl Plugins {
    pub fn new() -> Arc<Self> {
        let runtime = Runtime::new(&RuntimeSettings {
            compiler: Some(env!("CARGO_BIN_EXE_scef").into()),
            cache_dir: Some(concat!(env!("CARGO_TARGET_TMPDIR"), "/compiled").into()),
            ..RuntimeSettings::default()
        })
        .unwrap();
        Arc::new(Self { standard: standard_chain(&runtime), runtime, operator: OnceLock::new() })
    }

    pub fn operator(&self) -> &Modules {
        self.operator.get_or_init(|| Modules::compile(&self.runtime))
    }
}

fn standard_chain(runtime: &Runtime) -> Arc<Chain> {
    let module = runtime.compile(STANDARD).unwrap();
    let revision = Revision {
        name: "standard".parse().unwrap(),
        number: 1,
        previous: None,
        created_at: Timestamp::default(),
        spec: Spec { reuse: true, ..Spec::new(module.digest) },
    };
    Arc::new(Chain::new(1, vec![Arc::new(LoadedPolicy::new(runtime, revision, module))], None))
}

pub fn for_plan(plan: &Plan, chain: Arc<Chain>) -> Rules {
    let limit = |direction, per, unit: &str, quota: Quota| {
        json!({
            "kind": "quota",
            "direction": direction,
            "per": per,
            unit: quota.limit,
            "window": format!("{:?}", quota.window),
        })
    };
    let limits = [
        limit("downlink", "device", "bytes", DOWNLINK_BYTES),
        limit("downlink", "device", "bytes", ALL_DOWNLINK_BYTES),
        limit("downlink", "partner", "messages", partner_downlinks(plan)),
        limit("uplink", "device", "messages", UPLINKS),
    ];
    let terms = json!({"limits": limits, "max_buffer_time": format!("{:?}", plan.longest_wait())});
    Rules { chain, sla: serde_json::from_value(sla(terms)).unwrap() }
}
