//! The kinds of damage that the embedded store can detect in its files.

use std::ops::Range;

use serde::Serialize;

/// One thing that is wrong with the embedded store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Damage {
    /// A part of a journal cannot be read, although later commits can.
    #[error("bytes {} to {} of {file} are damaged, and commits follow them", bytes.start, bytes.end)]
    Journal {
        /// The journal file's name.
        file: String,
        /// The offsets of the damaged bytes.
        bytes: Range<usize>,
    },
    /// One bit of a journal is wrong, and its checksum tells which.
    #[error("a bit in byte {byte} of {file} has flipped, which a salvage corrects")]
    FlippedBit {
        /// The journal file's name.
        file: String,
        /// The offset of the byte with the wrong bit.
        byte: usize,
    },
    /// The files end before the last commit that was acknowledged.
    #[error("commits up to number {acknowledged} were acknowledged, and the files end at {found}")]
    Shortened {
        /// The version of the last commit that was acknowledged.
        acknowledged: u64,
        /// The version of the last commit in the files.
        found: u64,
    },
    /// sled can open its files only if its own snapshot is deleted, so that it reads its whole log.
    #[error("sled's snapshot cannot be used, and a salvage does without it")]
    Snapshot,
    /// sled refuses its files.
    #[error("sled cannot open its files: {reason}")]
    Unopenable {
        /// What sled reported.
        reason: String,
    },
    /// There is no record at all, although every host writes some when it first starts.
    #[error("the store has no records, so its file db has been emptied or deleted")]
    Empty,
    /// A store without checksums lacks records that others refer to.
    #[error("records are missing that others refer to")]
    Incomplete,
    /// sled cannot read some of a table's pages.
    #[error("a part of the table {table} cannot be read")]
    Unreadable {
        /// The table's name.
        table: &'static str,
    },
    /// A table has more or fewer records than it should.
    #[error("the table {table} should have {expected} records, and has {found}")]
    Miscounted {
        /// The table's name.
        table: &'static str,
        /// How many records were stored.
        expected: u64,
        /// How many records could be read.
        found: u64,
    },
    /// A table has as many records as it should, but they are not those that were stored.
    #[error("the table {table} has records that are out of date or changed")]
    Changed {
        /// The table's name.
        table: &'static str,
    },
}

impl Damage {
    /// Whether a salvage repairs this damage without losing anything.
    pub fn is_harmless(&self) -> bool {
        matches!(self, Self::FlippedBit { .. } | Self::Snapshot)
    }
}
