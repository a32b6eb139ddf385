//! An atomic write: changes to records, each on a condition, and charges to meters.
//!
//! Meters are not read, changed and written back like other records. A partner's meter is shared by
//! all its devices, and would make them take turns at the disk. Charges travel with the commit
//! instead, and are checked where commits are already put in order.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;

use bytes::Bytes;
use scef_core::format::Format;
use scef_core::meter::{Account, Charge, Entry, Exceeded, Usage};
use scef_core::time::{Timestamp, millis};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::update::Update;
use crate::{Key, Row, StoreError, Stored, Version, record};

/// What a record must be for a change to it to go ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    Anything,
    Absent,
    Version(Version),
}

impl Expect {
    /// That the record is still as it was read.
    pub fn as_read<T>(read: Option<&Stored<T>>) -> Self {
        read.map_or(Self::Absent, |stored| Self::Version(stored.version))
    }
}

/// Why nothing was written. After a [`StoreError`], the commit may or may not have been applied.
#[derive(Clone, Debug, thiserror::Error)]
pub enum CommitError {
    #[error("a record changed meanwhile")]
    Conflict,
    #[error("{0}")]
    Exceeded(Box<Exceeded>),
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Clone, Debug)]
struct Change {
    key: Key,
    expect: Expect,
    body: Option<Bytes>,
    due: Option<Timestamp>,
}

/// Later changes to a key replace earlier ones. Every condition is on the state before the commit.
#[derive(Clone, Debug, Default)]
pub struct Commit {
    changes: Vec<Change>,
    /// Records that must be there, and that it leaves alone.
    required: Vec<Key>,
    /// Records, each with the record that counts it.
    counted: BTreeMap<Key, Key>,
    updates: Vec<Update>,
    /// Made before the charges.
    pub refunds: Vec<Entry>,
    pub charges: Vec<Charge>,
}

/// The rows that a commit leaves; `None` for one that it deletes.
pub type Staged = BTreeMap<Key, Option<Row>>;

impl Commit {
    /// Puts a record that every release can read.
    pub fn put<T: Serialize>(
        &mut self,
        key: Key,
        expect: Expect,
        value: &T,
        due: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        self.put_in_format(Format::One, key, expect, value, due)
    }

    /// Puts a record that only hosts which know `format` may read.
    pub fn put_in_format<T: Serialize>(
        &mut self,
        format: Format,
        key: Key,
        expect: Expect,
        value: &T,
        due: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        let body = Some(record::encode_in(format, value)?);
        self.changes.push(Change { key, expect, body, due });
        Ok(())
    }

    /// Puts what `change` makes of the record that is there when the commit is applied. It is for
    /// sums that many hosts add to, and on PostgreSQL only for those in [`Table::Total`](crate::Table).
    pub fn update<T: Serialize + DeserializeOwned>(
        &mut self,
        key: Key,
        change: impl Fn(Option<T>) -> T + Send + Sync + 'static,
    ) {
        self.updates.push(Update::new(key, change));
    }

    pub fn delete(&mut self, key: Key, expect: Expect) {
        self.changes.push(Change { key, expect, body: None, due: None });
    }

    /// Puts `value`, or deletes the record if there is none, whatever was there.
    pub fn set<T: Serialize>(&mut self, key: Key, value: Option<&T>) -> Result<(), StoreError> {
        match value {
            Some(value) => return self.put(key, Expect::Anything, value, None),
            None => self.delete(key, Expect::Anything),
        }
        Ok(())
    }

    /// Puts a record that is encoded already, whatever was there.
    pub fn put_encoded(&mut self, key: Key, body: Bytes, due: Option<Timestamp>) {
        self.changes.push(Change { key, expect: Expect::Anything, body: Some(body), due });
    }

    /// Makes the commit conflict unless there is a record at `key`, of any version.
    pub fn require(&mut self, key: Key) {
        self.required.push(key);
    }

    /// Has the [count](Key::count) of `prefix` follow this commit's making or deleting of `key`.
    pub fn count(&mut self, key: Key, prefix: &Key) {
        self.counted.insert(key, Key::count(prefix));
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
            && self.updates.is_empty()
            && self.refunds.is_empty()
            && self.charges.is_empty()
    }

