//! Keeping a reserve of disk, so that work which has been accepted can still be finished.
//!
//! As the disk fills, new work is refused first. Then the decision log and the accounting files stop
//! growing. The rest is for the journal and sled, so that packets can still be sent or deleted.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The reserve is a twentieth of the file system, within these bounds. sled needs the least whatever
/// the size, since it writes some segments of 512 KiB before it frees any.
const LEAST_RESERVE: u64 = 16 << 20;
const MOST_RESERVE: u64 = 256 << 20;
/// What sled may have on its way to the disk, and what it needs to open again.
const SLED_NEEDS: u64 = 1 << 20;
/// The part of sled's file that is in use while it holds nothing.
const SLED_OVERHEAD: u64 = 4 << 20;
const FRESH_FOR: Duration = Duration::from_millis(50);

/// A file system's figures, in bytes.
#[derive(Clone, Copy)]
struct Space {
    free: u64,
    reserve: u64,
}

impl Space {
    /// A file system that gives no figures is left to fail a write.
    fn of(directory: &Path) -> Self {
        let Some(disk) = rustix::fs::statvfs(directory).ok().filter(|disk| disk.f_blocks > 0)
        else {
            return Self { free: u64::MAX, reserve: MOST_RESERVE };
        };
        let size = disk.f_blocks.saturating_mul(disk.f_frsize);
        let reserve = (size / 20).clamp(LEAST_RESERVE, MOST_RESERVE).min(size / 4);
        Self { free: disk.f_bavail.saturating_mul(disk.f_frsize), reserve }
    }
}

/// Fails if files in `directory` could grow only by taking the room that the embedded store needs
/// to finish its work.
pub fn check_free_space(directory: &Path) -> io::Result<()> {
    let Space { free, reserve } = Space::of(directory);
    if free < reserve / 4 * 3 {
        return Err(io::Error::new(io::ErrorKind::StorageFull, "the disk is nearly full"));
    }
    Ok(())
}

pub(super) struct Disk {
    directory: PathBuf,
    /// Of the keys and values that the store holds.
    live_bytes: AtomicU64,
    last: Mutex<Option<(Instant, bool)>>,
}

impl Disk {
    pub(super) fn new(directory: &Path) -> Self {
        Self { directory: directory.to_owned(), live_bytes: 0.into(), last: Mutex::default() }
    }

    pub(super) fn set_live_bytes(&self, bytes: u64) {
        self.live_bytes.store(bytes, Ordering::Relaxed);
    }

    /// Whether new work may be accepted.
    pub(super) fn has_room(&self) -> bool {
        let mut last = self.last.lock();
        if let Some((_, room)) = last.filter(|(at, _)| at.elapsed() < FRESH_FOR) {
            return room;
        }
        let room = self.measure();
        match (last.replace((Instant::now(), room)).is_none_or(|(_, had)| had), room) {
            (true, false) => tracing::error!("the disk is nearly full; refusing new work"),
            (false, true) => tracing::info!("the disk has room again"),
            _ => {}
        }
        room
    }

    /// The journal cannot use what is free inside sled's file, so that counts for half of the reserve.
    fn measure(&self) -> bool {
        let Space { free, reserve } = Space::of(&self.directory);
        let inside = self.free_inside_sled();
        if free < u64::MAX {
            metrics::gauge!("scef_disk_free_bytes").set(free as f64);
            metrics::gauge!("scef_store_reusable_bytes").set(inside as f64);
        }
        free.saturating_add(inside.min(reserve / 2)) >= reserve
    }

    /// An estimate, since sled does not say. It reuses a segment that is less than half live, so
    /// rows take up to twice their size.
    fn free_inside_sled(&self) -> u64 {
        let in_use = self.live_bytes.load(Ordering::Relaxed) * 2 + SLED_OVERHEAD;
        self.sled_bytes().saturating_sub(in_use)
    }

    pub(super) fn sled_bytes(&self) -> u64 {
        self.directory.join("db").metadata().map_or(0, |file| file.len())
    }

    /// Whether the disk is getting short, while most of sled's file is free.
    pub(super) fn should_shrink_sled(&self) -> bool {
        let Space { free, reserve } = Space::of(&self.directory);
        (SLED_NEEDS..2 * reserve).contains(&free) && self.free_inside_sled() > self.sled_bytes() / 2
    }

    pub(super) fn is_in_reserve(&self) -> bool {
        let Space { free, reserve } = Space::of(&self.directory);
        free < reserve
    }

    /// Whether the journal may grow by `bytes`. It never takes the room that a checkpoint needs.
    pub(super) fn has_room_for_journal(&self, bytes: u64) -> bool {
        Space::of(&self.directory).free > bytes + SLED_NEEDS + SLED_NEEDS / 4
    }

    /// Whether sled may be given a few more rows. It does not take a full disk well.
    pub(super) fn has_room_for_sled(&self) -> bool {
        Space::of(&self.directory).free > SLED_NEEDS
    }

    /// Whether a copy of the store may go on growing. It leaves room for the original, which is open.
    pub(super) fn has_room_for_a_copy(&self) -> bool {
        Space::of(&self.directory).free > 8 * SLED_NEEDS
    }

    /// The length of journal whose checkpoint fits well within the reserve.
    pub(super) fn journal_bytes(&self) -> u64 {
        Space::of(&self.directory).reserve / 16
    }
}
