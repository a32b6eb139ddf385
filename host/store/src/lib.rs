//! Versioned records, atomic commits and a queue of due work.
//!
//! Start at [`Store`], which reads typed records by [`Key`] and applies a [`Commit`] atomically.
//! Behind it, a [`Backend`] keeps ordered rows of bytes: in sled, in PostgreSQL or in memory. The
//! meaning of a commit is defined once for all of them, by [`Commit::stage`].

#![warn(missing_docs)]

mod backend;
mod commit;
mod format;
mod group;
mod io_stats;
mod key;
mod memory;
mod meters;
mod postgres;
mod record;
mod row;
mod sled;
mod update;

#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use scef_core::format::Format;
use scef_core::meter::{Account, Usage};
use scef_core::time::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;
use tokio::time::Instant;

pub use self::backend::{Backend, Condition, Shard, Snapshot};
pub use self::commit::{Commit, CommitError, Expect, Staged};
use self::format::KnownFormat;
use self::io_stats::IoCounters;
pub use self::io_stats::IoStats;
pub use self::key::{Key, Table};
pub use self::memory::Memory;
pub use self::postgres::{Address, Channel, Listener};
pub use self::record::FORMAT;
pub use self::row::{Row, Stored, Version};
pub use self::sled::{Damage, Rebuilt, check_free_space, rebuild, swap_directories};

/// The store cannot be read or written.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// Another process holds the lock on this directory.
    #[error("another process is using {0}")]
    Locked(String),
    /// The store or a record is in this format, which only a later release can read.
    #[error(
        "the data is in format {0}, and this version reads up to format {FORMAT}; upgrade scef"
    )]
    NewerFormat(u8),
    /// PostgreSQL's tables are of this version, which only a later release can use.
    #[error(
        "the database's tables are of version {0}, which is newer than this one knows; upgrade scef"
    )]
    NewerSchema(i32),
    /// A record cannot be decoded.
    #[error("a stored record cannot be read: {0}")]
    Corrupt(String),
    /// The embedded store's files have failed their integrity check.
    #[error(
        "the store is damaged: {0}. Keep its files, and run `scef store check` to see what is lost; \
         then restore a backup, or run `scef store salvage`"
    )]
    Damaged(Damage),
    /// The disk or the database has failed. A commit may or may not have been written.
    #[error("the store failed: {0}")]
    Io(String),
    /// The embedded store has no room for a commit, and has written none of it.
    #[error("the disk is full")]
    Full,
    /// The embedded store takes one snapshot at a time, and another is being read.
    #[error("another backup is under way")]
    Busy,
    /// The store has been closed, or is being opened again after a failure.
    #[error("the store is not open")]
    Closed,
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            // This is not `Full`, which promises that nothing was written.
            std::io::ErrorKind::StorageFull => Self::Io(
                "the disk is full; enlarge it, or take away finished accounting files".to_owned(),
            ),
            _ => Self::Io(error.to_string()),
        }
    }
}

/// What a host needs from a shared database, besides its records, in order to join a cluster.
#[derive(Clone)]
pub struct ClusterContext {
    /// Carries messages between the hosts.
    pub channel: Channel,
    /// The time by the database's clock.
    pub database_time: Timestamp,
    /// When `database_time` was read.
    pub read_at: Instant,
}

/// Typed access to a [`Backend`]. It is cheap to clone.
#[derive(Clone)]
pub struct Store {
    backend: Arc<dyn Backend>,
    format: KnownFormat,
    io: Arc<IoCounters>,
    alerts: Arc<Notify>,
}

// The generic methods are compiled for every type of record, so they only encode and decode. The
// rest of their work is in methods that are not generic.
impl Store {
    /// Opens the embedded store in `directory`, or creates one.
    pub async fn sled(directory: &Path, cache_bytes: u64) -> Result<Self, StoreError> {
        let backend = sled::Sled::open(directory, cache_bytes).await?;
        Self::open(Arc::new(backend)).await
    }

