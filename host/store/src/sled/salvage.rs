//! Salvage: building a new store from what can still be read of one that may be damaged.
//!
//! Merely opening sled rewrites its files, so all the work is done on a copy.

use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use sled::IVec;

use super::damage::Damage;
use super::disk::Disk;
use super::inventory::Inventory;
use super::layout::{self, DUE_TAG, SUMMARY_KEY};
use super::summary::Summary;
use super::tree::Replayed;
use super::watermark::Watermark;
use super::{chunks, durability, recovery};
use crate::{Key, StoreError};

const CACHE_BYTES: u64 = 64 << 20;

/// What [`rebuild`] found.
#[derive(Debug)]
pub struct Rebuilt {
    /// How many records the new store has.
    pub records: u64,
    /// What is wrong with the old store. It is empty if nothing is.
    pub damage: Vec<Damage>,
    /// Whether the old store had checksums. Without them, as in format 1, most damage cannot be
    /// detected.
    pub has_checksums: bool,
}

/// Writes all that can be read of the embedded store in `from` to a new one in `to`, and leaves
/// `from` as it is. `scratch` is filled with a copy. It fails if sled cannot open its files at all.
pub fn rebuild(from: &Path, scratch: &Path, to: &Path) -> Result<Rebuilt, StoreError> {
    let _lock = super::lock_directory(from)?;
    durability::read_from_disk(from)?;
    copy_folder(from, scratch)?;

    let (_, replayed, mut damage) = recovery::replay_journal(scratch)?;
    let old = match recovery::open_sled(scratch, CACHE_BYTES) {
        Err(StoreError::Damaged(_)) => {
            damage.push(Damage::Snapshot);
            fs::remove_dir_all(scratch)?;
            copy_folder(from, scratch)?;
            recovery::remove_files(scratch, |name| name.starts_with("snap."))?;
            recovery::open_sled(scratch, CACHE_BYTES)?
        }
        opened => opened?,
    };

    let mut rebuilt = copy_rows(from, &old, &replayed, to)?;
    damage.append(&mut rebuilt.damage);
    // Every host stores records when it first starts, so an empty store has lost them.
    if rebuilt.records == 0 && damage.is_empty() {
        damage.push(Damage::Empty);
    }
    Ok(Rebuilt { damage, ..rebuilt })
}

/// Makes a store in `to` of the rows that can be read of the one in `from`, which is open as `old`.
pub(super) fn copy_rows(
    from: &Path,
    old: &sled::Db,
    replayed: &Arc<Replayed>,
    to: &Path,
) -> Result<Rebuilt, StoreError> {
    fs::create_dir_all(to)?;
    let new = Arc::new(NewStore {
        db: recovery::open_sled(to, CACHE_BYTES)?,
        disk: Disk::new(to),
        summary: parking_lot::Mutex::default(),
        failure: OnceLock::new(),
    });

    let writer = new.clone();
    let inventory = Inventory::take(old, replayed, move |key, value| {
        if let Err(error) = writer.add(key, value) {
            writer.failure.get_or_init(|| error);
        }
    })?;

    let damage = inventory.damage(Watermark::read(from));
    let records = new.finish()?;
    durability::sync(to)?;
    Ok(Rebuilt { records, damage, has_checksums: inventory.stored.is_some() })
}

/// Atomically swaps two folders that have the same parent. With two renames, a crash between them
/// would leave a host to start with no store.
///
/// `new` is first given the owner of `old`, in case root created it.
pub fn swap_directories(new: &Path, old: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};

    copy_ownership(new, &old.metadata()?)?;
    renameat_with(CWD, new, CWD, old, RenameFlags::EXCHANGE)?;
    fs::File::open(new.join(".."))?.sync_all()
}

/// Gives `path`, and everything under it, the owner of `model`.
fn copy_ownership(path: &Path, model: &fs::Metadata) -> io::Result<()> {
    let metadata = path.symlink_metadata()?;
    if metadata.is_dir() {
        for entry in fs::read_dir(path)? {
            copy_ownership(&entry?.path(), model)?;
        }
    }
    if metadata.uid() == model.uid() {
        Ok(())
    } else {
        lchown(path, Some(model.uid()), Some(model.gid()))
    }
}

/// The store that is being built.
struct NewStore {
    db: sled::Db,
    disk: Disk,
    summary: parking_lot::Mutex<Summary>,
    /// The first error, after which rows are ignored.
    failure: OnceLock<StoreError>,
}

impl NewStore {
    /// Copies one row. The due queue is not copied but rebuilt, so that it agrees with the records
    /// that are left.
    fn add(&self, key: &[u8], value: &IVec) -> Result<(), StoreError> {
        if key.first() == Some(&DUE_TAG) || self.failure.get().is_some() {
            return Ok(());
        }
        if !self.disk.has_room_for_a_copy() {
            return Err(StoreError::Full);
        }

        let row = layout::decode_row(value)?;
        let mut summary = self.summary.lock();
        summary.version.0 = summary.version.0.max(row.version.0);
        let mut changes = Vec::new();
        layout::push_changes(&mut changes, &mut summary, &Key::from_bytes(key), None, Some(&row));
        for change in changes {
            chunks::write(&self.db, &change.key, change.value.as_ref())?;
        }
        Ok(())
    }

    /// Writes the summary, flushes sled, and returns the number of records.
    fn finish(&self) -> Result<u64, StoreError> {
        if let Some(error) = self.failure.get() {
            return Err(error.clone());
        }
        let summary = self.summary.lock();
        self.db.insert([SUMMARY_KEY], summary.encode())?;
        self.db.flush()?;

        let records = summary.tables.iter().filter(|(tag, _)| **tag != DUE_TAG);
        Ok(records.map(|(_, table)| table.rows).sum())
    }
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let copy = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            copy_folder(&entry.path(), &copy)?;
        } else {
            fs::copy(entry.path(), copy)?;
        }
    }
    Ok(())
}
