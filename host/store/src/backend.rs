//! The interface between [`Store`](crate::Store) and a database.

use std::num::NonZeroU8;

use async_trait::async_trait;
use scef_core::time::Timestamp;

use crate::{Commit, CommitError, Key, Row, StoreError, Version};

/// A database of rows that are ordered by key.
#[async_trait]
pub trait Backend: Send + Sync {
    /// Reads the row at `key`, if there is one.
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError>;

    /// Reads the row at each key, in the order of `keys`.
    async fn get_many(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        let mut rows = Vec::with_capacity(keys.len());
        for key in keys {
            rows.push(self.get(key).await?);
        }
        Ok(rows)
    }

    /// Returns the row at a key, if there is one and it can be read without waiting.
    fn peek(&self, _: &Key) -> Option<Row> {
        None
    }

    /// Reads up to `limit` rows whose keys start with `prefix` and come after `after`, in key
    /// order.
    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError>;

    /// Reads the first `limit` rows under `prefix` that are in a shard. The default ignores the
    /// shard, which suits a back end that no other host uses.
    async fn scan_shard(
        &self,
        prefix: &Key,
        _: Shard,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        self.scan(prefix, None, limit).await
    }

    /// The due times and keys of the `limit` rows that are due soonest.
    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError>;

    /// Returns up to `limit` rows that are due by `now`. A shared back end must not give them to
    /// another host for a while.
    async fn claim_due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Version)>, StoreError> {
        let mut claimed = Vec::new();
        for (due, key) in self.due(limit).await? {
            if due > now {
                break;
            }
            // The row may have changed since the queue was read.
            if let Some(row) = self.get(&key).await?
                && row.due.is_some_and(|due| due <= now)
            {
                claimed.push((key, row.version));
            }
        }
        Ok(claimed)
    }

    /// Runs [`Commit::stage`] on rows that nothing else changes meanwhile, and writes the result.
    async fn commit(&self, commit: Commit) -> Result<(), CommitError>;

    /// Begins a consistent read of all the portable tables.
    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError>;

    /// Whether the back end can take new work at the moment.
    fn condition(&self) -> Condition {
        Condition::Healthy
    }

    /// Whether other hosts may be using the same rows.
    fn is_shared(&self) -> bool {
        false
    }

    /// Finishes the commits that are under way, and releases the files or connections.
    async fn close(&self) {}
}

/// One host's part of a set of records. A hash of the middle of a record's key decides its shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// Which shard this is, counting from 0.
    pub index: u8,
    /// How many shards there are.
    pub count: NonZeroU8,
    /// How many bytes at the start of a key are not hashed.
    pub ignored_head: u8,
    /// How many bytes at the end of a key are not hashed.
    pub ignored_tail: u8,
}

/// The portable tables' rows as they were at one moment, in key order.
#[async_trait]
pub trait Snapshot: Send {
    /// Reads the next page of rows, or returns `None` at the end. An empty page is not the end.
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError>;
}

/// Whether a store can take new work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// The store is working normally.
    Healthy,
    /// The disk is nearly full. What is left is reserved for finishing the work that has been
    /// accepted.
    Full,
    /// The disk or the database is failing, and the store keeps trying it.
    Failing,
}
