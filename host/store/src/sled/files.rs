//! An open database: the journal, the tree, and the checkpoints that move changes from one to the other.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use super::disk::Disk;
use super::durability;
use super::journal::{Journal, Sealed};
use super::layout::SUMMARY;
use super::recovery::{self, Recovered};
use super::summary::Summary;
use super::tree::{Change, Tree};
use super::watermark::Watermark;
use crate::StoreError;

/// Steps that may pass without sled's file getting shorter, before that is given up.
const SHRINK_TRIES: u32 = 64;

pub(super) struct Files {
    pub tree: Arc<Tree>,
    pub summary: Summary,
    directory: PathBuf,
    disk: Arc<Disk>,
    /// Linux reports a failed write once to each open file, and sled's own may have been told.
    db_file: Arc<File>,
    journal: Journal,
    watermark: Watermark,
    /// The journal's length at which a checkpoint begins.
    checkpoint_at: u64,
    /// The files of the checkpoint that has yet to succeed.
    sealed: Option<Sealed>,
    checkpoint: Option<JoinHandle<Result<(), StoreError>>>,
    shrink_tries_left: u32,
}

impl Files {
    pub(super) fn open(
        directory: &Path,
        cache_bytes: u64,
        disk: Arc<Disk>,
    ) -> Result<Self, StoreError> {
        let db_file = Arc::new(File::open(directory.join("db"))?);
        let Recovered { tree, journal, summary } = recovery::recover(directory, cache_bytes)?;
        disk.set_live_bytes(summary.bytes);
        Ok(Self {
            tree: Arc::new(tree),
            summary,
            directory: directory.to_owned(),
            db_file,
            journal,
            watermark: Watermark::create(directory)?,
            // The memory that the changes take is of the order of their length, for each of two layers.
            checkpoint_at: disk.journal_bytes().min(cache_bytes / 8),
            disk,
            sealed: None,
            checkpoint: None,
            shrink_tries_left: SHRINK_TRIES,
        })
    }

    /// Makes `changes` durable, for [`Tree::apply`] to show, and adds to them the `summary` that they
    /// leave. After any error but [`StoreError::Full`], the files must be opened again.
    pub(super) fn record(
        &mut self,
        changes: &mut Vec<Change>,
        summary: Summary,
    ) -> Result<(), StoreError> {
        if self.journal.bytes >= self.checkpoint_at {
            // Waiting for the last checkpoint is what bounds the memory.
            self.finish_checkpoint()?;
            self.begin_checkpoint()?;
        } else if self.checkpoint.as_ref().is_some_and(JoinHandle::is_finished) {
            self.await_checkpoint()?;
        }
        let value = Some(summary.encode().into());
        changes.push(Change { key: (&[SUMMARY]).into(), value, existed: true });
        let bytes: usize = changes.iter().map(Change::bytes).sum();
        if !self.disk.has_room_for_journal(bytes as u64) {
            // The journal's own room may be enough.
            self.tidy()?;
            if !self.disk.has_room_for_journal(bytes as u64) {
                return Err(StoreError::Full);
            }
        }
        self.journal.append(changes)?;
        self.watermark.write(summary.version);
        self.disk.set_live_bytes(summary.bytes);
        if summary.bytes < self.summary.bytes {
            self.shrink_tries_left = SHRINK_TRIES;
        }
        self.summary = summary;
        Ok(())
    }

    /// Leaves no journal, if there is room.
    pub(super) fn tidy(&mut self) -> Result<(), StoreError> {
        let outcome = self.finish_checkpoint().and_then(|()| {
            if !self.journal.is_empty() {
                self.begin_checkpoint()?;
            }
            self.await_checkpoint()
        });
        if matches!(outcome, Err(StoreError::Full)) { Ok(()) } else { outcome }
    }

    /// One step of giving room back to a disk that is short. Returns whether there is more to do.
    pub(super) fn shrink(&mut self) -> Result<bool, StoreError> {
        if self.shrink_tries_left == 0 || !self.disk.should_shrink_sled() {
            return Ok(false);
        }
        let before = self.disk.sled_bytes();
        self.tidy()?;
        self.tree.shrink(&self.disk)?;
        let is_shorter = self.disk.sled_bytes() < before;
        self.shrink_tries_left = if is_shorter { SHRINK_TRIES } else { self.shrink_tries_left - 1 };
        Ok(true)
    }

    /// Begins one, or takes up again the one that ran out of room.
    fn begin_checkpoint(&mut self) -> io::Result<()> {
        let sealed = self.sealed.get_or_insert_with(|| {
            self.tree.freeze();
            self.journal.seal()
        });
        let sealed = sealed.clone();
        let tree = self.tree.clone();
        let disk = self.disk.clone();
        let db_file = self.db_file.clone();
        let directory = self.directory.clone();
        let write = move || {
            tree.write_frozen(&disk)?;
            db_file.sync_data()?;
            durability::sync(&directory)?;
            Ok(sealed.delete()?)
        };
        self.checkpoint = Some(std::thread::Builder::new().name("checkpoint".into()).spawn(write)?);
        Ok(())
    }

    /// Afterwards no checkpoint is under way or left half done.
    fn finish_checkpoint(&mut self) -> Result<(), StoreError> {
        self.await_checkpoint()?;
        if self.sealed.is_some() {
            self.begin_checkpoint()?;
            self.await_checkpoint()?;
        }
        if self.sealed.is_some() { Err(StoreError::Full) } else { Ok(()) }
    }

    /// One that ran out of room is no error: it keeps its sealed files.
    fn await_checkpoint(&mut self) -> Result<(), StoreError> {
        match self.checkpoint.take().map(JoinHandle::join) {
            None | Some(Ok(Err(StoreError::Full))) => {}
            Some(Ok(Ok(()))) => self.sealed = None,
            Some(Ok(Err(error))) => return Err(error),
            Some(Err(_)) => return Err(StoreError::Io("a checkpoint panicked".into())),
        }
        Ok(())
    }
}

impl Drop for Files {
    /// A checkpoint must not delete a journal's file while the next `open` is reading it.
    fn drop(&mut self) {
        drop(self.await_checkpoint());
    }
}
