//! Makes what sled has written survive a power cut.
//!
//! On Linux sled's `flush` is `sync_file_range`, which leaves data in the disk's cache. And a node
//! over about 128 KiB goes to a file of its own in `blobs/`, which sled never syncs at all. Yet it
//! takes both for safe, and drops the copies that they replace.

use std::fs::{self, File};
use std::io;
use std::path::Path;

/// Has the kernel sync each of sled's writes before it returns, which is what sled assumes. A sync
/// of ours can only come after sled has relied on the write.
pub(super) fn write_through(directory: &Path) -> io::Result<()> {
    let (blobs, db) = (directory.join("blobs"), directory.join("db"));
    fs::create_dir_all(&blobs)?;
    let files = [File::open(blobs)?, File::options().append(true).create(true).open(db)?];
    if let Err(error) = files.iter().try_for_each(mark_synchronous) {
        tracing::warn!(%error, "a power cut can damage the store; keep data_dir on ext4 or XFS");
    }
    Ok(())
}

/// As `chattr +S` does. A folder passes it on to the files that are made in it.
#[cfg(target_os = "linux")]
fn mark_synchronous(file: &File) -> io::Result<()> {
    use rustix::fs::{IFlags, ioctl_getflags, ioctl_setflags};

    let flags = ioctl_getflags(file)?;
    if !flags.contains(IFlags::SYNC) {
        ioctl_setflags(file, flags | IFlags::SYNC)?;
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn mark_synchronous(_: &File) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// For the files that [`write_through`] leaves out, and the file systems on which it cannot work.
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
