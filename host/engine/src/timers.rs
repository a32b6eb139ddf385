//! Deadlines. Each subject is stored with the time at which it is next due, so there is nothing to
//! rebuild after a restart, and nothing here grows with the number of devices.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use scef_core::time::Timestamp;
use scef_store::{Key, StoreError, Version};
use tokio::sync::Notify;
use tracing::Instrument;

use crate::notifications::records::Kept;
use crate::owner::Owner;
use crate::{Engine, new_request_id};

/// Subjects that are woken side by side: enough to fill a group commit.
const BATCH: usize = 256;

/// The longest sleep. It finds what no step announces, such as usage that has freed.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);

/// Another host's deadlines set no alarm here, and are ours if it dies.
const LONGEST_SHARED_SLEEP: Duration = Duration::from_secs(1);
/// While another host has the due records locked.
const PAUSE_FOR_ANOTHER: Duration = Duration::from_millis(20);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// Wakes the timekeeper when a step sets a deadline that it would sleep through.
#[derive(Default)]
pub(crate) struct Alarm {
    set_for: AtomicU64,
    earlier: Notify,
}

impl Alarm {
    pub(crate) fn note(&self, due: Option<Timestamp>) {
        if due.is_some_and(|due| due.millis() < self.set_for.load(Ordering::SeqCst)) {
            self.earlier.notify_one();
        }
    }
}

impl Engine {
    /// Acts on deadlines as they come, until [`Engine::shut_down`].
    pub async fn keep_time(self) {
        let alarm = &self.0.alarm;
        let longest = if self.store().is_shared() { LONGEST_SHARED_SLEEP } else { LONGEST_SLEEP };
        while !self.0.stopping.is_cancelled() {
            // While the queue is being read, any new deadline may have been missed.
            alarm.set_for.store(u64::MAX, Ordering::SeqCst);
            let next = self.0.tasks.track_future(self.wake_due()).await.unwrap_or_else(|error| {
                tracing::error!(%error, "cannot act on deadlines");
                Some(self.clock().now() + PAUSE_AFTER_FAILURE)
            });
            let next = next.unwrap_or(Timestamp::MAX).min(self.clock().now() + longest);
            alarm.set_for.store(next.millis(), Ordering::SeqCst);
            // In a fixed order, so that a seed of the simulation replays exactly.
            tokio::select! {
                biased;
                () = self.clock().sleep_until(next) => {}
                () = alarm.earlier.notified() => {}
                () = self.0.stopping.cancelled() => {}
            }
        }
    }

    /// Returns once nothing is due and nothing is under way, with the next deadline.
    pub async fn settle(&self) -> Result<Option<Timestamp>, StoreError> {
        loop {
            self.0.tasks.wait().await;
            let next = self.wake_due().await?;
            if self.0.tasks.is_empty() && next.is_none_or(|next| next > self.clock().now()) {
                return Ok(next);
            }
        }
    }

    /// Wakes a batch of what is due. Returns when to look again, which is now if it woke anything.
    async fn wake_due(&self) -> Result<Option<Timestamp>, StoreError> {
        let now = self.clock().now();
        let next = self.store().due(1).await?.first().map(|(due, _)| *due);
        if self.0.parts.live {
            metrics::gauge!("scef_timer_lag_seconds").set(now.since(next.unwrap_or(now)));
        }
        if next.is_none_or(|next| next > now) {
            return Ok(next);
        }
        let claimed = self.store().claim_due(now, BATCH).await?;
        if claimed.is_empty() && self.store().is_shared() {
            return Ok(Some(now + PAUSE_FOR_ANOTHER));
        }
        let woken =
            join_all(claimed.into_iter().map(|(key, version)| self.wake(key, version))).await;
        woken.into_iter().collect::<Result<(), _>>().map(|()| Some(now))
    }

    /// What is due and is no subject has only outlived its use.
    async fn wake(&self, key: Key, version: Version) -> Result<(), StoreError> {
        if let Some(partner) = Kept::partner_of(&key) {
            return self.expire_abandoned(&partner, key, version).await;
        }
        let Some(owner) = Owner::from_key(&key) else {
            return self.store().remove(key, version).await;
        };
        let id = new_request_id();
        let step = self.catch_up(owner, id).instrument(tracing::info_span!("timer", %id));
        step.await.ok_or_else(|| StoreError::Io("a step that was due failed".to_owned()))
    }
}
