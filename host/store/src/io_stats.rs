//! Counting the bytes that go to and from a store. This measures cost whatever the machine's speed.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Row;

/// The bytes of records that have been read and written since the store was opened. It leaves out
/// what a commit itself reads and writes to maintain meters and counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IoStats {
    /// The bytes of the records that reads have found.
    pub read: u64,
    /// The bytes of the keys and records in commits, whether or not they were applied.
    pub written: u64,
}

#[derive(Default)]
pub(crate) struct IoCounters {
    read: AtomicU64,
    written: AtomicU64,
}

impl IoCounters {
    pub(crate) fn count_read<'a>(&self, rows: impl IntoIterator<Item = &'a Row>) {
        let bytes: usize = rows.into_iter().map(|row| row.body.len()).sum();
        self.read.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(crate) fn count_written(&self, bytes: usize) {
        self.written.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(crate) fn stats(&self) -> IoStats {
        IoStats {
            read: self.read.load(Ordering::Relaxed),
            written: self.written.load(Ordering::Relaxed),
        }
    }
}
