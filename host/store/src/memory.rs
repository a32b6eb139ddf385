//! The back end that keeps nothing beyond the process.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::time::Timestamp;

use crate::{Backend, Commit, CommitError, Key, Row, Snapshot, StoreError, Version};

#[derive(Default)]
pub struct Memory(Mutex<Tables>);

#[derive(Default)]
struct Tables {
    rows: BTreeMap<Key, Row>,
    due: BTreeSet<(Timestamp, Key)>,
    version: Version,
    bytes: usize,
}

impl Memory {
    /// The size of its keys and records.
    pub fn bytes(&self) -> usize {
        self.0.lock().bytes
    }
}

#[async_trait]
impl Backend for Memory {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        Ok(self.0.lock().rows.get(key).cloned())
    }

    fn peek(&self, key: &Key) -> Option<Row> {
        self.0.lock().rows.get(key).cloned()
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let tables = self.0.lock();
        let rows = tables.rows.range::<Key, _>((prefix.start(after), Bound::Unbounded));
        let rows = rows.take_while(|(key, _)| key.as_bytes().starts_with(prefix.as_bytes()));
        Ok(rows.take(limit).map(|(key, row)| (key.clone(), row.clone())).collect())
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        Ok(self.0.lock().due.iter().take(limit).cloned().collect())
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        let mut rows = self.0.lock().rows.clone();
        rows.split_off(&Key::from_bytes(&[crate::key::LOCAL]));
        Ok(Box::new(Copied(Some(rows.into_iter().collect()))))
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        let Tables { rows, due, version, bytes } = &mut *self.0.lock();
        version.0 += 1;
        for (key, row) in commit.stage(*version, |key| Ok(rows.get(key).cloned()))? {
            let (old, size) =
                (rows.remove(&key), |row: &Row| key.as_bytes().len() + row.body.len());
            *bytes = *bytes - old.as_ref().map_or(0, size) + row.as_ref().map_or(0, size);
            if let Some(was_due) = old.and_then(|old| old.due) {
                due.remove(&(was_due, key.clone()));
            }
            if let Some(row) = row {
                due.extend(row.due.map(|at| (at, key.clone())));
                rows.insert(key, row);
            }
        }
        Ok(())
    }
}

struct Copied(Option<Vec<(Key, Row)>>);

#[async_trait]
impl Snapshot for Copied {
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError> {
        Ok(self.0.take())
    }
}
