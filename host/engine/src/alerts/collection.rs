//! Moving the alerts that are due into their queues, each exactly once.

use std::collections::BTreeMap;
use std::mem;

use futures_util::future::join_all;
use scef_core::meter::Alert;
use scef_store::{Commit, Expect, Key, StoreError, Stored};

use super::queue::QueueId;
use super::unstored;
use crate::{Engine, new_request_id};

/// The most tries at a queue that other hosts keep changing. What is left then is still due.
const MAX_TRIES: usize = 16;

type Alerts = Vec<(Key, Stored<Alert>)>;

impl Engine {
    /// Queues the alerts at `keys`, with one commit for each queue.
    pub(crate) async fn collect_alerts(&self, keys: Vec<Key>) -> Result<(), StoreError> {
        if keys.is_empty() {
            return Ok(());
        }
        let mut by_queue = BTreeMap::<QueueId, Alerts>::new();
        for (key, alert) in self.read_alerts(keys).await? {
            by_queue.entry(QueueId::of(&alert.value)).or_default().push((key, alert));
        }
        let collections = by_queue.into_iter().map(|(id, alerts)| self.collect_into(id, alerts));
        join_all(collections).await.into_iter().collect()
    }

    /// The alerts that are still at `keys`, in the order in which they arose.
    async fn read_alerts(&self, keys: Vec<Key>) -> Result<Alerts, StoreError> {
        let records = self.store().get_many::<Alert>(&keys).await?;
        let found = keys.into_iter().zip(records).filter_map(|(key, alert)| Some((key, alert?)));
        let mut alerts = Alerts::from_iter(found);
        alerts.sort_by_key(|(_, alert)| (alert.value.at, alert.value.percent));
        Ok(alerts)
    }

    async fn collect_into(&self, id: QueueId, mut alerts: Alerts) -> Result<(), StoreError> {
        if self.is_removed(&id.partner).await? {
            return self.drop_alerts(&id, alerts).await;
        }

        let queues = self.alert_queues();
        let callback = self.alerts_callback(&id.partner);
        for _ in 0..MAX_TRIES {
            // A second run means a conflict, which may be that another host has queued some of them.
            let mut is_first_run = true;
            let collection = queues.apply(id.clone(), new_request_id(), |queue, tx| {
                mem::take(&mut is_first_run).then(|| queue.collect(tx, &alerts, &callback))
            });
            if let Some(dropped) = collection.await.map_err(unstored)? {
                self.count_alerts("queued", alerts.len() - dropped);
                if dropped > 0 {
                    self.count_dropped(&id.partner, "too_many_alerts", dropped);
                }
                break;
            }

            alerts = self.read_alerts(alerts.into_iter().map(|(key, _)| key).collect()).await?;
            if alerts.is_empty() {
                break;
            }
        }
        Ok(())
    }

    async fn drop_alerts(&self, id: &QueueId, alerts: Alerts) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        for (key, _) in &alerts {
            commit.delete(key.clone(), Expect::Anything);
        }
        self.store().commit_unless_changed(commit).await?;
        self.count_dropped(&id.partner, "partner_removed", alerts.len());
        Ok(())
    }
}
