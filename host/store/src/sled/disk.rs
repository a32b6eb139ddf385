//! Keeping a reserve of disk, so that work which has been accepted can still be finished.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The reserve is a twentieth of the file system, up to this.
const RESERVE: u64 = 256 << 20;
const FRESH_FOR: Duration = Duration::from_millis(50);

pub(super) struct Disk {
    directory: PathBuf,
    last: Mutex<Option<(Instant, bool)>>,
}

impl Disk {
    pub(super) fn new(directory: &Path) -> Self {
        Self { directory: directory.to_owned(), last: Mutex::default() }
    }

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

    fn measure(&self) -> bool {
        let Some([free, all]) = space(&self.directory) else { return true };
        metrics::gauge!("scef_disk_free_bytes").set(free as f64);
        free >= RESERVE.min(all / 20)
    }
}

/// Whether `bytes` of rows can surely be written. sled does not always survive finding out.
pub(super) fn has_room_for(directory: &Path, bytes: u64) -> bool {
    // It also rewrites the rows' neighbours, and moves whole segments.
    space(directory).is_none_or(|[free, all]| free > 2 * bytes + (RESERVE / 16).min(all / 80))
}

/// The length of journal whose checkpoint fits well within the reserve.
pub(super) fn journal_bytes(directory: &Path) -> u64 {
    space(directory).map_or(RESERVE, |[_, all]| RESERVE.min(all / 20)) / 16
}

/// The free bytes, and all. A file system that gives no figures is left to fail a write.
fn space(directory: &Path) -> Option<[u64; 2]> {
    let disk = rustix::fs::statvfs(directory).ok().filter(|disk| disk.f_blocks > 0)?;
    Some([disk.f_bavail, disk.f_blocks].map(|blocks| blocks.saturating_mul(disk.f_frsize)))
}
