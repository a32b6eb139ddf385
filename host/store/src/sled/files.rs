//! An open database: the journal, the tree, and the checkpoints that move changes from one to the other.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use super::journal::Journal;
use super::tree::{Change, Tree};
use super::{disk, durability};
use crate::StoreError;

pub(super) struct Files {
    pub tree: Arc<Tree>,
    directory: PathBuf,
    journal: Journal,
    /// The journal's length at which a checkpoint begins.
    checkpoint_at: u64,
    checkpoint: Option<JoinHandle<Result<(), StoreError>>>,
}

impl Files {
    pub(super) fn open(directory: &Path, cache_bytes: u64) -> Result<Self, StoreError> {
        // sled would take a snapshot that it never finished for its latest, and refuse to open.
        for entry in std::fs::read_dir(directory)? {
            let path = entry?.path();
            if path.extension().is_some_and(|ending| ending == "generating") {
                std::fs::remove_file(path)?;
            }
        }
        let db = sled::Config::new().path(directory).cache_capacity(cache_bytes).open()?;
        // A `conf` that a power cut had left empty would keep it from opening again.
        durability::sync(directory)?;
        let tree = Arc::new(Tree::new(db));
        let journal = Journal::open(directory, |changes| tree.apply(changes))?;
        // The memory that the changes take is of the order of their length, for each of two layers.
        let checkpoint_at = disk::journal_bytes(directory).min(cache_bytes / 8);
        Ok(Self { tree, directory: directory.to_owned(), journal, checkpoint_at, checkpoint: None })
    }

    /// Makes them durable, for [`Tree::apply`] to show. After any error but [`StoreError::Full`], the
    /// files must be opened again.
    pub(super) fn record(&mut self, changes: &[Change]) -> Result<(), StoreError> {
        let due = self.journal.bytes >= self.checkpoint_at;
        // Waiting for the last checkpoint is what bounds the memory.
        if due || self.checkpoint.as_ref().is_some_and(JoinHandle::is_finished) {
            self.await_checkpoint()?;
        }
        let bytes: usize = changes.iter().flat_map(|it| &it.value).map(|it| it.len()).sum();
        if !disk::has_room_for(&self.directory, self.journal.bytes + bytes as u64) {
            return Err(StoreError::Full);
        }
        if due {
            self.begin_checkpoint()?;
        }
        Ok(self.journal.append(changes)?)
    }

    /// Leaves no journal, if there is room.
    pub(super) fn tidy(&mut self) -> Result<(), StoreError> {
        self.await_checkpoint()?;
        if disk::has_room_for(&self.directory, self.journal.bytes) {
            self.begin_checkpoint()?;
        }
        self.await_checkpoint()
    }

    fn begin_checkpoint(&mut self) -> io::Result<()> {
        self.tree.freeze();
        let (tree, sealed, directory) =
            (self.tree.clone(), self.journal.seal(), self.directory.clone());
        let write = move || {
            tree.write_frozen()?;
            durability::sync(&directory)?;
            Ok(sealed.delete()?)
        };
        self.checkpoint = Some(std::thread::Builder::new().name("checkpoint".into()).spawn(write)?);
        Ok(())
    }

    fn await_checkpoint(&mut self) -> Result<(), StoreError> {
        let outcome = self.checkpoint.take().map_or(Ok(Ok(())), JoinHandle::join);
        outcome.unwrap_or_else(|_| Err(StoreError::Io("a checkpoint panicked".into())))
    }
}

impl Drop for Files {
    /// A checkpoint must not delete a journal's file while the next `open` is reading it.
    fn drop(&mut self) {
        drop(self.await_checkpoint());
    }
}
