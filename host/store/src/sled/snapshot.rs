//! Reading a consistent snapshot while commits go on, which sled cannot do by itself.
//!
//! The reader goes through the keys in order. Before the writer changes a row that the reader has
//! yet to reach, it saves the old row in an undo log.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use async_trait::async_trait;

use super::{Shared, layout};
use crate::key::FIRST_LOCAL_TAG;
use crate::{Key, Row, Snapshot, StoreError, Table};

const PAGE_ROWS: usize = 256;
/// When the undo log grows past this size, the snapshot fails, and the host goes on.
const MAX_UNDO_BYTES: usize = 256 << 20;

#[derive(Default)]
pub(super) struct UndoLog {
    /// The last key that the snapshot has read.
    last_read: Option<Key>,
    /// The rows as they were when the snapshot began, with `None` for those that did not exist.
    rows: BTreeMap<Key, Option<Row>>,
    bytes: usize,
}

fn entry_size(key: &Key, row: &Option<Row>) -> usize {
    128 + key.as_bytes().len() + row.as_ref().map_or(0, |row| row.body.len())
}

impl UndoLog {
    /// Makes the snapshot fail. It is for when rows may change without being saved here.
    pub(super) fn invalidate(&mut self) {
        self.bytes = usize::MAX;
    }

    /// Saves a row that is about to change, if the snapshot still needs it.
    pub(super) fn save(&mut self, key: &Key, old: &Option<Row>) {
        let is_ahead = self.last_read.as_ref().is_none_or(|last_read| key > last_read);
        if is_ahead
            && key.table().is_some_and(Table::is_portable)
            && self.bytes <= MAX_UNDO_BYTES
            && !self.rows.contains_key(key)
        {
            self.bytes += entry_size(key, old);
            self.rows.insert(key.clone(), old.clone());
        }
    }
}

pub(super) struct SledSnapshot {
    shared: Arc<Shared>,
    is_finished: bool,
}

impl SledSnapshot {
    pub(super) fn begin(shared: Arc<Shared>) -> Result<Self, StoreError> {
        let mut undo_log = shared.undo_log.lock();
        if undo_log.is_some() {
            return Err(StoreError::Busy);
        }
        *undo_log = Some(UndoLog::default());
        drop(undo_log);

        Ok(Self { shared, is_finished: false })
    }

    fn read_page(&mut self) -> Result<Vec<(Key, Row)>, StoreError> {
        let mut undo = self.shared.undo_log.lock();
        let Some(undo) = undo.as_mut().filter(|undo| undo.bytes <= MAX_UNDO_BYTES) else {
            let reason = "the store was opened again, or records change faster than this backup is being read";
            return Err(StoreError::Io(reason.to_owned()));
        };

        let start =
            undo.last_read.as_ref().map_or(Bound::Unbounded, |key| Bound::Excluded(key.as_bytes()));
        let range = (start, Bound::Excluded(&[FIRST_LOCAL_TAG][..]));
        let current = self.shared.read(|tree| layout::range(tree, range, PAGE_ROWS))?;
        undo.last_read = current.get(PAGE_ROWS - 1).map(|(key, _)| key.clone());
        self.is_finished = undo.last_read.is_none();

        // Undo the changes that have been made within this page since the snapshot began.
        let mut rows = BTreeMap::from_iter(current);
        while let Some(entry) = undo.rows.first_entry()
            && undo.last_read.as_ref().is_none_or(|last_read| entry.key() <= last_read)
        {
            let (key, old) = entry.remove_entry();
            undo.bytes -= entry_size(&key, &old);
            match old {
                Some(old) => rows.insert(key, old),
                None => rows.remove(&key),
            };
        }
        Ok(rows.into_iter().collect())
    }
}

#[async_trait]
impl Snapshot for SledSnapshot {
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError> {
        tokio::task::yield_now().await;
        if self.is_finished {
            return Ok(None);
        }
        self.read_page().map(Some)
    }
}

impl Drop for SledSnapshot {
    fn drop(&mut self) {
        self.shared.undo_log.lock().take();
    }
}
