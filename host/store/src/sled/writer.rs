//! The one thread that writes, and that opens the database again after a failure.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::database::Database;
use super::disk::Disk;
use super::summary::Summary;
use super::{Shared, layout};
use crate::group::{CloseWaiters, Group, Job, MAX_GROUP_SIZE, Outcomes, StagedGroup};
use crate::{Key, Row, StoreError, Version};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(30);
const REOPEN_PAUSE: Duration = Duration::from_millis(250);
/// How long the queue must stay empty before the writer does maintenance.
const IDLE_MILLIS: u32 = 20;

pub(super) struct Writer {
    shared: Arc<Shared>,
    directory: PathBuf,
    cache_bytes: u64,
    disk: Arc<Disk>,
    /// `None` while the database is closed.
    database: Option<Database>,
    /// When to try to open the database again after a failure. It is `None` if damage has been
    /// found.
    reopen_at: Option<Instant>,
    failed_opens: u64,
    /// The last version that was given to a commit.
    version: Version,
    /// Keeps other processes out of the directory.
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
            database: None,
            reopen_at: None,
            failed_opens: 0,
            version: Version::default(),
            _lock: lock,
        }
    }

    pub(super) fn open(&mut self) -> Result<(), StoreError> {
        let mut database = Database::open(&self.directory, self.cache_bytes, self.disk.clone())?;
        database.empty_journal()?;
        // A version from a failed write may have been read, so it is never used again.
        self.version.0 = self.version.0.max(database.summary.version.0);
        *self.shared.tree.write() = Some(database.tree.clone());
        self.database = Some(database);
        Ok(())
    }

    /// Closes the database. This is needed after any error, since sled then refuses all writes, and
    /// its cache may hold what the disk does not.
    fn close(&mut self) {
        self.shared.invalidate_snapshot();
        let tree = self.shared.tree.write().take();
        let database = self.database.take();

        // After some failed writes, dropping sled blocks for ever and keeps its file lock. So it is
        // dropped on another thread, which signals that it is done by dropping `done`.
        let (done, closed) = std::sync::mpsc::sync_channel::<()>(0);
        let spawned = std::thread::Builder::new().spawn(move || {
            drop(tree);
            drop(database);
            drop(done);
        });
        if spawned.is_ok() && closed.recv_timeout(CLOSE_TIMEOUT) == Err(RecvTimeoutError::Timeout) {
            tracing::error!("the store cannot be closed; stopping, so that a restart can open it");
            std::process::exit(1);
        }
    }

    /// Writes groups from `queue` until it is closed, and then closes the database.
    pub(super) fn run(mut self, mut queue: mpsc::Receiver<Job>) {
        let mut jobs = Vec::new();
        let mut close_waiters = CloseWaiters::default();
        while self.receive_jobs(&mut queue, &mut jobs) {
            let group = Group::from_jobs(&mut jobs, &mut queue, &mut close_waiters);
            let written = self.write(&group);
            if let Err(error @ (StoreError::Io(_) | StoreError::Corrupt(_))) = &written {
                self.fail(error);
            }
            group.answer(written);
        }

        if let Some(Err(error)) = self.database.as_mut().map(Database::empty_journal) {
            tracing::warn!(%error, "cannot empty the journal; it is read at the next start");
        }
        self.close();
        // This releases the directory's lock, which must be free before `Store::close` returns.
        drop(self);
        close_waiters.notify();
    }

    fn fail(&mut self, error: &StoreError) {
        tracing::error!(%error, "a write to the store failed; opening it again");
        self.close();
        self.reopen_at = Some(Instant::now() + REOPEN_PAUSE);
    }

    /// Waits for jobs, and returns `false` once the queue is closed and empty.
    ///
    /// While the database needs to be reopened or shrunk, it does that between looks at the queue,
    /// since no job may ever come.
    fn receive_jobs(&mut self, queue: &mut mpsc::Receiver<Job>, jobs: &mut Vec<Job>) -> bool {
        loop {
            if self.reopen_at.is_some_and(|at| at <= Instant::now()) {
                self.reopen();
            }
            let may_shrink = queue.is_empty() && self.disk.should_shrink_sled();
            let has_maintenance = self.reopen_at.is_some() || may_shrink;
            if !has_maintenance || !stays_empty(queue) {
                break;
            }

            match self.database.as_mut().map(Database::shrink) {
                Some(Err(error)) => self.fail(&error),
                Some(Ok(true)) => {}
                _ if self.reopen_at.is_some() => {}
                _ => break,
            }
        }
        queue.blocking_recv_many(jobs, MAX_GROUP_SIZE) > 0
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
                // With the pause between attempts, this logs about every ten seconds.
                if self.failed_opens.is_multiple_of(40) {
                    tracing::error!(%error, "cannot open the store yet");
                }
                self.failed_opens += 1;
                self.reopen_at = Some(Instant::now() + REOPEN_PAUSE);
            }
        }
    }

    /// Stages a group, appends it to the journal, and only then makes it visible to readers.
    fn write(&mut self, group: &Group) -> Result<Outcomes, StoreError> {
        let database = self.database.as_mut().ok_or(StoreError::Closed)?;
        let tree = &database.tree.clone();
        let next_version = || {
            self.version.0 += 1;
            self.version
        };
        let mut before = HashMap::<Key, Option<Row>>::new();
        let read = |key: &Key| {
            let row = layout::get(tree, key)?;
            before.insert(key.clone(), row.clone());
            Ok(row)
        };
        let StagedGroup { outcomes, rows } = group.stage(next_version, read);
        if rows.is_empty() {
            return Ok(outcomes);
        }

        let mut changes = Vec::with_capacity(2 * rows.len());
        let mut replaced = Vec::with_capacity(rows.len());
        let mut summary = Summary { version: self.version, ..database.summary.clone() };
        for (key, row) in rows {
            let old = match before.remove(&key) {
                Some(old) => old,
                None => layout::get(tree, &key)?,
            };
            layout::push_changes(&mut changes, &mut summary, &key, old.as_ref(), row.as_ref());
            replaced.push((key, old));
        }
        database.append(&mut changes, summary)?;

        // The lock is held until the changes are applied, so that no snapshot reads in between.
        let mut undo_log = self.shared.undo_log.lock();
        if let Some(undo_log) = &mut *undo_log {
            for (key, old) in &replaced {
                undo_log.save(key, old);
            }
        }
        tree.apply(changes);
        Ok(outcomes)
    }
}

/// Waits to see whether the queue stays open and empty for [`IDLE_MILLIS`].
#[expect(clippy::disallowed_methods, reason = "this thread has nothing else to do")]
fn stays_empty(queue: &mpsc::Receiver<Job>) -> bool {
    (0..IDLE_MILLIS).all(|_| {
        let is_empty = queue.is_empty() && !queue.is_closed();
        if is_empty {
            std::thread::sleep(Duration::from_millis(1));
        }
        is_empty
    })
}
