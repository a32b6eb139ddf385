//! The numbers that the wasmtime engine is tuned with.

use std::path::PathBuf;
use std::time::Duration;

use scef_core::time::written;
use serde::Deserialize;
use wasmtime::{Config, Enabled, InstanceAllocationStrategy, PoolingAllocationConfig};

use crate::limits::{CORE_INSTANCES, MEMORIES, SESSION_INSTANCES, TABLE_ELEMENTS, TABLES};
use crate::{Limits, threads};

/// Threads that run policies for anything but live traffic: four for sandboxes, two for listing
/// devices, one each for the admin API's checks, a shadow, a replay and a scenario, and two to spare.
const OTHER_THREADS: usize = 12;

/// The `[policy]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RuntimeSettings {
    /// Instances that policies with `reuse` may keep between requests, all together.
    pub idle_instances: u16,
    pub max_module_bytes: usize,
    #[serde(with = "written")]
    pub compile_time: Duration,
    pub compile_memory_bytes: u64,
    /// Where compiled code is kept between runs.
    pub cache_dir: Option<PathBuf>,
    /// PEM files. With any, a module must be signed by one of them.
    pub trusted_keys: Vec<PathBuf>,
    /// The program that answers to [`CHILD_COMMAND`](crate::CHILD_COMMAND), if not this one.
    #[serde(skip)]
    pub compiler: Option<PathBuf>,
}

impl Default for RuntimeSettings {
    fn default() -> Self {
        Self {
            idle_instances: 64,
            max_module_bytes: 64 << 20,
            compile_time: Duration::from_mins(5),
            compile_memory_bytes: 4 << 30,
            cache_dir: None,
            trusted_keys: Vec::new(),
            compiler: None,
        }
    }
}

/// How instances get their memory, which the compiled code depends on.
#[derive(Clone, Copy)]
pub(crate) enum Layout {
    Pooled,
    OnDemand,
}

impl Layout {
    pub(crate) fn code_config(self) -> Config {
        let mut config = Config::new();
        config
            .consume_fuel(true)
            .epoch_interruption(true)
            // Guests run on the caller's stack, and tokio's threads have 2 MiB.
            .max_wasm_stack(512 << 10)
            // The same input must give the same answer on every machine.
            .cranelift_nan_canonicalization(true)
            .relaxed_simd_deterministic(true)
            .wasm_backtrace_max_frames(None);
        if let Self::OnDemand = self {
            // It reserves little, since address space is what the pool ran out of.
            config
                .memory_reservation(0)
                .memory_reservation_for_growth(1 << 20)
                .memory_guard_size(64 << 10);
        }
        config
    }
}

pub(crate) fn pooled(settings: &RuntimeSettings) -> Config {
    // A session never waits, so the pool needs room only for one on each thread that runs policies,
    // with an instance that prepares an SLA, and for the idle instances.
    let threads = threads::cores() + threads::for_slow_policies() + OTHER_THREADS;
    let slots = threads * (SESSION_INSTANCES + 1) + usize::from(settings.idle_instances);
    let slots = u32::try_from(slots).unwrap_or(u32::MAX / CORE_INSTANCES);
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(slots)
        .total_core_instances(slots * CORE_INSTANCES)
        .total_memories(slots * MEMORIES)
        .total_tables(slots * TABLES)
        .max_core_instances_per_component(CORE_INSTANCES)
        .max_memories_per_component(MEMORIES)
        .max_memories_per_module(MEMORIES)
        .max_tables_per_component(TABLES)
        .max_tables_per_module(TABLES)
        .table_elements(TABLE_ELEMENTS)
        .max_memory_size(Limits::CEILING.memory_bytes)
        // Resetting the few pages that a small guest touched is cheaper than faulting them in again.
        .linear_memory_keep_resident(2 << 20)
        .table_keep_resident(64 << 10)
        .pagemap_scan(Enabled::Auto);
    let mut config = Layout::Pooled.code_config();
    config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool));
    config
}
