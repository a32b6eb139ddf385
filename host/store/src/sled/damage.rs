//! What can be found wrong with the embedded store's files.

use std::ops::Range;

use serde::Serialize;

/// One thing that is wrong with the embedded store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Damage {
    /// A stretch of a journal cannot be read, and later commits can.
    #[error("bytes {} to {} of {file} are damaged, and commits follow them", bytes.start, bytes.end)]
    Journal { file: String, bytes: Range<usize> },
    /// One bit of a journal is wrong, and its checksum tells which.
    #[error("a bit in byte {byte} of {file} has flipped, which a salvage corrects")]
    FlippedBit { file: String, byte: usize },
    /// The files end before the last commit that was acknowledged.
    #[error("commits up to number {acknowledged} were acknowledged, and the files end at {found}")]
    Shortened { acknowledged: u64, found: u64 },
    /// sled opens its files only without the snapshot that spares it the reading of its log.
    #[error("sled's snapshot cannot be used, and a salvage does without it")]
    Snapshot,
    /// sled refuses its files.
    #[error("sled cannot open its files: {reason}")]
    Unopenable { reason: String },
    /// There is no record at all, which a host never leaves.
    #[error("the store has no records, so its file db has been emptied or deleted")]
    Empty,
    /// A store without checksums lacks records that others refer to.
    #[error("records are missing that others refer to")]
    Incomplete,
    /// sled cannot read some of a table's pages.
    #[error("a part of the table {table} cannot be read")]
    Unreadable { table: &'static str },
    /// A table has more or fewer records than it should.
    #[error("the table {table} should have {expected} records, and has {found}")]
    Miscounted { table: &'static str, expected: u64, found: u64 },
    /// A table has as many records as it should, and they are not those that were stored.
    #[error("the table {table} has records that are out of date or changed")]
    Changed { table: &'static str },
}

impl Damage {
    /// Whether a salvage makes up for it in full.
    pub fn is_harmless(&self) -> bool {
        matches!(self, Self::FlippedBit { .. } | Self::Snapshot)
    }
}
