//! Opening what a host keeps.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use scef_control::{ModuleStore, write_durably};
use scef_core::format::Format;
use scef_store::{ClusterContext, FORMAT, Store, StoreError};

use crate::config::Config;

const FORMAT_FILE: &str = "FORMAT";
/// How often a host looks whether another has raised the store's format.
const FORMAT_POLL: Duration = Duration::from_secs(1);
/// Polls from one reminder in the log to the next: about an hour.
const POLLS_PER_REMINDER: u64 = 3600;

/// `data_dir` is this process's alone until it is dropped.
pub struct Storage {
    pub store: Store,
    pub module_store: ModuleStore,
    /// Present if the store is shared.
    pub commons: Option<ClusterContext>,
    /// Belongs to `data_dir`, and so stays the same when the host restarts.
    pub host_id: String,
    _lock: File,
}

impl Storage {
    pub async fn open(config: &Config) -> Result<Self> {
        let directory = &config.data_dir;
        let in_directory = || format!("data_dir: cannot open {}", directory.display());
        let address = config.store.address()?;
        // A cluster's records are elsewhere, and release 1 can read the rest of its directory.
        let format = if address.is_some() { Format::One } else { Format::LATEST };
        let (_lock, host_id) = claim(directory, format).with_context(in_directory)?;
        if let Some(address) = address {
            let (store, commons) = Store::postgres(address, config.store.connections)
                .await
                .context("store.postgres")?;
            return Ok(Self {
                module_store: ModuleStore::Stored(store.clone()),
                store,
                commons: Some(commons),
                host_id,
                _lock,
            });
        }
        let store = Store::sled(&directory.join("store"), config.store.cache_bytes)
            .await
            .with_context(in_directory)?;
        Ok(Self {
            store,
            module_store: ModuleStore::Files(directory.join("modules")),
            commons: None,
            host_id,
            _lock,
        })
    }
}

/// Reminds the operator while a shared store has an older format, and ends once it has been raised.
pub(crate) async fn follow_format(store: Store) {
    let mut polls: u64 = 0;
    while store.format() < Format::LATEST {
        if polls.is_multiple_of(POLLS_PER_REMINDER) {
            tracing::warn!(
                format = store.format().number(),
                "the store has an older format; run `scef hosts upgrade` once every host is upgraded"
            );
        }
        polls += 1;
        tokio::time::sleep(FORMAT_POLL).await;
        // A store that fails is reported by those who need it.
        if store.read_format().await.is_ok_and(|format| format == Format::LATEST) {
            tracing::info!(format = FORMAT, "the store's format has been raised");
        }
    }
}

/// The directory's format, if it has one. Merely opening sled rewrites its files, so the format is
/// in a file of its own.
pub(crate) fn read_format(directory: &Path) -> Result<Option<u8>> {
    match fs::read(directory.join(FORMAT_FILE)) {
        Ok(bytes) => match String::from_utf8_lossy(&bytes).trim().parse() {
            Ok(known @ ..=FORMAT) => Ok(Some(known)),
            Ok(newer) => bail!(StoreError::NewerFormat(newer)),
            Err(_) => bail!(
                "its FORMAT file holds no format that this version knows; if no later release has used the folder, delete that file"
            ),
        },
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => bail!(error),
    }
}

/// Locks the directory, and marks it as of format `least` unless it is of a newer one.
fn claim(directory: &Path, least: Format) -> Result<(File, String)> {
    let found = read_format(directory)?;
    // It holds the keys that tokens are signed with.
    DirBuilder::new().recursive(true).mode(0o750).create(directory)?;
    let lock = File::create(directory.join("lock"))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("another process is using it; `scef backup` is for a running host")
        }
        outcome => outcome?,
    }
    if found < Some(least.number()) {
        let format = directory.join(FORMAT_FILE);
        write_durably(directory, &format, format!("{}\n", least.number()).as_bytes())?;
    }
    let id = directory.join("host-id");
    if !id.exists() {
        write_durably(directory, &id, (hex::encode(rand::random::<[u8; 8]>()) + "\n").as_bytes())?;
    }
    Ok((lock, String::from_utf8_lossy(&fs::read(id)?).trim().to_owned()))
}
