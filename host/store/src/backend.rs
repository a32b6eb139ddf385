//! What a database must offer.

use std::num::NonZeroU8;

use async_trait::async_trait;
use scef_core::time::Timestamp;

use crate::{Commit, CommitError, Key, Row, StoreError, Version};

/// Ordered rows. The methods mean what [`Store`](crate::Store)'s of the same names do.
#[async_trait]
pub trait Backend: Send + Sync {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError>;

    async fn get_many(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        let mut rows = Vec::with_capacity(keys.len());
        for key in keys {
            rows.push(self.get(key).await?);
        }
        Ok(rows)
    }

    /// The row, if there is one and it can be had without waiting.
    fn peek(&self, _: &Key) -> Option<Row> {
        None
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError>;

    /// A back end that no other host uses has nobody to leave rows to.
    async fn scan_shard(
        &self,
        prefix: &Key,
        _: Shard,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        self.scan(prefix, None, limit).await
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError>;

    async fn claim_due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Version)>, StoreError> {
        let mut claimed = Vec::new();
        for (_, key) in self.due(limit).await?.into_iter().take_while(|(due, _)| *due <= now) {
            let row = self.get(&key).await?.filter(|row| row.due.is_some_and(|due| due <= now));
            claimed.extend(row.map(|row| (key, row.version)));
        }
        Ok(claimed)
    }

    /// Runs [`Commit::stage`] on rows that nothing else changes meanwhile, and writes the result.
    async fn commit(&self, commit: Commit) -> Result<(), CommitError>;

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError>;

    fn condition(&self) -> Condition {
        Condition::Healthy
    }

    fn is_shared(&self) -> bool {
        false
    }

    async fn close(&self) {}
}

/// One host's part of some records, which a hash of the middle of their keys divides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// Which part, from 0.
    pub index: u8,
    /// How many parts there are.
    pub count: NonZeroU8,
    /// The bytes at the start of a key that are not hashed.
    pub ignored_head: u8,
    /// The same, at its end.
    pub ignored_tail: u8,
}

/// The portable tables' rows as they were at one moment, in key order.
#[async_trait]
pub trait Snapshot: Send {
    /// `None` at the end. A page before that may be empty.
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Healthy,
    /// The disk that is left is for finishing what has been accepted.
    Full,
    /// It cannot be written, and is being tried again.
    Failing,
}
