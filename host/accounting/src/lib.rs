//! Exports accounting records from the store to files of JSON Lines, and keeps their totals.
//!
//! A record is stored by the transaction that made it. From there it moves to a file exactly once:
//! the file's length is committed together with the record's deletion, and after a crash whatever
//! lies beyond that length is cut off. That holds even if several hosts take the same record, so
//! sharding the records among the hosts only saves wasted work.
//!
//! Start reading at [`Accounting`].

#![warn(missing_docs)]

mod files;
mod line;
mod sharding;
pub mod tags;
mod totals;

#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join3;
use scef_cluster::Cluster;
use scef_core::accounting::Record;
use scef_core::time::written;
use scef_engine::Clock;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError, Stored, Table};
use serde::Deserialize;

use self::files::Cursor;
use self::sharding::Sharding;
pub use self::totals::Total;

const BATCH_SIZE: usize = 2048;
/// The pause between exports. It is short enough that most records are gone before the embedded
/// store's next checkpoint.
const INTERVAL: Duration = Duration::from_millis(250);

/// The `[accounting]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The folder for the files. The default is `accounting` under `data_dir`.
    pub directory: Option<PathBuf>,
    /// The length at which a file is finished.
    pub rotate_bytes: u64,
    /// The age at which a file is finished.
    #[serde(with = "written")]
    pub rotate_after: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { directory: None, rotate_bytes: 64 << 20, rotate_after: Duration::from_hours(1) }
    }
}

/// One host's exporter of accounting records, which also answers for the totals.
pub struct Accounting {
    store: Store,
    /// The key of this host's [`Cursor`].
    cursor_key: Key,
    clock: Clock,
    directory: PathBuf,
    settings: Settings,
    /// Held during an export.
    state: tokio::sync::Mutex<State>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// An earlier commit of the cursor may still land, so the file must stay as that export left
    /// it.
    CommitInDoubt,
    /// The last export's commits have all been answered.
    Committed,
    Closed,
}

/// The records that are to be exported next, and where in the files they go.
struct Batch {
    records: Vec<(Key, Stored<Record>)>,
    /// Absent before this host's first export.
    cursor: Option<Stored<Cursor>>,
}

impl Accounting {
    /// Makes an exporter that writes its files in `directory`. Each `host_id` has a cursor of its
    /// own.
    pub fn new(
        store: Store,
        host_id: &str,
        clock: Clock,
        directory: PathBuf,
        settings: Settings,
    ) -> Self {
        let cursor_key = Key::new(Table::Cursor).text(host_id);
        Self { store, cursor_key, clock, directory, settings, state: State::CommitInDoubt.into() }
    }

    /// Exports this host's shard of the records several times a second, and never returns.
    pub async fn export_periodically(self: Arc<Self>, cluster: Cluster) {
        let mut sharding = Sharding::new(cluster);
        let mut failing = false;
        loop {
            tokio::time::sleep(INTERVAL).await;
            let outcome = self.export_shard(Some(&mut sharding)).await;
            if !failing && let Err(error) = &outcome {
                tracing::error!(%error, "cannot export accounting records; they stay in the store");
            }
            failing = outcome.is_err();
        }
    }

    /// Exports every record that is in the store, whichever host's shard it is in.
    pub async fn export(&self) -> Result<(), StoreError> {
        self.export_shard(None).await
    }

    /// Exports the records that `sharding` gives to this host, or all of them without it.
    async fn export_shard(&self, mut sharding: Option<&mut Sharding>) -> Result<(), StoreError> {
        let mut state = self.state.lock().await;
        match *state {
            State::Closed => return Ok(()),
            State::CommitInDoubt if self.store.is_shared() => self.fence().await?,
            _ => {}
        }
        *state = State::CommitInDoubt;
        while self.export_batch(sharding.as_deref_mut()).await? {}
        *state = State::Committed;
        Ok(())
    }

