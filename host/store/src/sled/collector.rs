//! Making sled reuse its file when the disk is short.
//!
//! Deleting rows makes sled write, and it frees a segment only once it has moved the live pages out
//! of it. By itself it moves one segment's pages in half a second, and one page each time that it
//! rewrites a leaf. Deletions would outrun that, and take the last of the disk. sled has no call that
//! moves pages, so it is given a tiny leaf to rewrite again and again.

use sled::{Db, Tree};

use super::disk::Disk;
use crate::StoreError;

/// sled rewrites a leaf at every tenth change, so a round moves up to 32 pages.
const CHANGES_PER_ROUND: usize = 320;
/// Rounds that make up one portion of work, unless they write [`SEGMENT_BYTES`] first.
const ROUNDS: usize = 32;
/// The portions that are done when the file has grown, which shows that it has no free segment.
const PORTIONS_AFTER_GROWTH: usize = 32;
const SEGMENT_BYTES: usize = 512 << 10;
const FILLER_BYTES: usize = 4 << 10;

pub(super) struct Collector<'a> {
    db: &'a Db,
    disk: &'a Disk,
    file_bytes: u64,
}

impl<'a> Collector<'a> {
    pub(super) fn new(db: &'a Db, disk: &'a Disk) -> Self {
        Self { db, disk, file_bytes: disk.sled_bytes() }
    }

    /// Comes before each few rows of a checkpoint. Fails with [`StoreError::Full`] if they must wait.
    pub(super) fn make_room(&mut self) -> Result<(), StoreError> {
        if self.disk.is_in_reserve() && self.disk.has_room_for_sled() {
            let has_grown = self.disk.sled_bytes() > self.file_bytes;
            let portions = if has_grown { PORTIONS_AFTER_GROWTH } else { 1 };
            move_pages(&self.db.open_tree("collector")?, self.disk, portions)?;
        }
        self.file_bytes = self.disk.sled_bytes();
        if self.disk.has_room_for_sled() { Ok(()) } else { Err(StoreError::Full) }
    }

    /// One step towards a shorter file. While most of the file is free, sled empties its last segment
    /// each time that it fills another, so this fills one with nothing.
    pub(super) fn shrink(&self) -> sled::Result<()> {
        let leaf = self.db.open_tree("collector")?;
        move_pages(&leaf, self.disk, 4)?;
        for number in 0..SEGMENT_BYTES / FILLER_BYTES {
            leaf.insert([], vec![u8::from(number % 2 == 0); FILLER_BYTES])?;
        }
        change(&leaf, 1).map(drop)
    }
}

/// Until a round writes no more than its own changes. One such round can be chance.
fn move_pages(leaf: &Tree, disk: &Disk, portions: usize) -> sled::Result<()> {
    let mut written = 0;
    let mut idle_rounds = 0;
    for _ in 0..portions * ROUNDS {
        if idle_rounds == 2 || written > portions * SEGMENT_BYTES || !disk.has_room_for_sled() {
            break;
        }
        let round_bytes = change(leaf, CHANGES_PER_ROUND)?;
        let change_bytes = change(leaf, 1)?;
        // Rewriting the leaf adds under a byte to each change, and moving the least page adds more.
        let is_idle = round_bytes <= CHANGES_PER_ROUND * (change_bytes + 1);
        idle_rounds = if is_idle { idle_rounds + 1 } else { 0 };
        written += round_bytes;
    }
    Ok(())
}

/// Returns the bytes that sled then had to write.
fn change(leaf: &Tree, times: usize) -> sled::Result<usize> {
    for _ in 0..times {
        leaf.fetch_and_update([], |old| Some(vec![u8::from(old == Some(&[0]))]))?;
    }
    leaf.flush()
}
