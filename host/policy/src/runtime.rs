//! The wasmtime engine, and how a component becomes a [`Module`].

use std::sync::Arc;

use wasmtime::Engine;
use wasmtime::component::{Component, Linker};

use crate::cache::Cache;
use crate::idle::IdleSlots;
use crate::instance::{self, HostState};
use crate::limits::TICK;
use crate::settings::{Layout, pooled_config};
use crate::{Digest, Module, ModuleError, Outline, RuntimeSettings, compiler, tables, time_zones};

/// Why the runtime could not be started.
#[derive(Debug, thiserror::Error)]
#[error("cannot start the Wasm runtime: {0}")]
pub struct RuntimeError(String);

impl From<wasmtime::Error> for RuntimeError {
    fn from(error: wasmtime::Error) -> Self {
        Self(format!("{error:#}"))
    }
}

/// Compiles modules, and owns the pool that their instances come from. It is cheap to clone.
#[derive(Clone)]
pub struct Runtime {
    linker: Arc<Linker<HostState>>,
    pub(crate) idle_slots: Arc<IdleSlots>,
    settings: Arc<RuntimeSettings>,
    layout: Layout,
}

impl Runtime {
    /// Starts the engine. If the instance pool does not fit in the address space, instances are
    /// allocated on demand.
    pub fn new(settings: &RuntimeSettings) -> Result<Self, RuntimeError> {
        let pooled = Engine::new(&pooled_config(settings)).map(|engine| (engine, Layout::Pooled));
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
        tables::import::define_import(&mut linker)?;
        time_zones::define_import(&mut linker)?;
        Ok(Self {
            linker: Arc::new(linker),
            idle_slots: Arc::new(IdleSlots::new(settings.idle_instances)),
            settings: Arc::new(settings.clone()),
            layout,
        })
    }

    /// Checks and compiles a component, or loads its code from the cache. This blocks, so do not
    /// call it on a serving thread.
    pub fn compile(&self, bytes: &[u8]) -> Result<Module, ModuleError> {
        let outline = Outline::read(bytes)?;
        outline.check()?;
        let digest = Digest::of(bytes);
        let code = match self.cached_code(digest) {
            Some(code) => code,
            None => self.fresh_code(digest, bytes)?,
        };
        Module::new(&self.linker, &code, digest, bytes.len(), &outline)
    }

    /// Returns the module if its code is in the cache, and never compiles.
    pub fn cached(&self, bytes: &[u8]) -> Option<Module> {
        let outline = Outline::read(bytes).ok()?;
        let digest = Digest::of(bytes);
        let code = self.cached_code(digest)?;
        Module::new(&self.linker, &code, digest, bytes.len(), &outline).ok()
    }

    fn cache(&self) -> Option<Cache<'_>> {
        self.settings.cache_dir.as_deref().map(|dir| Cache { dir })
    }

    /// Code from another version of wasmtime, or for another processor or layout, fails to load and
    /// so counts as a miss.
    fn cached_code(&self, digest: Digest) -> Option<Component> {
        let code = self.cache()?.get(digest)?;
        self.load(&code).ok()
    }

    fn fresh_code(&self, digest: Digest, bytes: &[u8]) -> Result<Component, ModuleError> {
        let code = compiler::compile(&self.settings, self.layout, bytes)?;
        let component = self.load(&code)?;
        if let Some(cache) = self.cache()
            && let Err(error) = cache.put(digest, &code)
        {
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

/// Starts a thread that advances the engine's epoch every [`TICK`], until the engine is dropped.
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
