//! Something that one host at a time may do.

use scef_core::time::Timestamp;

use crate::{Commit, CommitError, Expect, Key, Store, StoreError};

/// If it is dropped without [`Store::release`], others wait until it runs out.
pub struct Lease {
    key: Key,
    /// When it runs out, and a number that tells it from any other.
    terms: (Timestamp, u64),
}

impl Store {
    /// `None` while somebody else has it.
    pub async fn lease(
        &self,
        key: &Key,
        now: Timestamp,
        until: Timestamp,
    ) -> Result<Option<Lease>, StoreError> {
        let held = self.get::<(Timestamp, u64)>(key).await?;
        if held.as_ref().is_some_and(|held| held.value.0 > now) {
            return Ok(None);
        }
        let (terms, mut commit) = ((until, rand::random()), Commit::default());
        commit.put(key.clone(), Expect::as_read(held.as_ref()), &terms, Some(until))?;
        match self.commit(commit).await {
            Ok(()) => Ok(Some(Lease { key: key.clone(), terms })),
            Err(CommitError::Store(error)) => Err(error),
            Err(_) => Ok(None),
        }
    }

    /// Does nothing if it has run out, and passed to another.
    pub async fn release(&self, Lease { key, terms }: Lease) -> Result<(), StoreError> {
        match self.get::<(Timestamp, u64)>(&key).await? {
            Some(held) if held.value == terms => self.remove(key, held.version).await,
            _ => Ok(()),
        }
    }
}
