//! An atomic write: conditional changes to records, and charges to meters.
//!
//! Meters are not read, changed and written back as other records are. A partner's meter is shared
//! by all its devices, so their commits would conflict, and would have to wait for the disk one by
//! one. Instead the charges travel with the commit, and are checked where commits are already
//! serialized.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bytes::Bytes;
use scef_core::format::Format;
use scef_core::meter::{Account, Adjustment, Charge, Entry, Exceeded, Usage};
use scef_core::time::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::update::Update;
use crate::{Key, Row, StoreError, Stored, Version, record};

/// The condition that a record must meet for a change to it to be applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    /// There is no condition.
    Anything,
    /// There must be no record.
    Absent,
    /// The record must exist, and have this version.
    Version(Version),
}

impl Expect {
    /// Expects the record to be as it was read: of the same version, or still absent.
    pub fn as_read<T>(read: Option<&Stored<T>>) -> Self {
        read.map_or(Self::Absent, |stored| Self::Version(stored.version))
    }
}

/// Why a commit failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum CommitError {
    /// A record was not as expected. Nothing was written.
    #[error("a record changed meanwhile")]
    Conflict,
    /// A charge does not fit its meter. Nothing was written. This has the most severe of those that
    /// do not, and what each charge's account held before the commit.
    #[error("{0}")]
    Exceeded(Box<Exceeded>, Vec<(Account, Usage)>),
    /// The store failed. The commit may or may not have been applied.
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Clone, Debug)]
struct Change {
    key: Key,
    expect: Expect,
    /// `None` deletes the record.
    body: Option<Bytes>,
    due: Option<Timestamp>,
}

/// A set of changes that are applied together or not at all.
///
/// A later change to a key replaces an earlier one. Every condition is on the state before the
/// commit.
#[derive(Clone, Debug, Default)]
pub struct Commit {
    changes: Vec<Change>,
    /// Records that must exist, and that the commit does not change.
    required: Vec<Key>,
    /// The keys of records that are counted, each with the key of its counter.
    counted: BTreeMap<Key, Key>,
    updates: Vec<Update>,
    /// Amounts to give back to meters. They are applied before the charges.
    pub refunds: Vec<Entry>,
    /// Amounts to charge to meters. The commit fails if any does not fit.
    pub charges: Vec<Charge>,
    /// Top-ups and resets. They are applied before the refunds.
    pub adjustments: Vec<Adjustment>,
    /// Is set when a charge crosses a threshold. Only a commit that may do so has it.
    pub(crate) has_alerted: Option<Arc<AtomicBool>>,
}

/// The rows that a commit writes, with `None` for a row that it deletes.
pub type Staged = BTreeMap<Key, Option<Row>>;

impl Commit {
    /// Stores a record in the format that every release can read. With `due`, the record also
    /// enters the queue of due work.
    pub fn put<T: Serialize>(
        &mut self,
        key: Key,
        expect: Expect,
        value: &T,
        due: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        self.put_in_format(Format::One, key, expect, value, due)
    }

    /// Stores a record that only hosts which know `format` can read.
    pub fn put_in_format<T: Serialize>(
        &mut self,
        format: Format,
        key: Key,
        expect: Expect,
        value: &T,
        due: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        let body = Some(record::encode_in_format(format, value)?);
        self.changes.push(Change { key, expect, body, due });
        Ok(())
    }

    /// Stores what `change` makes of the record as it is when the commit is applied, and so never
    /// conflicts. It is for sums that many hosts add to. On PostgreSQL it works only in
    /// [`Table::Total`](crate::Table::Total) and [`Table::TagTotal`](crate::Table::TagTotal).
    pub fn update<T: Serialize + DeserializeOwned>(
        &mut self,
        key: Key,
        change: impl Fn(Option<T>) -> T + Send + Sync + 'static,
    ) {
        self.update_in_format(Format::One, key, None, change);
    }

    /// Like [`Commit::update`], for a record that needs `format`, and that may be `due`.
    pub fn update_in_format<T: Serialize + DeserializeOwned>(
        &mut self,
        format: Format,
        key: Key,
        due: Option<Timestamp>,
        change: impl Fn(Option<T>) -> T + Send + Sync + 'static,
    ) {
        self.updates.push(Update::new(format, key, due, change));
    }

    /// Deletes the record at `key`.
    pub fn delete(&mut self, key: Key, expect: Expect) {
        self.changes.push(Change { key, expect, body: None, due: None });
    }

