//! Admitting modules, and keeping the latest few compiled.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use scef_policy::{BARRING, Digest, Module, Runtime, STANDARD};

use crate::{ControlError, ModuleStore, TrustedKeys, Upload, blocking};

/// Compiled modules that are kept, besides those in the chain, for a swap or a rollback.
const KEPT: usize = 16;

/// Each with its name.
pub const BUILT_IN: [(&str, &[u8]); 2] = [("standard", STANDARD), ("barring", BARRING)];

pub struct Modules {
    pub(crate) runtime: Runtime,
    pub store: ModuleStore,
    keys: Arc<TrustedKeys>,
    /// Most recently used first.
    compiled: Mutex<VecDeque<Module>>,
    /// One compilation at a time leaves the other cores to traffic.
    compiling: Arc<tokio::sync::Mutex<()>>,
}

impl Modules {
    pub fn new(runtime: Runtime, store: ModuleStore, keys: TrustedKeys) -> Self {
        let (compiled, compiling) = Default::default();
        Self { runtime, store, keys: Arc::new(keys), compiled, compiling }
    }

    /// Checks and compiles a module, and stores it if it is trusted and sound.
    pub(crate) async fn add(&self, upload: Upload) -> Result<Module, ControlError> {
        self.check_signature(upload.clone()).await?;
        self.compile_and_store(upload).await
    }

    async fn check_signature(
        &self,
        Upload { bytes, signature }: Upload,
    ) -> Result<(), ControlError> {
        let keys = self.keys.clone();
        blocking(move || keys.check(&bytes, signature.as_deref())).await?
    }

    async fn compile_and_store(&self, upload: Upload) -> Result<Module, ControlError> {
        let bytes = upload.bytes.clone();
        let digest = blocking(move || Digest::of(&bytes)).await?;
        let module = self.compile(digest, upload.bytes.clone()).await?;
        self.store.put(digest, upload).await?;
        Ok(module)
    }

    /// For a new revision: the module with this digest, or the one that is built in under this name.
    pub async fn resolve(&self, reference: &str) -> Result<Module, ControlError> {
        if let Some((_, bytes)) = BUILT_IN.iter().find(|(name, _)| *name == reference) {
            return self
                .compile_and_store(Upload { bytes: Bytes::from_static(bytes), signature: None })
                .await;
        }
        let invalid = |reason| ControlError::Invalid { field: "module", reason };
        let digest = reference.parse().map_err(|error| {
            invalid(format!(
                "{error}, nor `standard` or `barring`; a file's name must end in .wasm"
            ))
        })?;
        let module = self.get(digest).await.map_err(|error| match error {
            ControlError::NotFound(_) => invalid(format!("{digest} has not been uploaded")),
            error => error,
        })?;
        // It may have been uploaded before these keys were the trusted ones.
        if !self.keys.trust_all() && BUILT_IN.iter().all(|(_, bytes)| Digest::of(bytes) != digest) {
            self.check_signature(self.store.get(digest).await?).await?;
        }
        Ok(module)
    }

    pub async fn get(&self, digest: Digest) -> Result<Module, ControlError> {
        if let Some(module) = self.recall(digest) {
            return Ok(module);
        }
        self.compile(digest, self.store.get(digest).await?.bytes).await
    }

    async fn compile(&self, digest: Digest, bytes: Bytes) -> Result<Module, ControlError> {
        if let Some(module) = self.recall(digest) {
            return Ok(module);
        }
        let (runtime, known) = (self.runtime.clone(), bytes.clone());
        let module = match blocking(move || runtime.cached(&known)).await? {
            Some(module) => module,
            None => {
                // The turn goes with the work, which outlives a client that gives up.
                let (turn, runtime) =
                    (self.compiling.clone().lock_owned().await, self.runtime.clone());
                blocking(move || (runtime.compile(&bytes), turn).0).await??
            }
        };
        let mut compiled = self.compiled.lock();
        compiled.truncate(KEPT - 1);
        compiled.push_front(module.clone());
        Ok(module)
    }

    fn recall(&self, digest: Digest) -> Option<Module> {
        let mut compiled = self.compiled.lock();
        let place = compiled.iter().position(|module| module.digest == digest)?;
        let module = compiled.remove(place)?;
        compiled.push_front(module.clone());
        Some(module)
    }
}
