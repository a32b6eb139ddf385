//! The back end in memory, for sandboxes and tests.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::time::Timestamp;

use crate::key::FIRST_LOCAL_TAG;
use crate::{Backend, Commit, CommitError, Key, Row, Snapshot, StoreError, Version};

/// A back end that keeps its rows in memory, and loses them when it is dropped.
#[derive(Default)]
pub struct Memory {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    rows: BTreeMap<Key, Row>,
    due: BTreeSet<(Timestamp, Key)>,
    /// The version that the last commit was given.
    version: Version,
    bytes: usize,
}

impl State {
    /// Stores or deletes a row, and updates `due` and `bytes` to match.
    fn replace(&mut self, key: Key, new: Option<Row>) {
        let key_bytes = key.as_bytes().len();
        if let Some(old) = self.rows.remove(&key) {
            self.bytes -= key_bytes + old.body.len();
            if let Some(due) = old.due {
                self.due.remove(&(due, key.clone()));
            }
        }
        if let Some(new) = new {
            self.bytes += key_bytes + new.body.len();
            if let Some(due) = new.due {
                self.due.insert((due, key.clone()));
            }
            self.rows.insert(key, new);
        }
    }
}

impl Memory {
    /// The total size of the keys and records that it holds.
    pub fn bytes(&self) -> usize {
        self.state.lock().bytes
    }
}

#[async_trait]
impl Backend for Memory {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        Ok(self.state.lock().rows.get(key).cloned())
    }

    fn peek(&self, key: &Key) -> Option<Row> {
        self.state.lock().rows.get(key).cloned()
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let state = self.state.lock();
        let rows = state.rows.range::<Key, _>((prefix.start(after), Bound::Unbounded));
        let rows = rows.take_while(|(key, _)| key.as_bytes().starts_with(prefix.as_bytes()));
        Ok(rows.take(limit).map(|(key, row)| (key.clone(), row.clone())).collect())
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        Ok(self.state.lock().due.iter().take(limit).cloned().collect())
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        let mut rows = self.state.lock().rows.clone();
        rows.split_off(&Key::from_bytes(&[FIRST_LOCAL_TAG]));
        Ok(Box::new(MemorySnapshot(Some(rows.into_iter().collect()))))
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        let mut state = self.state.lock();
        state.version.0 += 1;
        let staged = commit.stage(state.version, |key| Ok(state.rows.get(key).cloned()))?;
        for (key, row) in staged {
            state.replace(key, row);
        }
        Ok(())
    }
}

/// A copy of the rows, which is returned as one page.
struct MemorySnapshot(Option<Vec<(Key, Row)>>);

#[async_trait]
impl Snapshot for MemorySnapshot {
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError> {
        Ok(self.0.take())
    }
}