    /// Opens the PostgreSQL tables at `address`, or creates them. Reads use up to `connections`.
    pub async fn postgres(
        address: Address,
        connections: usize,
    ) -> Result<(Self, ClusterContext), StoreError> {
        let backend = Arc::new(postgres::Postgres::open(address, connections).await?);
        let store = Self::open(backend.clone()).await?;

        // A channel's name is global to a database, whose schemas may hold several stores. So each
        // store has a random name, which its first host chooses.
        let proposed_name = format!("{:x}", rand::random::<u64>());
        let name_key = Key::new(Table::Host).text("channel");
        let channel = backend.channel(store.get_or_insert(&name_key, &proposed_name).await?);

        let database_time = backend.time().await?;
        Ok((store, ClusterContext { channel, database_time, read_at: Instant::now() }))
    }

    /// Creates an empty store in memory.
    pub fn memory() -> Self {
        Self::new(Arc::new(Memory::default()))
    }

    /// Wraps a back end that no other release has written to. For any other, use [`Store::open`].
    pub fn new(backend: Arc<dyn Backend>) -> Self {
        Self::with_format(backend, Format::LATEST)
    }

    fn with_format(backend: Arc<dyn Backend>, format: Format) -> Self {
        Self {
            backend,
            format: KnownFormat::new(format),
            io: Arc::default(),
            alerts: Arc::default(),
        }
    }

    /// Reads the record at `key`, if there is one.
    pub async fn get<T: DeserializeOwned>(
        &self,
        key: &Key,
    ) -> Result<Option<Stored<T>>, StoreError> {
        decode_optional(self.get_row(key).await?)
    }

    async fn get_row(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        let row = self.backend.get(key).await?;
        self.io.count_read(&row);
        Ok(row)
    }

    /// Reads the record at each key, in the order of `keys`, in one round trip to the database.
    pub async fn get_many<T: DeserializeOwned>(
        &self,
        keys: &[Key],
    ) -> Result<Vec<Option<Stored<T>>>, StoreError> {
        let rows = self.get_rows(keys).await?;
        let mut records = Vec::with_capacity(rows.len());
        for row in rows {
            records.push(decode_optional(row)?);
        }
        Ok(records)
    }

    async fn get_rows(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        let rows = self.backend.get_many(keys).await?;
        self.io.count_read(rows.iter().flatten());
        Ok(rows)
    }

    /// Whether there is a record at `key`.
    pub async fn contains(&self, key: &Key) -> Result<bool, StoreError> {
        Ok(self.backend.get(key).await?.is_some())
    }

    /// Reads up to `limit` records whose keys start with `prefix` and come after `after`, in key order.
    pub async fn scan<T: DeserializeOwned>(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Stored<T>)>, StoreError> {
        decode_entries(self.scan_rows(prefix, after, limit).await?)
    }

    async fn scan_rows(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let rows = self.backend.scan(prefix, after, limit).await?;
        self.io.count_read(rows.iter().map(|(_, row)| row));
        Ok(rows)
    }

    /// Reads the first `limit` records under `prefix` that are in `shard`, in key order.
    pub async fn scan_shard<T: DeserializeOwned>(
        &self,
        prefix: &Key,
        shard: Shard,
        limit: usize,
    ) -> Result<Vec<(Key, Stored<T>)>, StoreError> {
        let rows = self.backend.scan_shard(prefix, shard, limit).await?;
        self.io.count_read(rows.iter().map(|(_, row)| row));
        decode_entries(rows)
    }

    /// Reads every record under `prefix`. Use it only where no partner can make their number grow.
    pub async fn all<T: DeserializeOwned>(&self, prefix: &Key) -> Result<Vec<T>, StoreError> {
        let rows = self.scan_rows(prefix, None, usize::MAX).await?;
        let mut values = Vec::with_capacity(rows.len());
        for (_, row) in rows {
            values.push(record::decode(&row.body)?);
        }
        Ok(values)
    }

