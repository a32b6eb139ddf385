//! Recovery: opening the files as they are on the disk, and checking them for damage.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::damage::Damage;
use super::durability;
use super::inventory::Inventory;
use super::journal::Journal;
use super::summary::Summary;
use super::tree::{Replayed, Tree};
use super::watermark::Watermark;
use crate::StoreError;

/// A store that has been found to hold every commit that it acknowledged.
pub(super) struct Recovered {
    pub tree: Tree,
    pub journal: Journal,
    pub summary: Summary,
}

pub(super) fn recover(directory: &Path, cache_bytes: u64) -> Result<Recovered, StoreError> {
    durability::read_from_disk(directory)?;
    let (journal, replayed, damage) = replay_journal(directory)?;
    fail_if_damaged(damage)?;

    let db = open_sled(directory, cache_bytes)?;
    let inventory = Inventory::take(&db, &replayed, |_, _| ())?;
    fail_if_damaged(inventory.damage(Watermark::read(directory)))?;

    let tree = Tree::new(db, Arc::unwrap_or_clone(replayed));
    Ok(Recovered { tree, journal, summary: inventory.found })
}

pub(super) fn fail_if_damaged(damage: Vec<Damage>) -> Result<(), StoreError> {
    match damage.into_iter().next() {
        Some(first) => Err(StoreError::Damaged(first)),
        None => Ok(()),
    }
}

/// Reads the journal's files, and returns the journal, the changes in it, and the damage to it.
pub(super) fn replay_journal(
    directory: &Path,
) -> std::io::Result<(Journal, Arc<Replayed>, Vec<Damage>)> {
    let mut replayed = Replayed::new();
    let (journal, damage) = Journal::open(directory, |changes| {
        replayed.extend(changes.into_iter().map(|change| (change.key, change.value)));
    })?;
    Ok((journal, Arc::new(replayed), damage))
}

/// Opens sled. Its panics, and its errors other than those of I/O, are reported as damage.
pub(super) fn open_sled(directory: &Path, cache_bytes: u64) -> Result<sled::Db, StoreError> {
    // sled would mistake an unfinished snapshot for its latest one. Its `conf` file holds only
    // constants, which it writes again, so removing that file makes damage to it harmless.
    remove_files(directory, |name| name == "conf" || name.ends_with(".generating"))?;

    let config = sled::Config::new().path(directory).cache_capacity(cache_bytes);
    let reason = match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| config.open())) {
        Ok(Ok(db)) => return Ok(db),
        Ok(Err(sled::Error::Io(error))) if error.kind() != std::io::ErrorKind::UnexpectedEof => {
            return Err(error.into());
        }
        Ok(Err(sled::Error::Corruption { .. })) => "a checksum is wrong".to_owned(),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "pages are missing".to_owned(),
    };
    Err(StoreError::Damaged(Damage::Unopenable { reason }))
}

pub(super) fn remove_files(
    directory: &Path,
    should_remove: impl Fn(&str) -> bool,
) -> std::io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(&should_remove) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
