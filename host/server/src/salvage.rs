//! `scef store`: finding what a stopped host's embedded store has lost, and keeping the rest.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use scef_control::{ModuleStore, damaged_tables};
use scef_policy::tables::TableName;
use scef_store::{Damage, Rebuilt, Store, StoreError};
use scef_t8::nidd::integrity::{self, Loss};
use serde::Serialize;
use tempfile::TempDir;

use crate::config::Config;
use crate::storage;

/// What was found in `data_dir`.
#[derive(Serialize)]
pub struct Findings {
    /// The number of records that can be read.
    pub records: u64,
    /// What is wrong with the store's files.
    pub damage: Vec<Damage>,
    /// Whether the store has checksums. One of format 1 has none, so some damage to it cannot be
    /// seen.
    pub has_checksums: bool,
    /// What the remaining records show to be missing.
    pub losses: Vec<Loss>,
    /// The digests of the modules whose files have changed.
    pub damaged_modules: Vec<String>,
    /// The tables that have lost rows.
    pub damaged_tables: Vec<TableName>,
}

impl Findings {
    /// Whether no damage to the store was found. This says nothing of the modules.
    pub fn is_store_whole(&self) -> bool {
        self.damage.is_empty()
    }
}

/// A rebuilt copy of the store. It is deleted when this is dropped, unless it has been installed.
pub struct Salvage {
    /// What was found while the copy was made.
    pub findings: Findings,
    folder: TempDir,
}

impl Salvage {
    /// Rebuilds the store in `scratch`, which needs room for about twice the store's size. Nothing
    /// in `data_dir` is changed.
    pub async fn prepare(config: &Config, scratch: &Path) -> Result<Self> {
        ensure!(
            config.store.postgres.is_none(),
            "store.postgres is set, and this command is for the embedded store"
        );
        storage::read_format(&config.data_dir)?;
        let store = config.data_dir.join("store");
        ensure!(store.is_dir(), "data_dir: there is no {}", store.display());

        let folder = tempfile::Builder::new().prefix("salvage-").tempdir_in(scratch);
        let folder = folder.with_context(|| format!("cannot write in {}", scratch.display()))?;
        let rebuilt = folder.path().join("store");
        let copy = folder.path().join("copy");
        let Rebuilt { records, mut damage, has_checksums } =
            match scef_store::rebuild(&store, &copy, &rebuilt) {
                Ok(rebuilt) => rebuilt,
                Err(StoreError::Damaged(damage)) => bail!(Unsalvageable(damage)),
                Err(error @ StoreError::Locked(_)) => bail!("{error}; stop the host first"),
                Err(error) => bail!("cannot copy the store into {}: {error}", scratch.display()),
            };

        let store = Store::sled(&rebuilt, config.store.cache_bytes).await?;
        let losses = integrity::reconcile(&store).await;
        let damaged_tables = damaged_tables(&store).await;
        store.close().await;
        let losses = losses?;
        let damaged_tables = damaged_tables?;
        // In a store with checksums, losses are what an earlier salvage left, and not new damage.
        if !has_checksums && !losses.is_empty() {
            damage.push(Damage::Incomplete);
        }

        let damaged_modules = damaged_modules(config.data_dir.join("modules")).await?;
        let findings =
            Findings { records, damage, has_checksums, losses, damaged_modules, damaged_tables };
        Ok(Self { findings, folder })
    }

    /// Replaces the damaged store with the rebuilt one. Returns where the damaged one's files are
    /// kept.
    pub fn install(self, config: &Config) -> Result<PathBuf> {
        let name = |number: u32| config.data_dir.join(format!("store.damaged-{number}"));
        let kept = (1..u32::MAX).map(name).find(|path| !path.exists());
        let kept = kept.context("there are too many damaged stores")?;
        std::fs::rename(self.folder.path().join("store"), &kept)?;
        scef_store::swap_directories(&kept, &config.data_dir.join("store"))?;
        Ok(kept)
    }
}

/// The store is damaged, and none of it can be read.
#[derive(Debug, thiserror::Error)]
#[error("nothing can be salvaged, since {0}; restore a backup")]
pub struct Unsalvageable(pub Damage);

async fn damaged_modules(directory: PathBuf) -> Result<Vec<String>> {
    let module_store = ModuleStore::Files(directory);
    let mut damaged = Vec::new();
    for module in module_store.list().await? {
        if module_store.get(module.digest).await.is_err() {
            damaged.push(module.digest.to_string());
        }
    }
    Ok(damaged)
}
