//! The wasmtime engine, and the numbers that it is tuned with.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use scef_core::time::written;
use serde::Deserialize;
use wasmtime::component::{Component, Linker};
use wasmtime::{Config, Enabled, Engine, InstanceAllocationStrategy, PoolingAllocationConfig};

use crate::cache::Cache;
use crate::instance::{self, Guest};
use crate::link::IdleBudget;
use crate::{Digest, Limits, Module, ModuleError, Outline, compiler};

/// The grain of the wall-clock limit.
pub(crate) const TICK: Duration = Duration::from_millis(10);

/// Instances that one session holds at once. A longer chain instantiates some of them twice.
pub(crate) const SESSION_INSTANCES: usize = 8;

// What one instance may be made of. A Python component is the largest known: some twenty core
// instances and a table of several thousand elements.
pub(crate) const MEMORIES: u32 = 2;
pub(crate) const TABLES: u32 = 8;
pub(crate) const TABLE_ELEMENTS: usize = 50_000;
pub(crate) const CORE_INSTANCES: u32 = 128;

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

#[derive(Debug, thiserror::Error)]
#[error("cannot start the Wasm runtime: {0}")]
pub struct RuntimeError(String);

impl From<wasmtime::Error> for RuntimeError {
    fn from(error: wasmtime::Error) -> Self {
        Self(format!("{error:#}"))
    }
}

#[derive(Clone)]
pub struct Runtime {
    pub(crate) linker: Arc<Linker<Guest>>,
    pub(crate) idle: Arc<IdleBudget>,
    settings: Arc<RuntimeSettings>,
    layout: Layout,
}

impl Runtime {
    pub fn new(settings: &RuntimeSettings) -> Result<Self, RuntimeError> {
        let pooled = Engine::new(&pooled(settings)).map(|engine| (engine, Layout::Pooled));
        let (engine, layout) = pooled.or_else(|error| {
            tracing::warn!(
                error = format!("{error:#}"),
                "cannot reserve address space for the instance pool; using on-demand allocation, which is slower"
            );
            Engine::new(&Layout::OnDemand.code_config()).map(|engine| (engine, Layout::OnDemand))
        })?;
        start_ticker(&engine).map_err(|error| RuntimeError(error.to_string()))?;
        let mut linker = Linker::new(&engine);
        instance::define_imports(&mut linker)?;
        Ok(Self {
            linker: Arc::new(linker),
            idle: Arc::new(IdleBudget::new(settings.idle_instances)),
            settings: Arc::new(settings.clone()),
            layout,
        })
    }

    /// Slow: keep it off the serving threads.
    pub fn compile(&self, bytes: &[u8]) -> Result<Module, ModuleError> {
        let (interfaces, digest) = (Outline::read(bytes)?.check()?, Digest::of(bytes));
        let code = self.cached_code(digest).map_or_else(|| self.fresh_code(digest, bytes), Ok)?;
        Module::new(self, &code, digest, bytes.len(), interfaces)
    }

    /// The module, if it needs no compiling.
    pub fn cached(&self, bytes: &[u8]) -> Option<Module> {
        let (interfaces, digest) = (Outline::read(bytes).ok()?.check().ok()?, Digest::of(bytes));
        Module::new(self, &self.cached_code(digest)?, digest, bytes.len(), interfaces).ok()
    }

    /// wasmtime refuses code from another version of itself, or for another processor or layout.
    fn cached_code(&self, digest: Digest) -> Option<Component> {
        self.load(&Cache(self.settings.cache_dir.as_deref()?).get(digest)?).ok()
    }

    fn fresh_code(&self, digest: Digest, bytes: &[u8]) -> Result<Component, ModuleError> {
        let cache = self.settings.cache_dir.as_deref().map(Cache);
        let code = compiler::compile(&self.settings, self.layout, bytes)?;
        let component = self.load(&code)?;
        if let Some(Err(error)) = cache.map(|cache| cache.put(digest, &code)) {
            tracing::warn!(%error, "cannot keep compiled code in policy.cache_dir");
        }
        Ok(component)
    }

    #[expect(unsafe_code, reason = "there is no safe way to take code from another process")]
    fn load(&self, code: &[u8]) -> wasmtime::Result<Component> {
        // SAFETY: `code` is the unchanged output of `Engine::precompile_component`: it has come
        // straight from our child process, or through the cache, which checks that it is whole.
        unsafe { Component::deserialize(self.linker.engine(), code) }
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

fn pooled(settings: &RuntimeSettings) -> Config {
    // A session never outlives a step, which never waits. So the pool needs room only for each
    // thread's session, for the admin API's checks, a shadow, a replay, the sandboxes and a scenario,
    // each with one that prepares an SLA, and for the idle instances.
    let threads = std::thread::available_parallelism().map_or(8, usize::from);
    let slots = (threads + 6) * (SESSION_INSTANCES + 1) + usize::from(settings.idle_instances);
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

#[expect(clippy::disallowed_methods, reason = "the thread exists to sleep")]
fn start_ticker(engine: &Engine) -> std::io::Result<()> {
    let engine = engine.weak();
    let tick = move || {
        while engine.upgrade().map(|engine| engine.increment_epoch()).is_some() {
            std::thread::sleep(TICK);
        }
    };
    std::thread::Builder::new().name("policy-ticker".into()).spawn(tick).map(drop)
}
