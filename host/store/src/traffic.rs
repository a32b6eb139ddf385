//! Counting the bytes that go to and from a store: a measure of cost that no machine's speed affects.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Row;

/// The bytes of records since the store was opened. What a commit itself reads and writes to keep
/// meters and counts is left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IoStats {
    /// Of the records that were found.
    pub read: u64,
    /// Of the keys and records in commits, whether or not they were applied.
    pub written: u64,
}

#[derive(Default)]
pub(crate) struct Counters {
    read: AtomicU64,
    written: AtomicU64,
}

impl Counters {
    pub(crate) fn note_read<'a>(&self, rows: impl IntoIterator<Item = &'a Row>) {
        let bytes: usize = rows.into_iter().map(|row| row.body.len()).sum();
        self.read.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(crate) fn note_written(&self, bytes: usize) {
        self.written.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(crate) fn traffic(&self) -> IoStats {
        IoStats {
            read: self.read.load(Ordering::Relaxed),
            written: self.written.load(Ordering::Relaxed),
        }
    }
}
