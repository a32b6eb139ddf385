//! Records of rows that no head names: a base that is being written, and what has been replaced.
//!
//! A [`Loose`] record lists them for as long as any of them may exist. It is written before the
//! first and deleted after the last, so a crash at any point leaves nothing that is not found.

use std::time::Duration;

use scef_core::format::Format;
use scef_core::time::Timestamp;
use scef_policy::tables::{Rows, TableName};
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::{Base, Series};
use crate::blocking::blocking;
use crate::error::ControlError;

/// A part ends with the first row that takes it to this size. Each has a commit of its own, which is
/// small enough not to hold up the packets that share a write to disk with it.
const PART_BYTES: usize = 512 << 10;

/// The number of records that are deleted in one commit.
const DELETIONS_AT_ONCE: usize = 16;

/// A base that is still not in force after this long is taken to have lost its host.
const STAGING_TIME: Duration = Duration::from_mins(10);

/// Lists records that are in no table.
#[derive(Serialize, Deserialize)]
pub(crate) struct Loose {
    records: Vec<Series>,
    /// Since when they are being written. Without it, they are only waiting to be deleted.
    staged_at: Option<Timestamp>,
}

impl Loose {
    fn prefix() -> Key {
        Key::new(Table::TableHead).text("loose")
    }

    /// Has `commit` list `records` for deletion.
    pub(crate) fn discard(commit: &mut Commit, records: Vec<Series>) -> Result<(), StoreError> {
        Self { records, staged_at: None }.put(commit).map(drop)
    }

    fn put(&self, commit: &mut Commit) -> Result<Key, StoreError> {
        let key = Self::prefix().id(rand::random());
        commit.put_in_format(Format::Two, key.clone(), Expect::Absent, self, None)?;
        Ok(key)
    }
}

/// A base that is written to the store, and that no head names yet.
pub(crate) struct StagedBase {
    parts: Series,
    /// The key of its [`Loose`] record. Once that has gone, the base can be neither added to nor used.
    key: Key,
}

impl StagedBase {
    /// Stores `rows`. If that fails, what was stored is left for a later [`sweep`].
    pub(crate) async fn write(
        store: &Store,
        table: &TableName,
        rows: Rows,
        now: Timestamp,
    ) -> Result<Self, ControlError> {
        let texts = blocking(move || cut_into_parts(&rows)).await?;
        let parts =
            Series { table: table.clone(), id: rand::random(), numbers: 0..texts.len() as u64 };
        let mut commit = Commit::default();
        let key = Loose { records: vec![parts.clone()], staged_at: Some(now) }.put(&mut commit)?;
        store.commit(commit).await?;

        let staged = Self { parts, key };
        for (number, text) in (0..).zip(texts) {
            let mut commit = Commit::default();
            commit.require(staged.key.clone());
            staged.parts.put(&mut commit, number, &text)?;
            if let Err(error) = store.commit(commit).await {
                staged.abandon(store).await;
                return Err(error.into());
            }
        }
        Ok(staged)
    }

    /// Has `commit` take the base off the loose records, for a head that names it as `version`.
    pub(crate) fn adopt(&self, commit: &mut Commit, version: u64) -> Base {
        commit.require(self.key.clone());
        commit.delete(self.key.clone(), Expect::Anything);
        Base { id: self.parts.id, parts: self.parts.numbers.end, version }
    }

    /// Lists the base for deletion, unless it has been adopted. If the store fails, a [`sweep`] does
    /// that later.
    pub(crate) async fn abandon(self, store: &Store) {
        drop(give_up(store, self.key, vec![self.parts]).await);
    }
}

fn cut_into_parts(rows: &Rows) -> Vec<String> {
    let mut parts = Vec::new();
    let mut part = String::new();
    for (key, value) in rows.after("") {
        part.extend([key, "\t", value, "\n"]);
        if part.len() >= PART_BYTES {
            part.shrink_to_fit();
            parts.push(std::mem::take(&mut part));
        }
    }
    parts.extend((!part.is_empty()).then_some(part));
    parts
}

/// Turns a staged base's record into one for deletion, if it is still there.
async fn give_up(store: &Store, key: Key, records: Vec<Series>) -> Result<(), StoreError> {
    let mut commit = Commit::default();
    commit.require(key.clone());
    commit.delete(key, Expect::Anything);
    Loose::discard(&mut commit, records)?;
    store.commit_unless_changed(commit).await
}

/// Deletes what has been discarded, and the staged bases that nobody is writing. `is_alone` says
/// that nobody is writing any.
pub(crate) async fn sweep(
    store: &Store,
    now: Timestamp,
    is_alone: bool,
) -> Result<(), CommitError> {
    let prefix = Loose::prefix();
    for (key, loose) in store.scan::<Loose>(&prefix, None, usize::MAX).await? {
        let Loose { records, staged_at } = loose.value;
        if staged_at.is_some_and(|since| is_alone || now.since(since) > STAGING_TIME) {
            give_up(store, key, records).await?;
        }
    }

    for (key, loose) in store.scan::<Loose>(&prefix, None, usize::MAX).await? {
        if loose.value.staged_at.is_none() {
            for series in &loose.value.records {
                delete(store, series).await?;
            }
            store.remove(key, loose.version).await?;
        }
    }
    Ok(())
}

async fn delete(store: &Store, series: &Series) -> Result<(), CommitError> {
    for keys in series.keys(DELETIONS_AT_ONCE) {
        let mut commit = Commit::default();
        for key in keys {
            commit.delete(key, Expect::Anything);
        }
        store.commit(commit).await?;
    }
    Ok(())
}
