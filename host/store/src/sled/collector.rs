//! Forcing sled's garbage collection, so that it reuses its file when the disk is short.
//!
//! Deleting rows makes sled write, and it frees a segment only once it has moved the live pages out
//! of it. By itself it moves one segment's pages in half a second, and one page each time that it
//! rewrites a leaf. Deletions would outrun that, and take the last of the disk. sled has no call
//! that moves pages, so it is given a tiny leaf to rewrite again and again.

use sled::{Db, Tree};

use super::disk::Disk;
use crate::StoreError;

/// sled rewrites a leaf at every tenth change, so a round moves up to 32 pages.
const CHANGES_PER_ROUND: usize = 320;
/// A pass is this many rounds, unless they write [`SEGMENT_BYTES`] first.
const ROUNDS_PER_PASS: usize = 32;
/// How many passes are made when the file has grown, which shows that it has no free segment.
const PASSES_AFTER_GROWTH: usize = 32;
/// The size of one of sled's segments.
const SEGMENT_BYTES: usize = 512 << 10;
const FILLER_BYTES: usize = 4 << 10;

pub(super) struct GarbageCollector<'a> {
    db: &'a Db,
    disk: &'a Disk,
    /// The length of sled's file when it was last looked at.
    file_bytes: u64,
}

impl<'a> GarbageCollector<'a> {
    pub(super) fn new(db: &'a Db, disk: &'a Disk) -> Self {
        Self { db, disk, file_bytes: disk.sled_bytes() }
    }

    /// Collects garbage if the disk is short. A checkpoint calls it before every few rows, and must
    /// stop if it fails with [`StoreError::Full`].
    pub(super) fn make_room(&mut self) -> Result<(), StoreError> {
        if self.disk.is_in_reserve() && self.disk.has_room_for_sled() {
            let has_grown = self.disk.sled_bytes() > self.file_bytes;
            let passes = if has_grown { PASSES_AFTER_GROWTH } else { 1 };
            move_pages(&self.db.open_tree("collector")?, self.disk, passes)?;
        }
        self.file_bytes = self.disk.sled_bytes();
        if self.disk.has_room_for_sled() { Ok(()) } else { Err(StoreError::Full) }
    }

    /// Makes one attempt to shorten the file. While most of the file is free, sled empties its last
    /// segment each time that it fills another, so this fills one with padding.
    pub(super) fn shrink(&self) -> sled::Result<()> {
        let leaf = self.db.open_tree("collector")?;
        move_pages(&leaf, self.disk, 4)?;
        for number in 0..SEGMENT_BYTES / FILLER_BYTES {
            leaf.insert([], vec![u8::from(number % 2 == 0); FILLER_BYTES])?;
        }
        toggle_and_flush(&leaf, 1).map(drop)
    }
}

/// Makes sled move pages for up to `passes`. It stops early after two rounds in a row that write no
/// more than their own changes, since one such round can be chance.
fn move_pages(leaf: &Tree, disk: &Disk, passes: usize) -> sled::Result<()> {
    let mut written = 0;
    let mut idle_rounds = 0;
    for _ in 0..passes * ROUNDS_PER_PASS {
        if idle_rounds == 2 || written > passes * SEGMENT_BYTES || !disk.has_room_for_sled() {
            break;
        }

        let round_bytes = toggle_and_flush(leaf, CHANGES_PER_ROUND)?;
        let change_bytes = toggle_and_flush(leaf, 1)?;
        // Rewriting the leaf adds under a byte to each change, and moving even the smallest page adds more.
        let is_idle = round_bytes <= CHANGES_PER_ROUND * (change_bytes + 1);
        idle_rounds = if is_idle { idle_rounds + 1 } else { 0 };
        written += round_bytes;
    }
    Ok(())
}

/// Changes the leaf's one value `times` times, and returns how many bytes sled then had to write.
fn toggle_and_flush(leaf: &Tree, times: usize) -> sled::Result<usize> {
    for _ in 0..times {
        leaf.fetch_and_update([], |old| Some(vec![u8::from(old == Some(&[0]))]))?;
    }
    leaf.flush()
}
