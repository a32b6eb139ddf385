//! Versioned records, atomic commits and a queue of due work.
//!
//! [`Store`] is the typed face. Behind it a [`Backend`] keeps ordered rows of bytes; what a commit
//! means is decided once, in [`commit`], for all of them.

mod backend;
pub mod commit;
mod format;
mod group;
mod key;
mod memory;
mod postgres;
mod record;
mod row;
mod sled;
mod traffic;
mod update;

#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;

use scef_core::format::Format;
use scef_core::meter::{Account, Charge, Exceeded, Usage};
use scef_core::time::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

pub use self::backend::{Backend, Condition, Shard, Snapshot};
pub use self::commit::{Commit, CommitError, Expect};
use self::format::KnownFormat;
pub use self::key::{Key, Table};
pub use self::memory::Memory;
pub use self::postgres::{Address, Channel, Listener};
pub use self::record::FORMAT;
pub use self::row::{Row, Stored, Version};
pub use self::sled::{Damage, Rebuilt, check_free_space, rebuild, swap_directories};
pub use self::traffic::IoStats;

/// The store cannot be read or written.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("another process is using {0}")]
    Locked(String),
    #[error(
        "the data is in format {0}, and this version reads up to format {FORMAT}; upgrade scef"
    )]
    NewerFormat(u8),
    #[error(
        "the database's tables are of version {0}, which is newer than this one knows; upgrade scef"
    )]
    NewerSchema(i32),
    #[error("a stored record cannot be read: {0}")]
    Corrupt(String),
    #[error(
        "the store is damaged: {0}. Keep its files, and run `scef store check` to see what is lost; \
         then restore a backup, or run `scef store salvage`"
    )]
    Damaged(Damage),
    #[error("the store failed: {0}")]
    Io(String),
    #[error("the disk is full")]
    Full,
    #[error("another backup is under way")]
    Busy,
    #[error("the store is not open")]
    Closed,
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            // Not `Full`, which promises that nothing was written.
            std::io::ErrorKind::StorageFull => Self::Io(
                "the disk is full; enlarge it, or take away finished accounting files".to_owned(),
            ),
            _ => Self::Io(error.to_string()),
        }
    }
}

/// What the hosts of one store have in common besides its records.
#[derive(Clone)]
pub struct ClusterContext {
    pub channel: Channel,
    /// The database's, and when it was read.
    pub time: (Timestamp, Instant),
}

#[derive(Clone)]
pub struct Store(Arc<dyn Backend>, KnownFormat, Arc<traffic::Counters>);

impl Store {
    /// Opens the sled database in `directory`, or makes one.
    pub async fn sled(directory: &Path, cache_bytes: u64) -> Result<Self, StoreError> {
        Self::open(Arc::new(sled::Sled::open(directory, cache_bytes).await?)).await
    }

    /// Opens the tables at `address`, or makes them.
    pub async fn postgres(
        address: Address,
        connections: usize,
    ) -> Result<(Self, ClusterContext), StoreError> {
        let backend = Arc::new(postgres::Postgres::open(address, connections).await?);
        let store = Self::open(backend.clone()).await?;
        // Channels belong to a database, which may hold several stores in its schemas.
        let name = format!("{:x}", rand::random::<u64>());
        let channel = backend
            .channel(store.get_or_insert(&Key::new(Table::Host).text("channel"), &name).await?);
        Ok((store, ClusterContext { channel, time: (backend.time().await?, Instant::now()) }))
    }

    /// A store that lasts as long as the process.
    pub fn memory() -> Self {
        Self::new(Arc::new(Memory::default()))
    }

    /// On a back end that no other release has used. See [`Store::open`] for any other.
    pub fn new(backend: Arc<dyn Backend>) -> Self {
        Self(backend, KnownFormat::new(Format::LATEST), Arc::default())
    }

    pub async fn get<T: DeserializeOwned>(
        &self,
        key: &Key,
    ) -> Result<Option<Stored<T>>, StoreError> {
        let row = self.0.get(key).await?;
        self.2.note_read(&row);
        row.map(|row| row.decode()).transpose()
    }

    /// The record of each key, in the keys' order. It takes one trip to the database.
    pub async fn get_many<T: DeserializeOwned>(
        &self,
        keys: &[Key],
    ) -> Result<Vec<Option<Stored<T>>>, StoreError> {
        let rows = self.0.get_many(keys).await?;
        self.2.note_read(rows.iter().flatten());
        rows.into_iter().map(|row| row.map(|row| row.decode()).transpose()).collect()
    }

    pub async fn contains(&self, key: &Key) -> Result<bool, StoreError> {
        Ok(self.0.get(key).await?.is_some())
    }

