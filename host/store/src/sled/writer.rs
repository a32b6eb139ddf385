//! The one thread that writes, and that opens the database again after a failure.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::disk::Disk;
use super::files::Files;
use super::snapshot::Undo;
use super::summary::Summary;
use super::{Shared, layout};
use crate::group::{GROUP, Group, Job, Staged};
use crate::{CommitError, Key, Row, StoreError, Version};

const LONGEST_CLOSE: Duration = Duration::from_secs(30);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);
/// How long no commit must come before the writer does work of its own.
const QUIET_MILLIS: u32 = 20;

pub(super) struct Writer {
    shared: Arc<Shared>,
    directory: PathBuf,
    cache_bytes: u64,
    disk: Arc<Disk>,
    open: Option<Files>,
    /// When to try to open the files, if they are shut. Never, once they have been found damaged.
    reopen_at: Option<Instant>,
    failed_opens: u64,
    version: Version,
    _lock: File,
}

impl Writer {
    pub(super) fn new(
        shared: Arc<Shared>,
        directory: &Path,
        cache_bytes: u64,
        disk: Arc<Disk>,
        lock: File,
    ) -> Self {
        Self {
            shared,
            directory: directory.to_owned(),
            cache_bytes,
            disk,
            open: None,
            reopen_at: None,
            failed_opens: 0,
            version: Version::default(),
            _lock: lock,
        }
    }

    pub(super) fn open(&mut self) -> Result<(), StoreError> {
        let mut files = Files::open(&self.directory, self.cache_bytes, self.disk.clone())?;
        files.tidy()?;
        // A version that a failed write gave out may have been read, so it is not used again.
        self.version.0 = self.version.0.max(files.summary.version.0);
        *self.shared.db.write() = Some(files.tree.clone());
        self.open = Some(files);
        Ok(())
    }

    /// After an error sled refuses all writes, and its cache may hold what the disk does not.
    fn shut(&mut self) {
        self.shared.undo.lock().iter_mut().for_each(Undo::spoil);
        let handles = (self.shared.db.write().take(), self.open.take());
        let (dropping, dropped) = std::sync::mpsc::sync_channel::<()>(0);
        let spawned = std::thread::Builder::new().spawn(move || drop((handles, dropping)));
        // After some failed writes sled waits for ever, and keeps its file lock.
        if spawned.is_ok() && dropped.recv_timeout(LONGEST_CLOSE) == Err(RecvTimeoutError::Timeout)
        {
            tracing::error!("the store cannot be closed; stopping, so that a restart can open it");
            std::process::exit(1);
        }
    }

    pub(super) fn run(mut self, mut queue: mpsc::Receiver<Job>) {
        let (mut jobs, mut closers) = (Vec::new(), Vec::new());
        while self.next_jobs(&mut queue, &mut jobs) {
            let group = Group::gather(&mut jobs, &mut queue, &mut closers);
            let written = self.write(&group);
            if let Err(error @ (StoreError::Io(_) | StoreError::Corrupt(_))) = &written {
                self.fail(error);
            }
            group.answer(written);
        }
        if let Some(Err(error)) = self.open.as_mut().map(Files::tidy) {
            tracing::warn!(%error, "cannot empty the journal; it is read at the next start");
        }
        self.shut();
        drop(self);
        closers.into_iter().for_each(|done| done.send(()).unwrap_or(()));
    }

    fn fail(&mut self, error: &StoreError) {
        tracing::error!(%error, "a write to the store failed; opening it again");
        self.shut();
        self.reopen_at = Some(Instant::now() + PAUSE_AFTER_FAILURE);
    }

    /// Returns whether to go on. While the writer has work of its own, it does that between looks
    /// at the queue, since no job may ever come.
    fn next_jobs(&mut self, queue: &mut mpsc::Receiver<Job>, jobs: &mut Vec<Job>) -> bool {
        loop {
            if self.reopen_at.is_some_and(|at| at <= Instant::now()) {
                self.reopen();
            }
            let may_shrink = queue.is_empty() && self.disk.should_shrink_sled();
            if (self.reopen_at.is_none() && !may_shrink) || !stays_empty(queue) {
                break;
            }
            match self.open.as_mut().map(Files::shrink) {
                Some(Err(error)) => self.fail(&error),
                Some(Ok(true)) => {}
                _ if self.reopen_at.is_some() => {}
                _ => break,
            }
        }
        queue.blocking_recv_many(jobs, GROUP) > 0
    }

    fn reopen(&mut self) {
        self.reopen_at = None;
        match self.open() {
            Ok(()) => {
                self.failed_opens = 0;
                tracing::info!("the store is open again");
            }
            Err(error @ StoreError::Damaged(_)) => tracing::error!(%error, "the store stays shut"),
            Err(error) => {
                if self.failed_opens.is_multiple_of(40) {
                    tracing::error!(%error, "cannot open the store yet");
                }
                self.failed_opens += 1;
                self.reopen_at = Some(Instant::now() + PAUSE_AFTER_FAILURE);
            }
        }
    }

    fn write(&mut self, group: &Group) -> Result<Vec<Result<(), CommitError>>, StoreError> {
        let files = self.open.as_mut().ok_or(StoreError::Closed)?;
        let db = &files.tree.clone();
        let next_version = || {
            self.version.0 += 1;
            self.version
        };
        let mut before = HashMap::<Key, Option<Row>>::new();
        let read = |key: &Key| {
            let row = layout::get(db, key)?;
            before.insert(key.clone(), row.clone());
            Ok(row)
        };
        let Staged { outcomes, rows } = group.stage(next_version, read);
        if rows.is_empty() {
            return Ok(outcomes);
        }

        let mut changes = Vec::with_capacity(2 * rows.len());
        let mut replaced = Vec::with_capacity(rows.len());
        let mut summary = Summary { version: self.version, ..files.summary.clone() };
        for (key, row) in rows {
            let old = before.remove(&key).map_or_else(|| layout::get(db, &key), Ok)?;
            layout::replace(&mut changes, &mut summary, &key, old.as_ref(), row.as_ref());
            replaced.push((key, old));
        }
        files.record(&mut changes, summary)?;

        let mut undo = self.shared.undo.lock();
        if let Some(undo) = &mut *undo {
            replaced.iter().for_each(|(key, old)| undo.keep(key, old));
        }
        db.apply(changes);
        Ok(outcomes)
    }
}

#[expect(clippy::disallowed_methods, reason = "this thread has nothing else to do")]
fn stays_empty(queue: &mpsc::Receiver<Job>) -> bool {
    (0..QUIET_MILLIS).all(|_| {
        let is_empty = queue.is_empty() && !queue.is_closed();
        if is_empty {
            std::thread::sleep(Duration::from_millis(1));
        }
        is_empty
    })
}
