//! Opening a host's data directory and its store.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures_util::future::BoxFuture;
use scef_control::{ModuleStore, write_durably};
use scef_core::format::Format;
use scef_store::{ClusterContext, FORMAT, Store, StoreError};

use crate::config::Config;

const FORMAT_FILE: &str = "FORMAT";
/// How often a host checks whether another has raised the store's format.
const FORMAT_POLL: Duration = Duration::from_secs(1);
/// The number of polls from one reminder in the log to the next, which is about an hour.
const POLLS_PER_REMINDER: u64 = 3600;

/// A host's persistent state. No other process can use `data_dir` until this is dropped.
pub struct Storage {
    /// The host's records.
    pub store: Store,
    /// The host's policy modules.
    pub module_store: ModuleStore,
    /// Present if the store is shared with other hosts.
    pub(crate) cluster: Option<ClusterContext>,
    /// A random id that is kept in `data_dir`, and so stays the same when the host restarts.
    pub(crate) host_id: String,
    _lock: File,
}

impl Storage {
    /// Locks `data_dir`, which is created if need be, and opens the store that `config` names.
    pub fn open(config: &Config) -> BoxFuture<'_, Result<Self>> {
        // The box keeps the crates that await this from compiling PostgreSQL's client again.
        Box::pin(Self::lock_and_open(config))
    }

    async fn lock_and_open(config: &Config) -> Result<Self> {
        let directory = &config.data_dir;
        let in_directory = || format!("data_dir: cannot open {}", directory.display());
        let address = config.store.address()?;
        // In a cluster the records are in PostgreSQL, and release 1 can read what the directory holds.
        let format = if address.is_some() { Format::One } else { Format::LATEST };
        let (_lock, host_id) = lock_directory(directory, format).with_context(in_directory)?;

        if let Some(address) = address {
            let (store, context) = Store::postgres(address, config.store.connections)
                .await
                .context("store.postgres")?;
            return Ok(Self {
                module_store: ModuleStore::Stored(store.clone()),
                store,
                cluster: Some(context),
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
            cluster: None,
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
        // An error is not logged here, since the requests that it affects report it.
        if store.read_format().await.is_ok_and(|format| format == Format::LATEST) {
            tracing::info!(format = FORMAT, "the store's format has been raised");
        }
    }
}

/// Reads the directory's format, if it has one. The format is in a file of its own, because merely
/// opening sled rewrites sled's files.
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

/// Locks the directory, and raises its format to at least `min_format`. Returns the lock and the
/// host's id.
fn lock_directory(directory: &Path, min_format: Format) -> Result<(File, String)> {
    let found = read_format(directory)?;
    // The mode keeps others out, since the store holds the keys that tokens are signed with.
    DirBuilder::new().recursive(true).mode(0o750).create(directory)?;
    let lock = File::create(directory.join("lock"))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("another process is using it; `scef backup` is for a running host")
        }
        outcome => outcome?,
    }

    if found < Some(min_format.number()) {
        let format = directory.join(FORMAT_FILE);
        write_durably(directory, &format, format!("{}\n", min_format.number()).as_bytes())?;
    }

    let id = directory.join("host-id");
    if !id.exists() {
        let text = hex::encode(rand::random::<[u8; 8]>()) + "\n";
        write_durably(directory, &id, text.as_bytes())?;
    }
    Ok((lock, String::from_utf8_lossy(&fs::read(id)?).trim().to_owned()))
}