    /// The due times and keys of the `limit` records that are due soonest.
    pub async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        self.backend.due(limit).await
    }

    /// Claims up to `limit` records that are due by `now`. No other host is given them for a while.
    pub async fn claim_due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Version)>, StoreError> {
        self.backend.claim_due(now, limit).await
    }

    /// Applies all of `commit` or none of it, and returns once it would survive a power cut.
    pub async fn commit(&self, mut commit: Commit) -> Result<(), CommitError> {
        self.io.count_written(commit.bytes());
        let may_alert = commit.charges.iter().any(|charge| !charge.thresholds.is_empty());
        let has_alerted = may_alert.then(Arc::<AtomicBool>::default);
        commit.has_alerted.clone_from(&has_alerted);

        self.backend.commit(commit).await?;
        if has_alerted.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            self.alerts.notify_one();
        }
        Ok(())
    }

    /// Returns once everything that has been read so far would survive a failover.
    ///
    /// A shared store can show a commit that no standby has yet. So an answer that rests only on
    /// reads must wait for this.
    pub async fn make_reads_durable(&self) -> Result<(), CommitError> {
        if self.is_shared() { self.commit(Commit::default()).await } else { Ok(()) }
    }

    /// Like [`Store::commit`], but a conflict is no error. It is for a commit that is not needed if
    /// somebody else has changed the records first.
    pub async fn commit_unless_changed(&self, commit: Commit) -> Result<(), StoreError> {
        match self.commit(commit).await {
            Err(CommitError::Store(error)) => Err(error),
            _ => Ok(()),
        }
    }

    /// Returns the value at `key`, after storing `value` there if there is none. Hosts that race
    /// all get the same value.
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

    /// Stores one record, replacing any that is at `key`.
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

    /// Deletes a record, unless it has changed since it had this version.
    pub async fn remove(&self, key: Key, version: Version) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        commit.delete(key, Expect::Version(version));
        self.commit_unless_changed(commit).await
    }

    /// An account's usage, if it has any and the back end can tell without waiting. Only a commit
    /// enforces the limits.
    pub fn peek_usage(&self, account: &Account) -> Option<Usage> {
        Some(self.backend.peek(&Key::usage(account))?.decode().ok()?.value)
    }

    /// Returns when a commit through this store has written an alert, which is due at once.
    pub async fn alert_raised(&self) {
        self.alerts.notified().await;
    }

    /// Reads what has been charged to a meter's account.
    pub async fn usage(&self, account: &Account) -> Result<Usage, StoreError> {
        let stored = self.get(&Key::usage(account)).await?;
        Ok(usage_or_default(stored))
    }

    /// Reads the usage of each account, in the order of `accounts`, in one round trip to the database.
    pub async fn usages(&self, accounts: &[Account]) -> Result<Vec<Usage>, StoreError> {
        let keys: Vec<_> = accounts.iter().map(Key::usage).collect();
        let stored = self.get_many(&keys).await?;
        Ok(stored.into_iter().map(usage_or_default).collect())
    }

    /// Whether other hosts may be using this store too.
    pub fn is_shared(&self) -> bool {
        self.backend.is_shared()
    }

    /// Begins a consistent read of all the portable tables. It holds up no commit.
    pub async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        self.backend.snapshot().await
    }

    /// The bytes that have been read and written through this store and its clones.
    pub fn io_stats(&self) -> IoStats {
        self.io.stats()
    }

    /// Whether the store can take new work at the moment.
    pub fn condition(&self) -> Condition {
        self.backend.condition()
    }

    /// Finishes the commits that are under way, and releases the files or connections.
    pub async fn close(&self) {
        self.backend.close().await;
    }
}

fn decode_optional<T: DeserializeOwned>(row: Option<Row>) -> Result<Option<Stored<T>>, StoreError> {
    match row {
        Some(row) => Ok(Some(row.decode()?)),
        None => Ok(None),
    }
}

fn decode_entries<T: DeserializeOwned>(
    rows: Vec<(Key, Row)>,
) -> Result<Vec<(Key, Stored<T>)>, StoreError> {
    let mut records = Vec::with_capacity(rows.len());
    for (key, row) in rows {
        records.push((key, row.decode()?));
    }
    Ok(records)
}

fn usage_or_default(stored: Option<Stored<Usage>>) -> Usage {
    stored.map(|stored| stored.value).unwrap_or_default()
}
