//! Exporting accounting records as JSON Lines, and summing them.
//!
//! A record is written with the step that made it. From there it moves to a file exactly once: the
//! file's length is committed together with the record's deletion, and whatever lies beyond that
//! length after a crash is cut off. That holds whichever hosts take the same record, and
//! [`division`] only spares them the wasted work.

mod division;
mod files;
mod line;
mod totals;

#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::time::Duration;

use futures_util::future::try_join3;
use scef_cluster::Cluster;
use scef_core::accounting::Record;
use scef_core::time::written;
use scef_engine::Clock;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError, Stored, Table};
use serde::Deserialize;

use self::division::Division;
use self::files::Cursor;
pub use self::totals::Total;

const BATCH: usize = 2048;
/// Short enough that most records are gone before the embedded store's next checkpoint.
const INTERVAL: Duration = Duration::from_millis(250);

/// The `[accounting]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Without one, `accounting` under `data_dir`.
    pub directory: Option<PathBuf>,
    pub rotate_bytes: u64,
    #[serde(with = "written")]
    pub rotate_after: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { directory: None, rotate_bytes: 64 << 20, rotate_after: Duration::from_hours(1) }
    }
}

pub struct Accounting {
    store: Store,
    /// Of the cursor.
    key: Key,
    clock: Clock,
    directory: PathBuf,
    settings: Settings,
    /// Held during an export.
    state: tokio::sync::Mutex<State>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// A commit of ours may yet land, and the file must be as that one left it.
    Unsure,
    Sure,
    Closed,
}

impl Accounting {
    pub fn new(
        store: Store,
        host_id: &str,
        clock: Clock,
        directory: PathBuf,
        settings: Settings,
    ) -> Self {
        let key = Key::new(Table::Cursor).text(host_id);
        Self { store, key, clock, directory, settings, state: State::Unsure.into() }
    }

    pub async fn keep_exporting(self: std::sync::Arc<Self>, cluster: Cluster) {
        let mut division = Division::new(cluster);
        let mut failing = false;
        loop {
            tokio::time::sleep(INTERVAL).await;
            let outcome = self.export_part(Some(&mut division)).await;
            if let (Err(error), false) = (&outcome, failing) {
                tracing::error!(%error, "cannot export accounting records; they stay in the store");
            }
            failing = outcome.is_err();
        }
    }

    /// Exports all that has been recorded.
    pub async fn export(&self) -> Result<(), StoreError> {
        self.export_part(None).await
    }

    /// With a `division`, it leaves the other hosts their shares.
    async fn export_part(&self, mut division: Option<&mut Division>) -> Result<(), StoreError> {
        let mut state = self.state.lock().await;
        match *state {
            State::Closed => return Ok(()),
            State::Unsure if self.store.is_shared() => self.fence().await?,
            _ => {}
        }
        *state = State::Unsure;
        while self.export_batch(division.as_deref_mut()).await? == BATCH {}
        *state = State::Sure;
        Ok(())
    }

    /// Afterwards an earlier commit of the cursor has landed, or never will.
    async fn fence(&self) -> Result<(), StoreError> {
        let Some(Stored { value, version }) = self.store.get::<Cursor>(&self.key).await? else {
            return Ok(());
        };
        let mut commit = Commit::default();
        commit.put(self.key.clone(), Expect::Version(version), &value, None)?;
        self.store.commit_unless_changed(commit).await
    }

    /// The last export. One that was cut short after it could leave lines that another host writes too.
    pub async fn close(&self) -> Result<(), StoreError> {
        let exported = self.export().await;
        *self.state.lock().await = State::Closed;
        exported
    }

    async fn export_batch(&self, division: Option<&mut Division>) -> Result<usize, StoreError> {
        let table = Key::new(Table::Accounting);
        let share = division.as_ref().and_then(|division| division.share());
        let batch = async {
            match share {
                Some(share) => self.store.scan_shard::<Record>(&table, share, BATCH).await,
                None => self.store.scan(&table, None, BATCH).await,
            }
        };
        let first = async {
            match share {
                Some(_) => self.store.scan::<Record>(&table, None, 1).await,
                None => Ok(Vec::new()),
            }
        };
        let (records, first, cursor) =
            try_join3(batch, first, self.store.get::<Cursor>(&self.key)).await?;
        let oldest = first.first().or(records.first());
        let lag = oldest.map(|(_, record)| self.clock.now().since(record.value.at));
        metrics::gauge!("scef_accounting_lag_seconds").set(lag.unwrap_or_default());
        if let Some(division) = division {
            division.observe(oldest.map(|(key, _)| key), records.len() == BATCH, self.clock.now());
        }
        let Some(Stored { value: before, version }) = cursor else {
            self.store.put(self.key.clone(), &Cursor::after_all_in(&self.directory)?, None).await?;
            return Ok(BATCH);
        };
        let mut lines = Vec::new();
        records.iter().try_for_each(|(_, record)| line::write(&mut lines, &record.value))?;
        let (directory, settings, now) =
            (self.directory.clone(), self.settings.clone(), self.clock.now());
        let appended =
            tokio::task::spawn_blocking(move || before.append(&directory, &settings, now, &lines))
                .await;
        let cursor = appended.map_err(|error| StoreError::Io(error.to_string()))??;
        if cursor == before {
            return Ok(0);
        }
        let mut commit = Commit::default();
        commit.put(self.key.clone(), Expect::Version(version), &cursor, None)?;
        totals::add(&self.store, &mut commit, records.iter().map(|(_, record)| &record.value))
            .await?;
        for (key, record) in &records {
            commit.delete(key.clone(), Expect::Version(record.version));
        }
        match self.store.commit(commit).await {
            Ok(()) => Ok(records.len()),
            Err(CommitError::Store(error)) => Err(error),
            // The next batch cuts these lines off again.
            Err(_) => {
                tracing::debug!("another host has exported some of the same accounting records");
                Ok(BATCH)
            }
        }
    }
}
