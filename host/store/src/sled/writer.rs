//! The one thread that writes, and that opens the database again after a failure.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use tokio::sync::mpsc;

use super::files::Files;
use super::snapshot::Undo;
use super::tree::Change;
use super::{Shared, layout};
use crate::group::{GROUP, Group, Job, Staged};
use crate::{CommitError, Key, Row, StoreError, Version};

const LONGEST_CLOSE: Duration = Duration::from_secs(30);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);

pub(super) struct Writer {
    shared: Arc<Shared>,
    directory: PathBuf,
    cache_bytes: u64,
    open: Option<Files>,
    version: Version,
    _lock: File,
}

impl Writer {
    pub(super) fn new(shared: Arc<Shared>, directory: &Path, cache_bytes: u64, lock: File) -> Self {
        let (directory, version) = (directory.to_owned(), Version::default());
        Self { shared, directory, cache_bytes, open: None, version, _lock: lock }
    }

    pub(super) fn open(&mut self) -> Result<(), StoreError> {
        let mut files = Files::open(&self.directory, self.cache_bytes)?;
        // After a failed sync, what was read back from the journal may never reach the disk from there.
        files.tidy()?;
        if let Some(stored) = files.tree.get(layout::LAST_VERSION)? {
            // A version that a failed write gave out may have been read, so it is not used again.
            self.version.0 = self.version.0.max(layout::split_number(&stored)?.0);
        }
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
        // After failing to write a large node, sled waits for it for ever, and keeps its file lock.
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
            if let (Err(error @ (StoreError::Io(_) | StoreError::Corrupt(_))), Some(_)) =
                (&written, &self.open)
            {
                tracing::error!(%error, "a write to the store failed; opening it again");
                self.shut();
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

    /// Returns whether to go on. With the database shut no job may ever come, so none is awaited.
    #[expect(clippy::disallowed_methods, reason = "this thread has nothing else to do")]
    fn next_jobs(&mut self, queue: &mut mpsc::Receiver<Job>, jobs: &mut Vec<Job>) -> bool {
        let mut tries = 0_u64..;
        while self.open.is_none() && queue.is_empty() && !queue.is_closed() {
            std::thread::sleep(PAUSE_AFTER_FAILURE);
            match self.open() {
                Ok(()) => tracing::info!("the store is open again"),
                Err(error) if tries.next().is_some_and(|it| it % 40 == 0) => {
                    tracing::error!(%error, "cannot open the store yet")
                }
                Err(_) => {}
            }
        }
        queue.blocking_recv_many(jobs, GROUP) > 0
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

        let (mut changes, mut replaced) =
            (Vec::with_capacity(2 * rows.len()), Vec::with_capacity(rows.len()));
        for (key, row) in rows {
            let old = before.remove(&key).map_or_else(|| layout::get(db, &key), Ok)?;
            layout::replace(&mut changes, &key, old.as_ref(), row.as_ref());
            replaced.push((key, old));
        }
        let version = Some((&self.version.0.to_be_bytes()).into());
        changes.push(Change { key: layout::LAST_VERSION.into(), value: version, existed: true });
        files.record(&changes)?;

        let mut undo = self.shared.undo.lock();
        if let Some(undo) = &mut *undo {
            replaced.iter().for_each(|(key, old)| undo.keep(key, old));
        }
        db.apply(changes);
        Ok(outcomes)
    }
}
