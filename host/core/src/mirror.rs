//! Keeping another node's copy of our state correct, when its answers can be lost.
//!
//! Whatever a request is about to change is first stored as unconfirmed, and a clear answer
//! confirms it. Without one, the partner is told that the request failed. Our state, which has not
//! changed, is then sent again in a *repair* until the node confirms it. A crash is handled as one
//! more lost answer.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::lease::Lease;
use crate::refusal::Refusal;
use crate::retry::Retry;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

const MAX_UNCONFIRMED: usize = 4096;
const REPAIR_BATCH: usize = 64;
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Tracks which parts of another node's copy may differ from our state. A `K` names one such part.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mirror<K: Ord> {
    #[serde(rename = "doubtful")]
    unconfirmed: BTreeSet<K>,
    #[serde(rename = "errand")]
    retry: Retry,
}

/// A request that the other node has yet to answer. A mirror has at most one at a time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PendingUpdate<K> {
    lease: Lease,
    keys: BTreeSet<K>,
    /// The keys that were already unconfirmed when the request began.
    unconfirmed_before: BTreeSet<K>,
}

impl<K> PendingUpdate<K> {
    /// The lease that the request is made under.
    pub fn lease(&self) -> Lease {
        self.lease
    }

    /// What the request is about.
    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.keys.iter()
    }
}

/// What is known of one key after a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RemoteState {
    /// The node holds what we hold.
    Agreed,
    /// The node holds what it held before, and so do we.
    Untouched,
    /// The request may or may not have taken effect.
    Unknown,
}

impl<K: Ord + Clone> Mirror<K> {
    /// The keys under which the node may hold something other than what we hold.
    pub(crate) fn unconfirmed(&self) -> &BTreeSet<K> {
        &self.unconfirmed
    }

    /// Makes a repair send `key` to the node.
    pub(crate) fn mark_unconfirmed(&mut self, key: K) {
        self.unconfirmed.insert(key);
    }

    /// Records that the other node has changed by itself. An answer that is on its way may be out
    /// of date, and will not be [accepted](Self::accept_answer).
    pub(crate) fn invalidate_pending(&mut self, tx: &Transaction<'_, impl Subject>) {
        if !self.unconfirmed.is_empty() {
            self.retry.failed(tx, LONGEST_PAUSE);
        }
    }

    /// Starts the update for a partner's request, which need not wait out the pause between
    /// repairs.
    pub(crate) fn begin(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        keys: BTreeSet<K>,
    ) -> Result<PendingUpdate<K>, Refusal> {
        if self.unconfirmed.union(&keys).count() > MAX_UNCONFIRMED {
            return Err(Refusal::Full {
                what: "changes that the network has not confirmed",
                limit: MAX_UNCONFIRMED,
            });
        }
        self.retry.resume();
        self.start_update(tx, keys).ok_or(Refusal::Busy)
    }

    /// Starts the update for a repair, if one is needed and may start now.
    pub(crate) fn repair(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
    ) -> Option<PendingUpdate<K>> {
        if self.unconfirmed.is_empty() {
            self.retry.succeeded();
            return None;
        }
        self.start_update(tx, self.unconfirmed.iter().take(REPAIR_BATCH).cloned().collect())
    }

    fn start_update(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        keys: BTreeSet<K>,
    ) -> Option<PendingUpdate<K>> {
        let lease = self.retry.start(tx, tx.settings.network_timeout)?;
        let unconfirmed_before = self.unconfirmed.intersection(&keys).cloned().collect();
        self.unconfirmed.extend(keys.iter().cloned());
        Some(PendingUpdate { lease, keys, unconfirmed_before })
    }

    /// Returns whether the answer to `update` came in time to be acted on. If not, its keys become
    /// unconfirmed: others may have written since, and the order in which the node saw the requests
    /// is unknown.
    pub(crate) fn accept_answer(&mut self, update: &PendingUpdate<K>) -> bool {
        let is_current = self.retry.holds(update.lease);
        if !is_current {
            self.unconfirmed.extend(update.keys.iter().cloned());
        }
        is_current
    }

    /// Ends an update whose answer was [accepted](Self::accept_answer).
    pub(crate) fn finish(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        update: &PendingUpdate<K>,
        remote_state: impl Fn(&K) -> RemoteState,
    ) {
        for key in &update.keys {
            match remote_state(key) {
                RemoteState::Untouched if update.unconfirmed_before.contains(key) => {}
                RemoteState::Agreed | RemoteState::Untouched => drop(self.unconfirmed.remove(key)),
                RemoteState::Unknown => {}
            }
        }
        if self.unconfirmed.is_disjoint(&update.keys) {
            self.retry.succeeded();
        } else {
            self.retry.failed(tx, LONGEST_PAUSE);
        }
    }

    /// When a repair may next be needed.
    pub(crate) fn due(&self) -> Option<Timestamp> {
        self.retry.due()
    }
}
