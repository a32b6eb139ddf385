//! Keeping another node's copy of our state true, when its answers can be lost.
//!
//! Whatever a request is about to change is first written down as doubtful. A clear answer removes
//! the doubt. Without one, the partner is told that the request failed, and our state, which has not
//! changed, is sent again until the node confirms it. A crash is just one more lost answer.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::lease::Lease;
use crate::refusal::Refusal;
use crate::retry::Retry;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

const MAX_DOUBTS: usize = 4096;
const REPAIR_BATCH: usize = 64;
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// `K` names one thing that the other node holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mirror<K: Ord> {
    doubtful: BTreeSet<K>,
    #[serde(rename = "errand")]
    retry: Retry,
}

/// The right to make the one request that may be out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PendingUpdate<K> {
    lease: Lease,
    keys: BTreeSet<K>,
    /// Those of the keys that were in doubt already.
    doubted_before: BTreeSet<K>,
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
    Unknown,
}

impl<K: Ord + Clone> Mirror<K> {
    pub(crate) fn doubtful(&self) -> &BTreeSet<K> {
        &self.doubtful
    }

    pub(crate) fn doubt(&mut self, key: K) {
        self.doubtful.insert(key);
    }

    /// The other node has changed by itself, so an answer that is on its way may be out of date.
    /// It will not count as [in time](Self::in_time).
    pub(crate) fn overtake(&mut self, tx: &Transaction<'_, impl Subject>) {
        if !self.doubtful.is_empty() {
            self.retry.failed(tx, LONGEST_PAUSE);
        }
    }

    /// Before a partner's request, which need not sit out a repair's pause.
    pub(crate) fn begin(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        keys: BTreeSet<K>,
    ) -> Result<PendingUpdate<K>, Refusal> {
        if self.doubtful.union(&keys).count() > MAX_DOUBTS {
            return Err(Refusal::Full {
                what: "changes that the network has not confirmed",
                limit: MAX_DOUBTS,
            });
        }
        self.retry.resume();
        self.ticket(tx, keys).ok_or(Refusal::Busy)
    }

    /// Before a repair, if one is called for.
    pub(crate) fn repair(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
    ) -> Option<PendingUpdate<K>> {
        if self.doubtful.is_empty() {
            self.retry.succeeded();
            return None;
        }
        self.ticket(tx, self.doubtful.iter().take(REPAIR_BATCH).cloned().collect())
    }

    fn ticket(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        keys: BTreeSet<K>,
    ) -> Option<PendingUpdate<K>> {
        let lease = self.retry.start(tx, tx.settings.network_timeout)?;
        let doubted_before = self.doubtful.intersection(&keys).cloned().collect();
        self.doubtful.extend(keys.iter().cloned());
        Some(PendingUpdate { lease, keys, doubted_before })
    }

    /// Whether the answer came in time to be acted on. If not, others may have written since, and
    /// nobody knows in which order the node saw it all.
    pub(crate) fn in_time(&mut self, ticket: &PendingUpdate<K>) -> bool {
        let in_time = self.retry.holds(ticket.lease);
        if !in_time {
            self.doubtful.extend(ticket.keys.iter().cloned());
        }
        in_time
    }

    /// After an answer that came [in time](Self::in_time).
    pub(crate) fn finish(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        ticket: &PendingUpdate<K>,
        known: impl Fn(&K) -> RemoteState,
    ) {
        for key in &ticket.keys {
            match known(key) {
                RemoteState::Untouched if ticket.doubted_before.contains(key) => {}
                RemoteState::Agreed | RemoteState::Untouched => drop(self.doubtful.remove(key)),
                RemoteState::Unknown => {}
            }
        }
        match self.doubtful.is_disjoint(&ticket.keys) {
            true => self.retry.succeeded(),
            false => self.retry.failed(tx, LONGEST_PAUSE),
        }
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        self.retry.due()
    }
}
