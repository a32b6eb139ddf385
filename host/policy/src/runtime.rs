//! The wasmtime engine, which makes modules of components.

use std::sync::Arc;

use wasmtime::Engine;
use wasmtime::component::{Component, Linker};

use crate::cache::Cache;
use crate::idle::IdleBudget;
use crate::instance::{self, Guest};
use crate::limits::TICK;
use crate::settings::{Layout, pooled};
use crate::{Digest, Module, ModuleError, Outline, RuntimeSettings, compiler};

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
    linker: Arc<Linker<Guest>>,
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
        Module::new(&self.linker, &code, digest, bytes.len(), interfaces)
    }

    /// The module, if it needs no compiling.
    pub fn cached(&self, bytes: &[u8]) -> Option<Module> {
        let (interfaces, digest) = (Outline::read(bytes).ok()?.check().ok()?, Digest::of(bytes));
        Module::new(&self.linker, &self.cached_code(digest)?, digest, bytes.len(), interfaces).ok()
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
