//! Rewriting a store of format 1, to be rid of the files in `blobs/`.
//!
//! sled copies such a file when it reads or changes the node in it, and fails to delete some. So
//! they can fill a disk that the records would fit in many times. [Chunks](super::chunks) need no
//! such files.

use std::fs;
use std::io;
use std::path::Path;

use super::{durability, recovery, salvage};
use crate::StoreError;

/// Fewer bytes of blobs are not worth a rewrite.
const MIN_BLOB_BYTES: u64 = 4 << 20;

/// Rewrites the store if it has many blobs, and returns whether `directory` has been replaced. If
/// there is no room for a copy, the store stays as it is.
pub(super) fn drop_blobs(directory: &Path, cache_bytes: u64) -> Result<bool, StoreError> {
    let directory = &directory.canonicalize()?;
    let fresh = &directory.with_added_extension("new");
    remove_folder(fresh)?;
    if !is_worthwhile(directory)? {
        return Ok(false);
    }

    tracing::info!("writing the store afresh, without the large files of format 1");
    let outcome = replace(directory, fresh, cache_bytes);
    remove_folder(fresh)?;
    match outcome {
        Ok(()) => Ok(true),
        Err(error @ StoreError::Damaged(_)) => Err(error),
        Err(error) => {
            tracing::warn!(
                %error,
                "store/blobs may fill the disk; restart with as much room free as the store takes"
            );
            Ok(false)
        }
    }
}

fn is_worthwhile(directory: &Path) -> io::Result<bool> {
    let mut blob_bytes = 0;
    for blob in fs::read_dir(directory.join("blobs"))? {
        blob_bytes += blob?.metadata()?.len();
    }
    let other_bytes = directory.join("db").metadata()?.len();
    Ok(blob_bytes >= MIN_BLOB_BYTES.max(other_bytes / 4))
}

/// Copies the store's rows to `fresh`, and swaps the two folders if nothing is damaged.
fn replace(directory: &Path, fresh: &Path, cache_bytes: u64) -> Result<(), StoreError> {
    durability::read_from_disk(directory)?;
    let (_, replayed, damage) = recovery::replay_journal(directory)?;
    recovery::fail_if_damaged(damage)?;

    let old = recovery::open_sled(directory, cache_bytes)?;
    let copied = salvage::copy_rows(directory, &old, &replayed, fresh)?;
    drop(old);

    recovery::fail_if_damaged(copied.damage)?;
    Ok(salvage::swap_directories(fresh, directory)?)
}

fn remove_folder(folder: &Path) -> io::Result<()> {
    if folder.exists() { fs::remove_dir_all(folder) } else { Ok(()) }
}
