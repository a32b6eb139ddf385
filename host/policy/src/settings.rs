//! The runtime's settings, and the wasmtime configuration that follows from them.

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
    /// How many instances all policies with `reuse` may keep between requests.
    pub idle_instances: u16,
    /// The size of the largest module that is accepted.
    pub max_module_bytes: usize,
    /// How long one module may take to compile.
    #[serde(with = "written")]
    pub compile_time: Duration,
    /// The address space that the compiler's process may use.
    pub compile_memory_bytes: u64,
    /// Where compiled code is kept between runs.
    pub cache_dir: Option<PathBuf>,
    /// PEM files of public keys. If there are any, a module must be signed by one of the keys.
    pub trusted_keys: Vec<PathBuf>,
    /// The program to run with [`CHILD_COMMAND`](crate::CHILD_COMMAND). By default it is this one.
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

/// How instances get their memory. Code compiled for one layout does not load in the other.
#[derive(Clone, Copy)]
pub(crate) enum Layout {
    Pooled,
    OnDemand,
}

impl Layout {
    /// The settings that affect compiled code, on which the compiler and the host must agree.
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
            // Reserve little, because this layout is used when address space is short.
            config
                .memory_reservation(0)
                .memory_reservation_for_growth(1 << 20)
                .memory_guard_size(64 << 10);
        }
        config
    }
}

/// The configuration of an engine whose instances come from a pool.
pub(crate) fn pooled_config(settings: &RuntimeSettings) -> Config {
    // A session never waits, so each thread that runs policies has at most one. The pool needs room
    // for that session's instances, one more to prepare an SLA in, and the idle instances.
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
