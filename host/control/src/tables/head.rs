//! The record that says where a table's rows are.

use std::ops::Range;

use scef_core::format::Format;
use scef_core::time::Timestamp;
use scef_policy::tables::TableName;
use scef_store::{Commit, Expect, Key, StoreError, Table};
use serde::{Deserialize, Serialize};

use crate::history::ChangeNote;

/// What a stored patch costs besides its rows, so that many tiny patches also lead to a new base.
const PATCH_OVERHEAD: usize = 512;

/// Patches that cost less than this are not worth a new base, however small the table is.
const LEAST_BACKLOG: usize = 64 << 10;

/// A table's version and size, and where its rows are stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct TableHead {
    /// The table's name.
    pub name: TableName,
    /// Counts the changes, from 1.
    pub version: u64,
    /// The number of rows.
    pub rows: usize,
    /// The size of the rows.
    pub bytes: usize,
    /// When the table last changed.
    pub changed_at: Timestamp,
    /// Who changed it, and why.
    pub note: ChangeNote,
    pub(crate) base: Base,
    /// The id of the series of patches, which are numbered by the versions that they make. Replacing
    /// the table starts another series.
    pub(crate) patches_id: u64,
    /// The size of the patches that are newer than the base.
    pub(crate) patch_bytes: usize,
}

/// All of a table's rows at one version.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Base {
    pub id: u64,
    pub parts: u64,
    pub version: u64,
}

/// Consecutive records of rows: the parts of a base, or some patches.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Series {
    pub table: TableName,
    pub id: u64,
    pub numbers: Range<u64>,
}

impl Series {
    pub(crate) fn key(&self, number: u64) -> Key {
        Key::new(Table::TableRows).text(self.table.as_str()).number(self.id).number(number)
    }

    /// The keys of all the records, `at_once` at a time.
    pub(crate) fn keys(&self, at_once: usize) -> impl Iterator<Item = Vec<Key>> {
        self.numbers.clone().step_by(at_once).map(move |first| {
            (first..self.numbers.end).take(at_once).map(|number| self.key(number)).collect()
        })
    }

    /// Adds one of the records to `commit`.
    pub(crate) fn put(
        &self,
        commit: &mut Commit,
        number: u64,
        rows: &str,
    ) -> Result<(), StoreError> {
        commit.put_in_format(Format::Two, self.key(number), Expect::Anything, &rows, None)
    }
}

impl TableHead {
    /// The prefix of every head's key.
    pub(crate) fn prefix() -> Key {
        Key::new(Table::TableHead).text("head")
    }

    pub(crate) fn key(name: &TableName) -> Key {
        Self::prefix().text(name.as_str())
    }

    pub(crate) fn put(&self, commit: &mut Commit, expect: Expect) -> Result<(), StoreError> {
        commit.put_in_format(Format::Two, Self::key(&self.name), expect, self, None)
    }

    pub(crate) fn base_parts(&self) -> Series {
        Series { table: self.name.clone(), id: self.base.id, numbers: 0..self.base.parts }
    }

    /// The patches that lead from `version` to this head's.
    pub(crate) fn patches_after(&self, version: u64) -> Series {
        let numbers = version + 1..self.version + 1;
        Series { table: self.name.clone(), id: self.patches_id, numbers }
    }

    /// All the records that hold the rows.
    pub(crate) fn records(&self) -> Vec<Series> {
        vec![self.base_parts(), self.patches_after(self.base.version)]
    }

    /// Whether both heads name the same records.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.version == other.version && self.base == other.base
    }

    /// Whether the stored patches lead from the rows of `earlier` to this head's.
    pub(crate) fn follows(&self, earlier: &Self) -> bool {
        self.patches_id == earlier.patches_id
            && (self.base.version..=self.version).contains(&earlier.version)
    }

    /// Whether the stored records are so much larger than the rows that a new base is worth writing.
    pub(crate) fn needs_new_base(&self) -> bool {
        let patches = usize::try_from(self.version - self.base.version).unwrap_or(usize::MAX);
        let backlog = self.patch_bytes.saturating_add(patches.saturating_mul(PATCH_OVERHEAD));
        backlog > self.bytes.max(LEAST_BACKLOG)
    }
}