    /// Up to `limit` records whose keys start with `prefix` and come after `after`, in key order.
    pub async fn scan<T: DeserializeOwned>(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Stored<T>)>, StoreError> {
        let rows = self.0.scan(prefix, after, limit).await?;
        self.2.note_read(rows.iter().map(|(_, row)| row));
        rows.into_iter().map(|(key, row)| Ok((key, row.decode()?))).collect()
    }

    /// The first `limit` records under `prefix` that are in `share`, in key order.
    pub async fn scan_shard<T: DeserializeOwned>(
        &self,
        prefix: &Key,
        share: Shard,
        limit: usize,
    ) -> Result<Vec<(Key, Stored<T>)>, StoreError> {
        let rows = self.0.scan_shard(prefix, share, limit).await?;
        self.2.note_read(rows.iter().map(|(_, row)| row));
        rows.into_iter().map(|(key, row)| Ok((key, row.decode()?))).collect()
    }

    /// Every record under `prefix`. For tables that only the operator can grow.
    pub async fn all<T: DeserializeOwned>(&self, prefix: &Key) -> Result<Vec<T>, StoreError> {
        let records = self.scan(prefix, None, usize::MAX).await?;
        Ok(records.into_iter().map(|(_, stored)| stored.value).collect())
    }

    /// The `limit` records that are due soonest, with their times.
    pub async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        self.0.due(limit).await
    }

    /// Up to `limit` records that are due by `now`. No other host is given them for a while.
    pub async fn claim_due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Version)>, StoreError> {
        self.0.claim_due(now, limit).await
    }

    /// Applies all of `commit` or none of it, and returns once it would survive a power cut.
    pub async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        self.2.note_written(commit.bytes());
        self.0.commit(commit).await
    }

    /// Returns once all that has been read would survive a failover. A shared store can show a commit
    /// that no standby has, so an answer that rests only on reads must wait for this.
    pub async fn make_reads_durable(&self) -> Result<(), CommitError> {
        if self.is_shared() { self.commit(Commit::default()).await } else { Ok(()) }
    }

    /// For a commit that has no purpose if somebody else has got there first.
    pub async fn commit_unless_changed(&self, commit: Commit) -> Result<(), StoreError> {
        match self.commit(commit).await {
            Err(CommitError::Store(error)) => Err(error),
            _ => Ok(()),
        }
    }

    /// The value under `key`, which is `value` if nobody has put one there before.
    pub async fn get_or_insert<T: Serialize + DeserializeOwned>(
        &self,
        key: &Key,
        value: &T,
    ) -> Result<T, StoreError> {
        loop {
            if let Some(stored) = self.get(key).await? {
                return Ok(stored.value);
            }
            let mut commit = Commit::default();
            commit.put(key.clone(), Expect::Absent, value, None)?;
            self.commit_unless_changed(commit).await?;
        }
    }

    /// Puts one record, whatever was there.
    pub async fn put<T: Serialize>(
        &self,
        key: Key,
        value: &T,
        due: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        commit.put(key, Expect::Anything, value, due)?;
        self.commit_unless_changed(commit).await
    }

    /// The most severe of the charges that would not fit, if that can be told without waiting.
    pub fn precheck_charges(&self, charges: &[Charge]) -> Option<Exceeded> {
        let full = charges.iter().filter_map(|charge| {
            let row = self.0.peek(&Key::usage(&charge.entry.account))?;
            Some(*row.decode::<Usage>().ok()?.value.charge(charge).err()?)
        });
        // A meter that has no record yet can be the more severe, if the packet is over its whole limit.
        let oversized = charges.iter().any(|charge| charge.entry.amount > charge.limit);
        full.max_by_key(Exceeded::severity).filter(|_| !oversized)
    }

    pub async fn usage(&self, account: &Account) -> Result<Usage, StoreError> {
        let usage = self.get(&Key::usage(account)).await?;
        Ok(usage.map(|stored| stored.value).unwrap_or_default())
    }

    /// That of each account, in their order. It takes one trip to the database.
    pub async fn usages(&self, accounts: &[Account]) -> Result<Vec<Usage>, StoreError> {
        let keys: Vec<_> = accounts.iter().map(Key::usage).collect();
        let usages = self.get_many::<Usage>(&keys).await?.into_iter();
        Ok(usages.map(|usage| usage.map(|stored| stored.value).unwrap_or_default()).collect())
    }

    /// Deletes a record, unless it has changed since it had this version.
    pub async fn remove(&self, key: Key, version: Version) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        commit.delete(key, Expect::Version(version));
        self.commit_unless_changed(commit).await
    }

    /// Whether other hosts may be using it too.
    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    /// Reading it holds up no commit.
    pub async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        self.0.snapshot().await
    }

    /// What has been read and written through this store and its clones.
    pub fn io_stats(&self) -> IoStats {
        self.2.traffic()
    }

    pub fn condition(&self) -> Condition {
        self.0.condition()
    }

    /// Finishes the commits that are under way, and lets go of the files.
    pub async fn close(&self) {
        self.0.close().await;
    }
}
