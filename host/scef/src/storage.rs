//! Opening what a host keeps.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use scef_control::{Shelf, write_durably};
use scef_store::{Commons, FORMAT, Store, StoreError};

use crate::config::Config;

/// `data_dir` is this process's alone until it is dropped.
pub(crate) struct Storage {
    pub store: Store,
    pub shelf: Shelf,
    /// Present if the store is shared.
    pub commons: Option<Commons>,
    /// Belongs to `data_dir`, and so stays the same when the host restarts.
    pub host_id: String,
    _lock: File,
}

impl Storage {
    pub(crate) async fn open(config: &Config) -> Result<Self> {
        let directory = &config.data_dir;
        let in_directory = || format!("data_dir: cannot open {}", directory.display());
        let (_lock, host_id) = claim(directory).with_context(in_directory)?;
        if let Some(address) = config.store.address()? {
            let (store, commons) = Store::postgres(address, config.store.connections)
                .await
                .context("store.postgres")?;
            return Ok(Self {
                shelf: Shelf::Stored(store.clone()),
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
            shelf: Shelf::Files(directory.join("modules")),
            commons: None,
            host_id,
            _lock,
        })
    }
}

fn claim(directory: &Path) -> Result<(File, String)> {
    // Merely opening sled rewrites its files, so the format is in one of its own.
    let format = directory.join("FORMAT");
    let found = match fs::read_to_string(&format).map(|text| text.trim().parse()) {
        Ok(Ok(known @ ..=FORMAT)) => Some(known),
        Ok(Ok(newer)) => bail!(StoreError::NewerFormat(newer)),
        Ok(Err(_)) => bail!("its FORMAT file holds no format that this version knows"),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => bail!(error),
    };
    // It holds the keys that tokens are signed with.
    DirBuilder::new().recursive(true).mode(0o750).create(directory)?;
    let lock = File::create(directory.join("lock"))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("another process is using it; `scef backup` is for a running host")
        }
        outcome => outcome?,
    }
    if found != Some(FORMAT) {
        write_durably(directory, &format, format!("{FORMAT}\n").as_bytes())?;
    }
    let id = directory.join("host-id");
    if !id.exists() {
        write_durably(directory, &id, (hex::encode(rand::random::<[u8; 8]>()) + "\n").as_bytes())?;
    }
    Ok((lock, fs::read_to_string(id)?.trim().to_owned()))
}
