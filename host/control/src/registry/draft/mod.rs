//! A set of changes to partners and policies that takes effect whole, or not at all.

mod commit;
mod policies;
mod rollout;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use scef_cluster::ClusterLock;
use scef_core::identity::PartnerId;
use scef_policy::{LoadedPolicy, Rollout};
use scef_store::{Commit, Expect, Key, Table};

use super::Registry;
use crate::chain_record::ChainRecord;
use crate::error::ControlError;
use crate::history::ChangeNote;
use crate::partner::Partner;

/// How long a draft may keep other hosts' drafts waiting.
const CLUSTER_LOCK_TIME: Duration = Duration::from_secs(30);

/// Changes to a [`Registry`] that have not been made yet.
///
/// [`Draft::commit`] makes them all, and dropping the draft makes none.
pub struct Draft<'a> {
    /// Goes into the history with each change that is made after it is set.
    pub note: ChangeNote,
    registry: &'a Registry,
    locks: Locks<'a>,
    /// The chain's record as it was read, and what the commit expects of it.
    record: ChainRecord,
    expect: Expect,
    policies: Vec<Arc<LoadedPolicy>>,
    rollout: Option<Arc<Rollout>>,
    /// The partners that change. `None` removes one.
    partners: BTreeMap<PartnerId, Option<Arc<Partner>>>,
    /// The new revisions and history entries so far.
    commit: Commit,
}

/// What keeps other drafts from opening, on this host and on the others.
struct Locks<'a> {
    _local: tokio::sync::MutexGuard<'a, ()>,
    _cluster: Option<ClusterLock>,
}

impl Registry {
    /// Opens a draft, once any other has ended.
    pub async fn edit(&self) -> Result<Draft<'_>, ControlError> {
        let local = self.editing.lock().await;
        // This lock makes changes on two hosts queue, where they would otherwise conflict. Safety
        // does not depend on it: the chain's version keeps a stale draft from being committed.
        let key = Key::new(Table::Host).text("drafting");
        let cluster = self.cluster.lock(&self.store, key, CLUSTER_LOCK_TIME).await?;
        let locks = Locks { _local: local, _cluster: cluster };

        // The record and the chain in force must be of one version.
        let (stored, chain) = loop {
            self.refresh().await?;
            let chain = self.chain();
            let stored = self.store.get::<ChainRecord>(&ChainRecord::key()).await?;
            if stored.as_ref().is_none_or(|stored| stored.value.version == chain.version) {
                break (stored, chain);
            }
        };

        Ok(Draft {
            note: ChangeNote::default(),
            registry: self,
            locks,
            expect: Expect::as_read(stored.as_ref()),
            record: stored.map(|stored| stored.value).unwrap_or_default(),
            policies: chain.policies.clone(),
            rollout: chain.rollout().cloned(),
            partners: BTreeMap::new(),
            commit: Commit::default(),
        })
    }
}

impl Draft<'_> {
    /// A partner as the draft would leave it.
    pub fn partner(&self, id: &PartnerId) -> Option<Arc<Partner>> {
        self.partners.get(id).cloned().unwrap_or_else(|| self.registry.partner(id))
    }

    /// Adds a partner, or replaces the one with its id.
    pub fn put_partner(&mut self, partner: Partner) {
        self.partners.insert(partner.id.clone(), Some(Arc::new(partner)));
    }

    /// Removes a partner's record. Its resources are the caller's to remove.
    pub fn remove_partner(&mut self, id: PartnerId) {
        self.partners.insert(id, None);
    }
}
