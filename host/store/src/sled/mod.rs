//! The embedded back end.
//!
//! Everything is in one tree, since sled wastes disk on many. Reads go straight to it. Writes go
//! through one thread, which appends all the commits that are waiting to a journal in one trip to
//! the disk. Another gives them to sled afterwards, many at a time.

mod chunks;
mod collector;
mod damage;
mod disk;
mod durability;
mod files;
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
use self::snapshot::{Moment, Undo};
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
    /// `None` once closed, and from a failed write until it has been opened again.
    db: RwLock<Option<Arc<Tree>>>,
    /// Locked while a group is applied.
    undo: Mutex<Option<Undo>>,
}

impl Shared {
    fn read<T>(&self, f: impl FnOnce(&Tree) -> Result<T, StoreError>) -> Result<T, StoreError> {
        f(self.db.read().as_ref().ok_or(StoreError::Closed)?)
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

/// sled's own lock error cannot be told from any other, so this takes one that can.
fn lock(directory: &Path) -> Result<File, StoreError> {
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
        let mut lock = lock(directory)?;
        durability::write_through(directory)?;
        if rewrite::drop_blobs(directory, cache_bytes)? {
            lock = self::lock(directory)?;
            durability::write_through(directory)?;
        }
        let shared = Arc::<Shared>::default();
        let disk = Arc::new(Disk::new(directory));
        let (jobs, queue) = mpsc::channel(group::QUEUE);
        let mut writer = Writer::new(shared.clone(), directory, cache_bytes, disk.clone(), lock);
        // sled's background threads hold its file lock for a moment after the database is dropped.
        let mut tries = 0..100;
        while let Err(error) = writer.open() {
            tries.next().filter(|_| error.to_string().contains("acquire lock")).ok_or(error)?;
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        std::thread::Builder::new().name("store-writer".into()).spawn(|| writer.run(queue))?;
        Ok(Self { shared, disk, jobs })
    }
}

#[async_trait]
impl Backend for Sled {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        self.shared.read(|db| layout::get(db, key))
    }

    fn peek(&self, key: &Key) -> Option<Row> {
        self.shared.read(|db| layout::get(db, key)).ok()?
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let (start, end) = (prefix.start(after).map(Key::as_bytes), prefix.end());
        self.shared.read(|db| layout::range(db, (start, Bound::Excluded(&end)), limit))
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        self.shared.read(|db| layout::due(db, limit))
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        group::submit(&self.jobs, commit).await
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        Ok(Box::new(Moment::begin(self.shared.clone())?))
    }

    fn condition(&self) -> Condition {
        match (self.shared.db.read().is_some(), self.disk.has_room()) {
            (_, false) => Condition::Full,
            (false, _) => Condition::Failing,
            _ => Condition::Healthy,
        }
    }

    async fn close(&self) {
        group::close(&self.jobs).await;
    }
}
