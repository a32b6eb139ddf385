//! Keeps slow policies off the threads that serve other partners.
//!
//! A question is normally answered on the thread that runs its transaction, within a small budget.
//! If a call goes over that, or the partner's policies have recently been slow, the question is
//! deferred. The transaction's run is thrown away, a thread of low priority answers the question,
//! and the transaction runs again with the answer at hand. Meanwhile it holds neither a serving
//! thread nor its subject's lock.
//!
//! Sandboxes and simulations have none of this. They answer every question at once, and so repeat
//! exactly.

mod account;
mod deferral;
mod demand;
mod offload;
mod places;
#[cfg(test)]
mod tests;
mod workers;

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use scef_core::identity::PartnerId;
use scef_policy::threads;
use tokio::sync::Semaphore;

pub(crate) use self::account::Account;
pub(crate) use self::deferral::{Answers, Deferral, Deferred};
pub use self::offload::Shedding;
use self::places::Places;
use self::workers::Workers;
use crate::Engine;
use crate::locks::KeyLocks;

/// The most requests that wait for slow policies, and the most that wait behind those for the same
/// device. Together they are half of what one Diameter peer may have open.
const MAX_WAITING: usize = 1024;

/// The threads for slow policies, with the queues and accounts that share them out.
pub(crate) struct SlowPolicies {
    accounts: RwLock<HashMap<PartnerId, Arc<Account>>>,
    workers: Workers,
    places: Places,
    /// Keeps a device's requests from the network in order while one of them is deferred.
    peer_queues: KeyLocks,
    /// One permit for each request that waits in such a queue behind another.
    followers: Arc<Semaphore>,
    /// Transactions on one subject would all defer the same questions about its earlier packets, so
    /// they do it one at a time.
    backlog_queues: KeyLocks,
}

/// What one partner's policies have cost this host.
pub struct PolicyTime {
    /// The partner whose live traffic the policies evaluated.
    pub partner: PartnerId,
    /// Processor time, since the host started.
    pub total: Duration,
    /// Whether its questions now go straight to the threads for slow policies.
    pub slow: bool,
}

impl SlowPolicies {
    pub(crate) fn account(&self, partner: &PartnerId) -> Arc<Account> {
        let existing = self.accounts.read().get(partner).cloned();
        existing
            .unwrap_or_else(|| self.accounts.write().entry(partner.clone()).or_default().clone())
    }

    /// Counts a transaction that a serving thread has evaluated, as a sign that the host is in
    /// demand.
    pub(crate) fn count_fast_transaction(&self) {
        self.workers.count_fast_transaction();
    }

    pub(crate) fn forget(&self, partner: &PartnerId) {
        self.accounts.write().remove(partner);
    }
}

impl Engine {
    /// Starts the threads for slow policies. Without them, every policy runs on its transaction's
    /// thread.
    pub fn isolate_slow_policies(&self) -> io::Result<()> {
        let slow = SlowPolicies {
            accounts: RwLock::default(),
            workers: Workers::start(threads::for_slow_policies(), threads::cores())?,
            places: Places::new((self.inner.overload.max_requests / 2).min(MAX_WAITING)),
            peer_queues: KeyLocks::default(),
            followers: Arc::new(Semaphore::new(MAX_WAITING)),
            backlog_queues: KeyLocks::default(),
        };
        self.inner.slow.get_or_init(|| slow);
        Ok(())
    }

    /// The policy time of each partner whose traffic has been evaluated.
    pub fn policy_time(&self) -> Vec<PolicyTime> {
        let Some(slow) = self.inner.slow.get() else { return Vec::new() };
        let now = self.clock().now();
        let mut accounts = slow.accounts.write();
        // Another host may have removed the partner.
        accounts.retain(|partner, _| self.inner.rule_source.rules(partner).is_some());
        let describe = |(partner, account): (&PartnerId, &Arc<Account>)| PolicyTime {
            partner: partner.clone(),
            total: account.total(),
            slow: account.is_slow(now),
        };
        accounts.iter().map(describe).collect()
    }

    /// How many jobs wait for one of the threads for slow policies.
    pub fn waiting_for_policies(&self) -> usize {
        self.inner.slow.get().map_or(0, |slow| slow.workers.waiting())
    }
}
