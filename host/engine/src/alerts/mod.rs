//! Telling partners that their usage has reached a threshold.
//!
//! The commit of the packet that crosses a threshold stores an [`Alert`](scef_core::meter::Alert),
//! which is due at once. That touches nothing that devices share, so no packet waits for an alert, or
//! is refused because of one. The timers then move each alert into one of its partner's queues, in one
//! commit. From there it is a [notification](crate::notifications) like any other.

mod collection;
mod driver;
mod event;
mod queue;

use futures_util::future::try_join_all;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::Callback;
use scef_store::StoreError;
use sha2::{Digest, Sha256};

pub(crate) use self::driver::AlertQueues;
pub use self::event::AlertEvent;
use self::queue::{Queue, QueueId};
use crate::{Engine, Error, Subjects, new_request_id};

/// The resource that all of a partner's alerts belong to, in the ids and lists of notifications.
///
/// It differs between partners, since several may have the same address.
pub fn resource(partner: &PartnerId) -> ResourceId {
    ResourceId::new(hash(partner.as_str().as_bytes()))
}

/// A number that is the same on every host and in every release.
fn hash(bytes: &[u8]) -> u128 {
    Sha256::digest(bytes).iter().take(16).fold(0, |sum, byte| sum << 8 | u128::from(*byte))
}

impl Engine {
    /// Where a partner's alerts go, if anywhere.
    pub fn alerts_address(&self, partner: &PartnerId) -> Option<String> {
        self.inner.rule_source.alerts_address(partner)
    }

    /// The destination is empty if the partner has no address.
    pub(crate) fn alerts_callback(&self, partner: &PartnerId) -> Callback {
        let destination = self.alerts_address(partner).unwrap_or_default();
        Callback { destination, ..Callback::default() }
    }

    /// Ends the pauses of a partner's alerts, after its address has changed. They go to that address
    /// without this too, but only at their next attempt.
    pub async fn redirect_alerts(&self, partner: &PartnerId) -> Result<(), StoreError> {
        let callback = self.alerts_callback(partner);
        let queues = self.alert_queues();
        let redirects = self.stored_queues(partner).await?.into_iter().map(|id| {
            queues.apply(id, new_request_id(), |queue, _| queue.redirect(callback.clone()))
        });
        try_join_all(redirects).await.map(drop).map_err(unstored)
    }

    /// Deletes the alerts that wait for a partner which is being removed, so that no later partner
    /// of the same name is sent them.
    pub(crate) async fn withdraw_alerts(&self, partner: &PartnerId) -> Result<(), StoreError> {
        let queues = self.alert_queues();
        let withdrawals = self.stored_queues(partner).await?.into_iter().map(async |id| {
            loop {
                match queues.apply(id.clone(), new_request_id(), Queue::discard_some).await? {
                    0 => return Ok(()),
                    count => self.count_dropped(partner, "partner_removed", count),
                }
            }
        });
        try_join_all(withdrawals).await.map(drop).map_err(unstored)
    }

    async fn stored_queues(&self, partner: &PartnerId) -> Result<Vec<QueueId>, StoreError> {
        let ids = Vec::from_iter(QueueId::all_of(partner));
        let stored = self.alert_queues().read_many(ids.iter().collect()).await?;
        let mut found = Vec::from_iter(stored.into_values().map(|queue| queue.id));
        found.sort();
        Ok(found)
    }

    fn alert_queues(&self) -> Subjects<AlertQueues> {
        Subjects::new(self.clone(), AlertQueues)
    }

    /// Counts alerts that have been `queued` or `delivered`.
    pub(crate) fn count_alerts(&self, outcome: &'static str, count: usize) {
        if self.is_live() {
            metrics::counter!("scef_alerts_total", "outcome" => outcome).increment(count as u64);
        }
    }
}

fn unstored(error: Error) -> StoreError {
    match error {
        Error::Store(error) => error,
        Error::Refused(refusal) => StoreError::Io(format!("alerts were not stored: {refusal}")),
    }
}