    /// The size of its changes' keys and records.
    pub(crate) fn bytes(&self) -> usize {
        let size = |change: &Change| {
            change.key.as_bytes().len() + change.body.as_ref().map_or(0, Bytes::len)
        };
        self.changes.iter().map(size).sum()
    }

    /// The keys that [`Commit::stage`] may read.
    pub(crate) fn reads(&self) -> impl Iterator<Item = Key> {
        let conditions =
            self.changes.iter().filter(|it| it.expect != Expect::Anything).map(|it| &it.key);
        let conditions = conditions.chain(self.updates.iter().map(|update| &update.key));
        let counts = self.counted.iter().flat_map(|(key, counter)| [key, counter]);
        let entries = self.refunds.iter().chain(self.charges.iter().map(|charge| &charge.entry));
        let records = conditions.chain(&self.required).chain(counts);
        records.cloned().chain(entries.map(|entry| Key::usage(&entry.account)))
    }

    /// Works out the commit's rows, all with the given `version`, from the rows that `read` gives.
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
            let holds = match expect {
                Expect::Anything => true,
                Expect::Absent => read(key)?.is_none(),
                Expect::Version(version) => read(key)?.is_some_and(|row| row.version == *version),
            };
            if !holds {
                return Err(CommitError::Conflict);
            }
            staged.insert(key.clone(), body.clone().map(|body| Row { version, due: *due, body }));
        }
        for update in &self.updates {
            let before = staged.get(&update.key).cloned().map_or_else(|| read(&update.key), Ok)?;
            staged.insert(update.key.clone(), Some(update.apply(before, version)?));
        }
        for (key, counter) in &self.counted {
            let (was, is) = (read(key)?.is_some(), staged.get(key).is_some_and(Option::is_some));
            if was != is {
                let row = staged.get(counter).cloned().map_or_else(|| read(counter), Ok)?;
                let count =
                    row.map(|row| row.decode::<u64>()).transpose()?.map_or(0, |it| it.value);
                let count = if is { count + 1 } else { count.saturating_sub(1) };
                let body = record::encode(&count)?;
                staged.insert(
                    counter.clone(),
                    (count > 0).then_some(Row { version, due: None, body }),
                );
            }
        }
        for (key, (usage, window)) in self.meter(read)? {
            // Sweeping it up to a window late spares most charges a move in the due queue.
            let due = usage
                .clear_at()
                .map(|at| Timestamp::from_millis(at.millis().next_multiple_of(window.max(1))));
            let row = match due {
                None => None,
                due => Some(Row { version, due, body: record::encode(&usage)? }),
            };
            staged.insert(key, row);
        }
        Ok(staged)
    }

    /// The usage that the refunds and charges leave, each with its window in milliseconds.
    fn meter(
        &self,
        mut read: impl FnMut(&Key) -> Result<Option<Row>, StoreError>,
    ) -> Result<BTreeMap<Key, (Usage, u64)>, CommitError> {
        let mut usages = BTreeMap::new();
        for refund in &self.refunds {
            usage(&mut usages, &refund.account, &mut read)?.refund(refund);
        }
        let mut full = Vec::new();
        for charge in &self.charges {
            full.extend(usage(&mut usages, &charge.entry.account, &mut read)?.charge(charge).err());
        }
        match full.into_iter().max_by_key(|exceeded| exceeded.severity()) {
            Some(exceeded) => Err(CommitError::Exceeded(exceeded)),
            None => Ok(usages),
        }
    }
}

fn usage<'a>(
    usages: &'a mut BTreeMap<Key, (Usage, u64)>,
    account: &Account,
    read: &mut impl FnMut(&Key) -> Result<Option<Row>, StoreError>,
) -> Result<&'a mut Usage, StoreError> {
    match usages.entry(Key::usage(account)) {
        Slot::Occupied(slot) => Ok(&mut slot.into_mut().0),
        Slot::Vacant(slot) => {
            let stored = read(slot.key())?.map(|row| row.decode()).transpose()?;
            let usage = stored.map(|stored| stored.value).unwrap_or_default();
            Ok(&mut slot.insert((usage, millis(account.window))).0)
        }
    }
}