    /// Rewrites the cursor, so that any earlier commit of it has either landed or never will.
    async fn fence(&self) -> Result<(), StoreError> {
        let Some(Stored { value, version }) = self.store.get::<Cursor>(&self.cursor_key).await?
        else {
            return Ok(());
        };
        let mut commit = Commit::default();
        commit.put(self.cursor_key.clone(), Expect::Version(version), &value, None)?;
        self.store.commit_unless_changed(commit).await
    }

    /// Makes the last export, and prevents any more. A later one could be cut short by the
    /// shutdown, and leave lines in the file that another host writes too.
    pub async fn close(&self) -> Result<(), StoreError> {
        let exported = self.export().await;
        *self.state.lock().await = State::Closed;
        exported
    }

    /// Exports up to [`BATCH_SIZE`] records. Returns whether it should be called again at once.
    async fn export_batch(&self, sharding: Option<&mut Sharding>) -> Result<bool, StoreError> {
        let Batch { records, cursor } = self.read_batch(sharding).await?;
        let Some(Stored { value: old_cursor, version }) = cursor else {
            let cursor = Cursor::after_all_in(&self.directory)?;
            self.store.put(self.cursor_key.clone(), &cursor, None).await?;
            return Ok(true);
        };

        let cursor = self.append(old_cursor, &records).await?;
        if cursor == old_cursor {
            return Ok(false);
        }

        let mut commit = Commit::default();
        commit.put(self.cursor_key.clone(), Expect::Version(version), &cursor, None)?;
        let exported = || records.iter().map(|(_, record)| &record.value);
        totals::add(&self.store, &mut commit, exported()).await?;
        tags::add(&mut commit, self.store.format(), exported());
        for (key, record) in &records {
            commit.delete(key.clone(), Expect::Version(record.version));
        }
        match self.store.commit(commit).await {
            Ok(()) => Ok(records.len() == BATCH_SIZE),
            Err(CommitError::Store(error)) => Err(error),
            // The next batch cuts these lines off again.
            Err(_) => {
                tracing::debug!("another host has exported some of the same accounting records");
                Ok(true)
            }
        }
    }

    /// Reads the next records and the cursor, and reports how far behind the export is.
    async fn read_batch(&self, sharding: Option<&mut Sharding>) -> Result<Batch, StoreError> {
        let table = Key::new(Table::Accounting);
        let shard = sharding.as_ref().and_then(|sharding| sharding.shard());
        let read_records = async {
            match shard {
                Some(shard) => self.store.scan_shard::<Record>(&table, shard, BATCH_SIZE).await,
                None => self.store.scan(&table, None, BATCH_SIZE).await,
            }
        };
        // The oldest record of all may be in another host's shard.
        let read_first = async {
            match shard {
                Some(_) => self.store.scan::<Record>(&table, None, 1).await,
                None => Ok(Vec::new()),
            }
        };
        let read_cursor = self.store.get::<Cursor>(&self.cursor_key);
        let (records, first, cursor) = try_join3(read_records, read_first, read_cursor).await?;

        let oldest = first.first().or(records.first());
        let lag = oldest.map(|(_, record)| self.clock.now().since(record.value.at));
        metrics::gauge!("scef_accounting_lag_seconds").set(lag.unwrap_or_default());
        if let Some(sharding) = sharding {
            let has_more = records.len() == BATCH_SIZE;
            sharding.observe(oldest.map(|(key, _)| key), has_more, self.clock.now());
        }
        Ok(Batch { records, cursor })
    }

    /// Writes the records to the files at `cursor`, and returns the cursor that follows them.
    async fn append(
        &self,
        cursor: Cursor,
        records: &[(Key, Stored<Record>)],
    ) -> Result<Cursor, StoreError> {
        let mut lines = Vec::new();
        for (_, record) in records {
            line::write(&mut lines, &record.value)?;
        }

        let directory = self.directory.clone();
        let settings = self.settings.clone();
        let now = self.clock.now();
        let append = move || cursor.append(&directory, &settings, now, &lines);
        let appended = tokio::task::spawn_blocking(append).await;
        Ok(appended.map_err(|error| StoreError::Io(error.to_string()))??)
    }
}
