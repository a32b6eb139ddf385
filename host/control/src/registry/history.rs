//! Reading a policy's revisions and its history.

use scef_core::identity::PolicyName;
use scef_policy::Revision;
use scef_store::Key;
use serde::de::DeserializeOwned;

use super::Registry;
use crate::error::ControlError;
use crate::history::{HistoryEntry, history_prefix, revisions_prefix};

impl Registry {
    /// One revision of a policy, whether or not it is in force.
    pub async fn revision(&self, name: &PolicyName, number: u64) -> Result<Revision, ControlError> {
        let stored = self.store.get(&revisions_prefix(name).number(number)).await?;
        let missing = || ControlError::NotFound(format!("revision {number} of policy \"{name}\""));
        stored.map(|stored| stored.value).ok_or_else(missing)
    }

    /// Every revision that a policy has had, oldest first.
    pub async fn revisions(&self, name: &PolicyName) -> Result<Vec<Revision>, ControlError> {
        Ok(self.store.all(&revisions_prefix(name)).await?)
    }

    /// Up to `limit` revisions whose numbers are above `after`, oldest first, each with its number.
    pub async fn revisions_after(
        &self,
        name: &PolicyName,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<(u64, Revision)>, ControlError> {
        self.read_page(revisions_prefix(name), after, limit).await
    }

    /// All that has been done to a policy, oldest first.
    pub async fn history(&self, name: &PolicyName) -> Result<Vec<HistoryEntry>, ControlError> {
        Ok(self.store.all(&history_prefix(name)).await?)
    }

    /// Up to `limit` history entries whose numbers are above `after`, oldest first, each with its
    /// number. That is the version of the chain that the change made.
    pub async fn history_after(
        &self,
        name: &PolicyName,
        after: Option<u64>,
        limit: usize,
    ) -> Result<Vec<(u64, HistoryEntry)>, ControlError> {
        self.read_page(history_prefix(name), after, limit).await
    }

    /// Reads records whose keys are `prefix` and then a number.
    async fn read_page<T: DeserializeOwned>(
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
