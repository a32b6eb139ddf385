//! A policy's revisions and its history, a page at a time.

use scef_core::identity::PolicyName;
use scef_policy::Revision;
use scef_store::Key;
use serde::de::DeserializeOwned;

use crate::registry::revisions_key;
use crate::{ControlError, HistoryEntry, Registry, history};

impl Registry {
    /// Up to `limit` revisions whose numbers are above `after`, oldest first, each with its number.
    pub async fn revisions_after(
        &self,
        name: &PolicyName,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<(u64, Revision)>, ControlError> {
        self.numbered(revisions_key(name), after, limit).await
    }

    /// The same for what has been done to the policy. An event's number is the chain's version.
    pub async fn history_after(
        &self,
        name: &PolicyName,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<(u64, HistoryEntry)>, ControlError> {
        self.numbered(history::key(name), after, limit).await
    }

    /// Records whose keys are `prefix` and a number.
    async fn numbered<T: DeserializeOwned>(
        &self,
        prefix: Key,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<(u64, T)>, ControlError> {
        let after = after.map(|number| prefix.clone().number(number));
        let records = self.store.scan::<T>(&prefix, after.as_ref(), limit).await?;
        let number = |key: &Key| key.as_bytes().last_chunk().copied().map_or(0, u64::from_be_bytes);
        Ok(records.into_iter().map(|(key, stored)| (number(&key), stored.value)).collect())
    }
}
