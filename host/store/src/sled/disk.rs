//! Keeping a reserve of disk, so that work which has been accepted can still be finished.
//!
//! As the disk fills, new work is refused first. Then the decision log and the accounting files stop
//! growing. The rest is for the journal and sled, so that packets can still be sent or deleted.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The reserve is a twentieth of the file system, within these bounds. sled needs the minimum
/// however small the store is, since it writes several segments of 512 KiB before it frees any.
const MIN_RESERVE: u64 = 16 << 20;
const MAX_RESERVE: u64 = 256 << 20;
/// The room for what sled may have buffered, and for opening it again.
const SLED_HEADROOM: u64 = 1 << 20;
/// The part of sled's file that is in use while it holds nothing.
const SLED_OVERHEAD: u64 = 4 << 20;
/// How long [`Disk::has_room`] reuses a measurement.
const MEASURE_INTERVAL: Duration = Duration::from_millis(50);

/// A file system's free space and the reserve to keep on it, in bytes.
#[derive(Clone, Copy)]
struct Space {
    free: u64,
    reserve: u64,
}

impl Space {
    /// A file system that reports no size counts as having room, until a write fails.
    fn of(directory: &Path) -> Self {
        let stats = rustix::fs::statvfs(directory).ok();
        let Some(stats) = stats.filter(|stats| stats.f_blocks > 0) else {
            return Self { free: u64::MAX, reserve: MAX_RESERVE };
        };
        let size = stats.f_blocks.saturating_mul(stats.f_frsize);
        let reserve = (size / 20).clamp(MIN_RESERVE, MAX_RESERVE).min(size / 4);
        Self { free: stats.f_bavail.saturating_mul(stats.f_frsize), reserve }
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

/// The free space of the disk that holds an embedded store.
pub(super) struct Disk {
    directory: PathBuf,
    /// The size of the keys and values that the store holds.
    live_bytes: AtomicU64,
    last_measurement: Mutex<Option<Measurement>>,
}

#[derive(Clone, Copy)]
struct Measurement {
    at: Instant,
    has_room: bool,
}

impl Disk {
    pub(super) fn new(directory: &Path) -> Self {
        Self {
            directory: directory.to_owned(),
            live_bytes: 0.into(),
            last_measurement: Mutex::default(),
        }
    }

    pub(super) fn set_live_bytes(&self, bytes: u64) {
        self.live_bytes.store(bytes, Ordering::Relaxed);
    }

    /// Whether new work may be accepted.
    pub(super) fn has_room(&self) -> bool {
        let mut last = self.last_measurement.lock();
        if let Some(recent) = last.filter(|last| last.at.elapsed() < MEASURE_INTERVAL) {
            return recent.has_room;
        }

        let had_room = last.is_none_or(|last| last.has_room);
        let has_room = self.measure();
        *last = Some(Measurement { at: Instant::now(), has_room });
        if had_room && !has_room {
            tracing::error!("the disk is nearly full; refusing new work");
        } else if has_room && !had_room {
            tracing::info!("the disk has room again");
        }
        has_room
    }

    /// Whether the reserve is free. Space inside sled's file counts for at most half of it, since
    /// the journal cannot use that space.
    fn measure(&self) -> bool {
        let Space { free, reserve } = Space::of(&self.directory);
        let reusable = self.free_inside_sled();
        if free < u64::MAX {
            metrics::gauge!("scef_disk_free_bytes").set(free as f64);
            metrics::gauge!("scef_store_reusable_bytes").set(reusable as f64);
        }
        free.saturating_add(reusable.min(reserve / 2)) >= reserve
    }

    /// Estimates the free space inside sled's file, which sled does not report. It reuses a segment
    /// once that is less than half live, so rows take up to twice their size.
    fn free_inside_sled(&self) -> u64 {
        let in_use = self.live_bytes.load(Ordering::Relaxed) * 2 + SLED_OVERHEAD;
        self.sled_bytes().saturating_sub(in_use)
    }

    /// The length of sled's file.
    pub(super) fn sled_bytes(&self) -> u64 {
        self.directory.join("db").metadata().map_or(0, |file| file.len())
    }

    /// Whether the disk is getting short, while most of sled's file is free.
    pub(super) fn should_shrink_sled(&self) -> bool {
        let Space { free, reserve } = Space::of(&self.directory);
        (SLED_HEADROOM..2 * reserve).contains(&free)
            && self.free_inside_sled() > self.sled_bytes() / 2
    }

    /// Whether less than the reserve is free.
    pub(super) fn is_in_reserve(&self) -> bool {
        let Space { free, reserve } = Space::of(&self.directory);
        free < reserve
    }

    /// Whether the journal may grow by `bytes`. It never takes the room that a checkpoint needs.
    pub(super) fn has_room_for_journal(&self, bytes: u64) -> bool {
        Space::of(&self.directory).free > bytes + SLED_HEADROOM + SLED_HEADROOM / 4
    }

    /// Whether sled may be given a few more rows. It does not recover well from a full disk.
    pub(super) fn has_room_for_sled(&self) -> bool {
        Space::of(&self.directory).free > SLED_HEADROOM
    }

    /// Whether a copy of the store may go on growing. It leaves room for the original, which is open.
    pub(super) fn has_room_for_a_copy(&self) -> bool {
        Space::of(&self.directory).free > 8 * SLED_HEADROOM
    }

    /// The longest journal whose checkpoint fits well within the reserve.
    pub(super) fn max_journal_bytes(&self) -> u64 {
        Space::of(&self.directory).reserve / 16
    }
}
