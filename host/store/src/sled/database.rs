//! An open database: the journal, the tree, and the checkpoints that move changes from one to the
//! other.
//!
//! A checkpoint seals the journal's files and freezes the tree's pending changes. Its thread writes
//! those changes to sled, syncs sled, and only then deletes the sealed files.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use super::disk::Disk;
use super::durability;
use super::journal::{Journal, SealedFiles};
use super::layout::SUMMARY_KEY;
use super::recovery::{self, Recovered};
use super::summary::Summary;
use super::tree::{Change, Tree};
use super::watermark::Watermark;
use crate::StoreError;

/// Shrinking is given up after this many attempts in a row that leave sled's file no shorter.
const SHRINK_ATTEMPTS: u32 = 64;

pub(super) struct Database {
    pub tree: Arc<Tree>,
    pub summary: Summary,
    directory: PathBuf,
    disk: Arc<Disk>,
    /// Our own handle on sled's file. Linux reports a failed write once to each open handle, and
    /// sled's may already have consumed that report.
    db_file: Arc<File>,
    journal: Journal,
    watermark: Watermark,
    /// The journal's length at which a checkpoint begins.
    checkpoint_threshold: u64,
    /// The journal files of the checkpoint that has yet to succeed.
    sealed: Option<SealedFiles>,
    /// The thread of the checkpoint that is under way.
    checkpoint: Option<JoinHandle<Result<(), StoreError>>>,
    shrink_attempts_left: u32,
}

impl Database {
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
            // Each of the tree's two layers takes memory in proportion to the journal's length.
            checkpoint_threshold: disk.max_journal_bytes().min(cache_bytes / 8),
            disk,
            sealed: None,
            checkpoint: None,
            shrink_attempts_left: SHRINK_ATTEMPTS,
        })
    }

    /// Adds the new `summary` to `changes`, and makes them durable. Readers see them only after
    /// [`Tree::apply`]. After any error but [`StoreError::Full`], the database must be opened
    /// again.
    pub(super) fn append(
        &mut self,
        changes: &mut Vec<Change>,
        summary: Summary,
    ) -> Result<(), StoreError> {
        if self.journal.bytes >= self.checkpoint_threshold {
            // Waiting for the last checkpoint is what bounds the memory.
            self.finish_checkpoint()?;
            self.begin_checkpoint()?;
        } else if self.checkpoint.as_ref().is_some_and(JoinHandle::is_finished) {
            self.await_checkpoint()?;
        }

        let value = Some(summary.encode().into());
        changes.push(Change { key: (&[SUMMARY_KEY]).into(), value, existed: true });
        let bytes: usize = changes.iter().map(Change::bytes).sum();
        if !self.disk.has_room_for_journal(bytes as u64) {
            // Deleting the journal's files may free enough.
            self.empty_journal()?;
            if !self.disk.has_room_for_journal(bytes as u64) {
                return Err(StoreError::Full);
            }
        }

        self.journal.append(changes)?;
        self.watermark.write(summary.version);

        self.disk.set_live_bytes(summary.bytes);
        if summary.bytes < self.summary.bytes {
            self.shrink_attempts_left = SHRINK_ATTEMPTS;
        }
        self.summary = summary;
        Ok(())
    }

    /// Moves all of the journal to sled. A lack of room is no error, and leaves the journal in
    /// place.
    pub(super) fn empty_journal(&mut self) -> Result<(), StoreError> {
        let outcome = self.finish_checkpoint().and_then(|()| {
            if !self.journal.is_empty() {
                self.begin_checkpoint()?;
            }
            self.await_checkpoint()
        });
        if matches!(outcome, Err(StoreError::Full)) { Ok(()) } else { outcome }
    }

    /// Makes one attempt to give space back to a disk that is short. Returns whether there may be
    /// more to do.
    pub(super) fn shrink(&mut self) -> Result<bool, StoreError> {
        if self.shrink_attempts_left == 0 || !self.disk.should_shrink_sled() {
            return Ok(false);
        }

        let before = self.disk.sled_bytes();
        self.empty_journal()?;
        self.tree.shrink(&self.disk)?;
        let is_shorter = self.disk.sled_bytes() < before;
        self.shrink_attempts_left =
            if is_shorter { SHRINK_ATTEMPTS } else { self.shrink_attempts_left - 1 };
        Ok(true)
    }

    /// Begins a checkpoint, or resumes the one that ran out of room.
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

    /// Completes the checkpoint that is under way or was left half done, if there is one.
    fn finish_checkpoint(&mut self) -> Result<(), StoreError> {
        self.await_checkpoint()?;
        if self.sealed.is_some() {
            self.begin_checkpoint()?;
            self.await_checkpoint()?;
        }
        if self.sealed.is_some() { Err(StoreError::Full) } else { Ok(()) }
    }

    /// Waits for the checkpoint's thread. Running out of room is no error: the sealed files are
    /// kept, so that the checkpoint can be resumed.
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

impl Drop for Database {
    /// A checkpoint must not delete a journal's file while the next `open` is reading it.
    fn drop(&mut self) {
        drop(self.await_checkpoint());
    }
}
