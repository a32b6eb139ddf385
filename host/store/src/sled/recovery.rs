//! Opening the files as they are on the disk, and finding out whether they are whole.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::damage::Damage;
use super::durability;
use super::inventory::{Inventory, Replayed};
use super::journal::Journal;
use super::summary::Summary;
use super::tree::Tree;
use super::watermark::Watermark;
use crate::StoreError;

/// A store that holds all that it has acknowledged.
pub(super) struct Recovered {
    pub tree: Tree,
    pub journal: Journal,
    pub summary: Summary,
}

pub(super) fn recover(directory: &Path, cache_bytes: u64) -> Result<Recovered, StoreError> {
    durability::read_from_disk(directory)?;
    let (journal, replayed, damage) = replay(directory)?;
    refuse(damage)?;
    let db = open_sled(directory, cache_bytes)?;
    let inventory = Inventory::take(&db, &replayed, |_, _| ())?;
    refuse(inventory.damage(Watermark::read(directory)))?;
    let tree = Tree::new(db, Arc::unwrap_or_clone(replayed));
    Ok(Recovered { tree, journal, summary: inventory.found })
}

pub(super) fn refuse(damage: Vec<Damage>) -> Result<(), StoreError> {
    damage.into_iter().next().map_or(Ok(()), |first| Err(StoreError::Damaged(first)))
}

pub(super) fn replay(directory: &Path) -> std::io::Result<(Journal, Arc<Replayed>, Vec<Damage>)> {
    let mut replayed = Replayed::new();
    let (journal, damage) = Journal::open(directory, |changes| {
        replayed.extend(changes.into_iter().map(|change| (change.key, change.value)));
    })?;
    Ok((journal, Arc::new(replayed), damage))
}

pub(super) fn open_sled(directory: &Path, cache_bytes: u64) -> Result<sled::Db, StoreError> {
    // sled would take a snapshot that it never finished for its latest. Its `conf` holds only
    // constants, which it writes again, so damage to that need never matter.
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

pub(super) fn remove_files(directory: &Path, test: impl Fn(&str) -> bool) -> std::io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(&test) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
