//! Making sled's writes as durable as sled assumes them to be.
//!
//! On Linux sled's `flush` is `sync_file_range`, which leaves data in the disk's cache. And sled
//! never syncs the files in `blobs/`, where a store of format 1 has its large nodes. Yet it treats
//! both kinds of write as durable, and discards the copies that they replace.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::Path;

/// Has the kernel sync each of sled's writes before the write returns. Calling `fsync` ourselves
/// would be too late, since sled may have relied on the write by then.
pub(super) fn write_through(directory: &Path) -> io::Result<()> {
    let blobs = directory.join("blobs");
    fs::create_dir_all(&blobs)?;
    let db = File::options().append(true).create(true).open(directory.join("db"))?;
    if let Err(error) = mark_synchronous(&db, &blobs) {
        tracing::warn!(%error, "a power cut can damage the store; keep data_dir on ext4 or XFS");
    }
    Ok(())
}

/// Does what `chattr +S` does. Some file systems accept the attribute and do not keep it, and btrfs
/// does not pass it on to a folder's new files, so both are checked.
#[cfg(target_os = "linux")]
fn mark_synchronous(db: &File, blobs: &Path) -> io::Result<()> {
    use rustix::fs::{IFlags, ioctl_getflags, ioctl_setflags};

    let is_marked = |file: &File| ioctl_getflags(file).map(|flags| flags.contains(IFlags::SYNC));
    for file in [db, &File::open(blobs)?] {
        if !is_marked(file)? {
            ioctl_setflags(file, ioctl_getflags(file)? | IFlags::SYNC)?;
        }
    }
    if !is_marked(db)? {
        return Err(io::Error::other("the file system does not keep the attribute +S"));
    }

    let probe = blobs.join("probe");
    let is_inherited = is_marked(&File::create(&probe)?);
    fs::remove_file(probe)?;
    if !is_inherited? {
        return Err(io::Error::other("new files in blobs/ do not inherit the attribute +S"));
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn mark_synchronous(_: &File, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Syncs sled's files and folders. This covers those that [`write_through`] leaves out, and the
/// file systems on which it cannot work.
pub(super) fn sync(directory: &Path) -> io::Result<()> {
    for_each_file(&directory.join("blobs"), |blob| blob.sync_data())?;
    let rest = [directory.join("blobs"), directory.join("db"), directory.to_owned()];
    rest.iter().try_for_each(|path| File::open(path)?.sync_all())
}

/// Reads the store's files from the disk again, so that the page cache is a true copy of them.
///
/// After a write has failed, Linux keeps its pages and marks them clean. Recovery would find them,
/// and rely on bytes that are gone at the next boot. Also, sled mistakes a failed read for the end
/// of its log. So everything is read here first, where a failed read is reported as an error.
pub(super) fn read_from_disk(directory: &Path) -> io::Result<()> {
    let reread = |file: File| {
        file.sync_data()?;
        drop_cached_pages(&file)?;
        io::copy(&mut BufReader::with_capacity(1 << 20, file), &mut io::sink()).map(drop)
    };
    for_each_file(directory, reread)?;
    for_each_file(&directory.join("blobs"), reread)?;
    File::open(directory)?.sync_all()
}

#[cfg(target_os = "linux")]
fn drop_cached_pages(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed)?)
}

#[cfg(not(target_os = "linux"))]
fn drop_cached_pages(_: &File) -> io::Result<()> {
    Ok(())
}

/// Runs `action` on each file in `directory`. A file or folder that is absent, or is deleted
/// meanwhile, is skipped, since sled no longer needs it.
fn for_each_file(directory: &Path, action: impl Fn(File) -> io::Result<()>) -> io::Result<()> {
    let is_absent = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
    let entries = match fs::read_dir(directory) {
        Err(error) if is_absent(&error) => return Ok(()),
        entries => entries?,
    };
    for entry in entries {
        let path = entry?.path();
        match File::open(&path) {
            Err(error) if is_absent(&error) => {}
            Ok(_) if path.is_dir() => {}
            file => action(file?)?,
        }
    }
    Ok(())
}
