//! Admitting modules, and keeping the latest few compiled.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use scef_policy::{BUILT_IN, Digest, Module, Runtime, STANDARD};

use crate::blocking::blocking;
use crate::error::ControlError;
use crate::module_store::{ModuleStore, Upload};
use crate::signature::TrustedKeys;

/// The number of compiled modules that are kept for a swap or a rollback, besides those in the chain.
const CACHE_SIZE: usize = 16;

/// The digest of release 1's `standard`.
pub(crate) const RELEASE_1_STANDARD: &str =
    "sha256:b63bb66ea4bebd9f799ff8a231e05dfe6f96bf81577032dbf9e1a974cce89133";

/// The digests of the modules that were built into earlier releases. Policies may still name them.
const BUILT_IN_BEFORE: [&str; 2] = [
    RELEASE_1_STANDARD,
    // Release 1's `barring`.
    "sha256:6a17273dc7c877b5cc6bba5bf7859133d496d1d05a52ab8edc4de9807a74bb51",
];

/// Whether a module came with this release or an earlier one, and so needs no signature.
fn is_built_in(digest: Digest) -> bool {
    BUILT_IN.iter().any(|(_, bytes)| Digest::of(bytes) == digest)
        || BUILT_IN_BEFORE.contains(&digest.to_string().as_str())
}

/// A host's Wasm modules: it checks their signatures, compiles them, and stores their bytes.
pub struct Modules {
    pub(crate) runtime: Runtime,
    /// Where the modules' bytes are kept.
    pub store: ModuleStore,
    keys: Arc<TrustedKeys>,
    /// Most recently used first.
    compiled: Mutex<VecDeque<Module>>,
    /// One compilation at a time leaves the other cores to traffic.
    compiling: Arc<tokio::sync::Mutex<()>>,
}

impl Modules {
    /// Nothing is read or compiled until a module is asked for.
    pub fn new(runtime: Runtime, store: ModuleStore, keys: TrustedKeys) -> Self {
        Self {
            runtime,
            store,
            keys: Arc::new(keys),
            compiled: Mutex::default(),
            compiling: Arc::default(),
        }
    }

    /// Checks and compiles a module, and stores it if it is trusted and valid.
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

    /// This release's `standard`, which is compiled but not stored.
    pub(crate) async fn standard(&self) -> Result<Module, ControlError> {
        self.compile(Digest::of(STANDARD), Bytes::from_static(STANDARD)).await
    }

    /// Finds a module by its digest, or by the name of one that is built into this release.
    pub(crate) async fn resolve(&self, reference: &str) -> Result<Module, ControlError> {
        if let Some((_, bytes)) = BUILT_IN.iter().find(|(name, _)| *name == reference) {
            return self
                .compile_and_store(Upload { bytes: Bytes::from_static(bytes), signature: None })
                .await;
        }

        let invalid = |reason: String| ControlError::invalid("module", reason);
        let digest = reference.parse().map_err(|error| {
            invalid(format!(
                "{error}, nor `standard`, `barring` or `rules`; a file's name must end in .wasm"
            ))
        })?;
        let module = self.get(digest).await.map_err(|error| match error {
            ControlError::NotFound(_) => invalid(format!("{digest} has not been uploaded")),
            error => error,
        })?;

        // The module may have been uploaded before these keys were the trusted ones.
        if !self.keys.trusts_all() && !is_built_in(digest) {
            self.check_signature(self.store.get(digest).await?).await?;
        }
        Ok(module)
    }

    /// The stored module with this digest, which is compiled if need be.
    pub async fn get(&self, digest: Digest) -> Result<Module, ControlError> {
        if let Some(module) = self.cached(digest) {
            return Ok(module);
        }
        let upload = self.store.get(digest).await?;
        self.compile(digest, upload.bytes).await
    }

    async fn compile(&self, digest: Digest, bytes: Bytes) -> Result<Module, ControlError> {
        if let Some(module) = self.cached(digest) {
            return Ok(module);
        }

        let runtime = self.runtime.clone();
        let source = bytes.clone();
        let module = match blocking(move || runtime.cached(&source)).await? {
            Some(module) => module,
            None => {
                let lock = self.compiling.clone().lock_owned().await;
                let runtime = self.runtime.clone();
                blocking(move || {
                    // The work holds the lock, since it outlives a client that gives up.
                    let _lock = lock;
                    runtime.compile(&bytes)
                })
                .await??
            }
        };

        let mut compiled = self.compiled.lock();
        compiled.truncate(CACHE_SIZE - 1);
        compiled.push_front(module.clone());
        Ok(module)
    }

    /// Also marks the module as the most recently used.
    fn cached(&self, digest: Digest) -> Option<Module> {
        let mut compiled = self.compiled.lock();
        let index = compiled.iter().position(|module| module.digest == digest)?;
        let module = compiled.remove(index)?;
        compiled.push_front(module.clone());
        Some(module)
    }
}
