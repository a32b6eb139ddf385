//! The one thread that writes, and that opens the database again after a failure.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

use super::durability::Durability;
use super::{Shared, layout};
use crate::group::{GROUP, Group, Job, Staged};
use crate::{CommitError, Key, Row, StoreError, Version};

const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);

pub(super) struct Writer {
    shared: Arc<Shared>,
    directory: PathBuf,
    cache_bytes: u64,
    open: Option<(sled::Db, Durability)>,
    version: Version,
    _lock: File,
}

impl Writer {
    pub(super) fn new(shared: Arc<Shared>, directory: &Path, cache_bytes: u64, lock: File) -> Self {
        let (directory, version) = (directory.to_owned(), Version::default());
        Self { shared, directory, cache_bytes, open: None, version, _lock: lock }
    }

    pub(super) fn open(&mut self) -> Result<(), StoreError> {
        let config = sled::Config::new().path(&self.directory).cache_capacity(self.cache_bytes);
        let db = config.open()?;
        if let Some(stored) = db.get(layout::LAST_VERSION)? {
            // A version that a failed write gave out may have been read, so it is not used again.
            self.version.0 = self.version.0.max(layout::split_number(&stored)?.0);
        }
        let mut durability = Durability::new(&self.directory)?;
        // What sled has recovered may be only in the kernel's cache, and is about to be relied on.
        durability.sync()?;
        *self.shared.db.write() = Some(db.clone());
        self.open = Some((db, durability));
        Ok(())
    }

    /// After an error sled refuses all writes, and its cache may hold what the disk does not.
    fn shut(&mut self) {
        let shared = self.shared.db.write().take();
        drop((shared, self.open.take()));
    }

    pub(super) fn run(mut self, mut queue: mpsc::Receiver<Job>) {
        let (mut jobs, mut closers) = (Vec::new(), Vec::new());
        while self.next_jobs(&mut queue, &mut jobs) {
            let group = Group::gather(&mut jobs, &mut queue, &mut closers);
            let written = self.write(&group);
            if let (Err(error), Some(_)) = (&written, &self.open) {
                tracing::error!(%error, "a write to the store failed; opening it again");
                self.shut();
            }
            group.answer(written);
        }
        self.shut();
        drop(self);
        closers.into_iter().for_each(|done| done.send(()).unwrap_or(()));
    }

    /// Returns whether to go on. With the database shut no job may ever come, so none is awaited.
    #[expect(clippy::disallowed_methods, reason = "this thread has nothing else to do")]
    fn next_jobs(&mut self, queue: &mut mpsc::Receiver<Job>, jobs: &mut Vec<Job>) -> bool {
        while self.open.is_none() && queue.is_empty() && !queue.is_closed() {
            std::thread::sleep(PAUSE_AFTER_FAILURE);
            match self.open() {
                Ok(()) => tracing::info!("the store is open again"),
                Err(error) => tracing::debug!(%error, "cannot open the store yet"),
            }
        }
        queue.blocking_recv_many(jobs, GROUP) > 0
    }

    fn write(&mut self, group: &Group) -> Result<Vec<Result<(), CommitError>>, StoreError> {
        let (db, durability) = self.open.as_mut().ok_or(StoreError::Closed)?;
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

        let (mut batch, mut undo) = (sled::Batch::default(), self.shared.undo.lock());
        for (key, row) in rows {
            let old = before.remove(&key).map_or_else(|| layout::get(db, &key), Ok)?;
            layout::replace(&mut batch, &key, old.as_ref(), row.as_ref());
            undo.iter_mut().for_each(|undo| undo.keep(&key, &old));
        }
        batch.insert(layout::LAST_VERSION, &self.version.0.to_be_bytes());
        db.apply_batch(batch)?;
        drop(undo);
        db.flush()?;
        durability.sync()?;
        Ok(outcomes)
    }
}
