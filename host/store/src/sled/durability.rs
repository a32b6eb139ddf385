//! Makes what sled has flushed survive a power cut.
//!
//! On Linux sled's `flush` is `sync_file_range`, which leaves data in the disk's cache. And a node
//! over about 128 KiB goes to a file of its own in `blobs/`, which sled never syncs at all.

use std::fs::{self, File};
use std::io;
use std::path::Path;

pub(super) fn sync(directory: &Path) -> io::Result<()> {
    let blobs = directory.join("blobs");
    for entry in fs::read_dir(&blobs)? {
        match File::open(entry?.path()) {
            // sled has replaced it, and so no longer needs it.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            blob => blob?.sync_data()?,
        }
    }
    let rest = [blobs, directory.join("conf"), directory.join("db"), directory.to_owned()];
    rest.iter().try_for_each(|path| File::open(path)?.sync_all())
}
