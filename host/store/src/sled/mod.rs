//! The embedded back end, on sled.
//!
//! All rows are in one tree, since sled wastes disk on many. Reads go straight to that tree.
//! Commits go to the one thread of `writer`, which appends all that are waiting to a `journal` with
//! one sync. A checkpoint later moves them from the journal to sled, on another thread. Start at
//! `writer` and `database`.

mod chunks;
mod collector;
mod damage;
mod database;
mod disk;
mod durability;
mod frames;
mod inventory;
mod journal;
mod layout;
mod recovery;
mod rewrite;
mod salvage;
mod snapshot;
mod summary;
mod tree;
mod watermark;
mod writer;

use std::fs::{self, File, TryLockError};
use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::{Mutex, RwLock};
use scef_core::time::Timestamp;
use tokio::sync::mpsc;

pub use self::damage::Damage;
use self::disk::Disk;
pub use self::disk::check_free_space;
pub use self::salvage::{Rebuilt, rebuild, swap_directories};
use self::snapshot::{SledSnapshot, UndoLog};
use self::tree::Tree;
use self::writer::Writer;
use crate::group::{self, Job};
use crate::{Backend, Commit, CommitError, Condition, Key, Row, Snapshot, StoreError};

pub(crate) struct Sled {
    shared: Arc<Shared>,
    disk: Arc<Disk>,
    jobs: mpsc::Sender<Job>,
}

/// What the writer shares with readers.
#[derive(Default)]
struct Shared {
    /// `None` once the store is closed, and from a failed write until it has been opened again.
    tree: RwLock<Option<Arc<Tree>>>,
    /// `Some` while a snapshot is being read. The writer holds this lock while it applies a group.
    undo_log: Mutex<Option<UndoLog>>,
}

impl Shared {
    /// Makes the snapshot that is being read fail, if there is one.
    fn invalidate_snapshot(&self) {
        let mut undo_log = self.undo_log.lock();
        if let Some(undo_log) = &mut *undo_log {
            undo_log.invalidate();
        }
    }

    fn read<T>(&self, read: impl FnOnce(&Tree) -> Result<T, StoreError>) -> Result<T, StoreError> {
        let tree = self.tree.read();
        read(tree.as_ref().ok_or(StoreError::Closed)?)
    }
}

impl From<sled::Error> for StoreError {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            other => Self::Io(other.to_string()),
        }
    }
}

/// Takes a lock file of our own, since sled's locking error cannot be told from its other errors.
fn lock_directory(directory: &Path) -> Result<File, StoreError> {
    let lock = File::create(directory.join("lock"))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked(directory.display().to_string())),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

impl Sled {
    pub(crate) async fn open(directory: &Path, cache_bytes: u64) -> Result<Self, StoreError> {
        fs::create_dir_all(directory)?;
        let mut lock = lock_directory(directory)?;
        durability::write_through(directory)?;
        if rewrite::drop_blobs(directory, cache_bytes)? {
            // The directory has been replaced by a new one.
            lock = lock_directory(directory)?;
            durability::write_through(directory)?;
        }

        let shared = Arc::<Shared>::default();
        let disk = Arc::new(Disk::new(directory));
        let (jobs, queue) = mpsc::channel(group::QUEUE_CAPACITY);
        let mut writer = Writer::new(shared.clone(), directory, cache_bytes, disk.clone(), lock);
        // sled's background threads hold its file lock for a moment after the database is dropped.
        let mut retries_left = 100;
        while let Err(error) = writer.open() {
            if retries_left == 0 || !error.to_string().contains("acquire lock") {
                return Err(error);
            }
            retries_left -= 1;
            tokio::time::sleep(Duration::from_millis(20)).await;
        }

        std::thread::Builder::new().name("store-writer".into()).spawn(|| writer.run(queue))?;
        Ok(Self { shared, disk, jobs })
    }
}

#[async_trait]
impl Backend for Sled {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        self.shared.read(|tree| layout::get(tree, key))
    }

    fn peek(&self, key: &Key) -> Option<Row> {
        self.shared.read(|tree| layout::get(tree, key)).ok()?
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let start = prefix.start(after).map(Key::as_bytes);
        let end = prefix.end();
        self.shared.read(|tree| layout::range(tree, (start, Bound::Excluded(&end)), limit))
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        self.shared.read(|tree| layout::due(tree, limit))
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        group::submit(&self.jobs, commit).await
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        Ok(Box::new(SledSnapshot::begin(self.shared.clone())?))
    }

    fn condition(&self) -> Condition {
        let tree = self.shared.tree.read();
        if !self.disk.has_room() {
            Condition::Full
        } else if tree.is_none() {
            Condition::Failing
        } else {
            Condition::Healthy
        }
    }

    async fn close(&self) {
        group::close(&self.jobs).await;
    }
}