    /// Stores `value` unconditionally, or deletes the record if `value` is `None`.
    pub fn set<T: Serialize>(&mut self, key: Key, value: Option<&T>) -> Result<(), StoreError> {
        match value {
            Some(value) => return self.put(key, Expect::Anything, value, None),
            None => self.delete(key, Expect::Anything),
        }
        Ok(())
    }

    /// Stores a record that is already encoded, unconditionally.
    pub fn put_encoded(&mut self, key: Key, body: Bytes, due: Option<Timestamp>) {
        self.changes.push(Change { key, expect: Expect::Anything, body: Some(body), due });
    }

    /// Makes the commit conflict unless there is a record at `key`, of any version.
    pub fn require(&mut self, key: Key) {
        self.required.push(key);
    }

    /// Adjusts the [count](Key::count) of `prefix` if this commit creates or deletes `key`.
    pub fn count(&mut self, key: Key, prefix: &Key) {
        self.counted.insert(key, Key::count(prefix));
    }

    /// Whether the commit would write nothing.
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
            && self.updates.is_empty()
            && self.refunds.is_empty()
            && self.charges.is_empty()
            && self.adjustments.is_empty()
    }

    /// The size of the keys and records in its changes.
    pub(crate) fn bytes(&self) -> usize {
        let size = |change: &Change| {
            change.key.as_bytes().len() + change.body.as_ref().map_or(0, Bytes::len)
        };
        self.changes.iter().map(size).sum()
    }

    /// The keys that [`Commit::stage`] may read.
    pub(crate) fn keys_read(&self) -> impl Iterator<Item = Key> {
        let conditional = self.changes.iter().filter(|change| change.expect != Expect::Anything);
        let conditional = conditional.map(|change| &change.key);
        let updated = self.updates.iter().map(|update| &update.key);
        let counted = self.counted.iter().flat_map(|(key, counter)| [key, counter]);
        let records = conditional.chain(updated).chain(&self.required).chain(counted);

        let entries = self.refunds.iter().chain(self.charges.iter().map(|charge| &charge.entry));
        let adjusted = self.adjustments.iter().map(|adjustment| &adjustment.account);
        let meters = entries.map(|entry| &entry.account).chain(adjusted).map(Key::usage);
        records.cloned().chain(meters)
    }

    /// Checks the commit's conditions and limits against the rows that `read` gives, and returns the
    /// rows to write, all with the given `version`.
    pub fn stage(
        &self,
        version: Version,
        mut read: impl FnMut(&Key) -> Result<Option<Row>, StoreError>,
    ) -> Result<Staged, CommitError> {
        for key in &self.required {
            read(key)?.ok_or(CommitError::Conflict)?;
        }

        let mut staged = Staged::new();
        for Change { key, expect, body, due } in &self.changes {
            let is_as_expected = match expect {
                Expect::Anything => true,
                Expect::Absent => read(key)?.is_none(),
                Expect::Version(expected) => read(key)?.is_some_and(|row| row.version == *expected),
            };
            if !is_as_expected {
                return Err(CommitError::Conflict);
            }
            staged.insert(key.clone(), body.clone().map(|body| Row { version, due: *due, body }));
        }

        for update in &self.updates {
            let before = read_staged(&staged, &update.key, &mut read)?;
            staged.insert(update.key.clone(), Some(update.apply(before, version)?));
        }
        self.stage_counts(&mut staged, version, &mut read)?;
        self.stage_meters(&mut staged, version, &mut read)?;
        Ok(staged)
    }

    /// Adjusts the counter of each counted record that `staged` creates or deletes.
    fn stage_counts(
        &self,
        staged: &mut Staged,
        version: Version,
        read: &mut impl FnMut(&Key) -> Result<Option<Row>, StoreError>,
    ) -> Result<(), StoreError> {
        for (key, counter) in &self.counted {
            let existed = read(key)?.is_some();
            let exists = staged.get(key).is_some_and(Option::is_some);
            if existed == exists {
                continue;
            }

            let before: u64 = match read_staged(staged, counter, read)? {
                Some(row) => row.decode()?.value,
                None => 0,
            };
            let count = if exists { before + 1 } else { before.saturating_sub(1) };
            let body = record::encode(&count)?;
            staged.insert(counter.clone(), (count > 0).then_some(Row { version, due: None, body }));
        }
        Ok(())
    }
}

/// Reads a row as the changes that are staged so far leave it.
fn read_staged(
    staged: &Staged,
    key: &Key,
    read: &mut impl FnMut(&Key) -> Result<Option<Row>, StoreError>,
) -> Result<Option<Row>, StoreError> {
    match staged.get(key) {
        Some(row) => Ok(row.clone()),
        None => read(key),
    }
}
