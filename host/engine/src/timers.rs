//! Deadlines. Each subject is stored with the time at which it is next due, so there is nothing to
//! rebuild after a restart, and nothing here grows with the number of devices.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::future::{join, join_all};
use scef_core::refusal::Refusal;
use scef_core::time::Timestamp;
use scef_core::transaction::Transaction;
use scef_store::{Key, StoreError, Table, Version};
use tokio::sync::Notify;
use tracing::Instrument;

use crate::cause::Cause;
use crate::driver::{Driver, IdOf, Record};
use crate::notifications::records::AbandonedHeader;
use crate::subjects::Subjects;
use crate::{Engine, Error, new_request_id};

/// How many subjects are woken concurrently: enough to fill a group commit.
const BATCH: usize = 256;

/// The longest sleep. It finds what no transaction announces, such as usage that has freed.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);

/// The longest sleep on a shared store. Another host's deadlines set no alarm here, and are ours if
/// it dies.
const LONGEST_SHARED_SLEEP: Duration = Duration::from_secs(1);
/// The pause while another host has the due records locked.
const PAUSE_WHILE_LOCKED: Duration = Duration::from_millis(20);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// Wakes the timer task when a transaction sets a deadline that the task would sleep through.
#[derive(Default)]
pub(crate) struct Alarm {
    set_for: AtomicU64,
    earlier: Notify,
}

impl Alarm {
    /// Makes sure that the timer task is awake by `due`.
    pub(crate) fn schedule(&self, due: Option<Timestamp>) {
        if due.is_some_and(|due| due.millis() < self.set_for.load(Ordering::SeqCst)) {
            self.earlier.notify_one();
        }
    }
}

impl Engine {
    /// Acts on deadlines as they come, until [`Engine::shut_down`].
    pub async fn run_timers(self) {
        let alarm = &self.inner.alarm;
        let longest = if self.store().is_shared() { LONGEST_SHARED_SLEEP } else { LONGEST_SLEEP };
        while !self.inner.stopping.is_cancelled() {
            // While the queue is being read, any new deadline may have been missed.
            alarm.set_for.store(u64::MAX, Ordering::SeqCst);
            let next =
                self.inner.tasks.track_future(self.wake_due()).await.unwrap_or_else(|error| {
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
                () = self.store().alert_raised() => {}
                () = self.inner.stopping.cancelled() => {}
            }
        }
    }

    /// Returns once nothing is due and nothing is under way, with the next deadline.
    pub async fn settle(&self) -> Result<Option<Timestamp>, StoreError> {
        loop {
            self.inner.tasks.wait().await;
            let next = self.wake_due().await?;
            if self.inner.tasks.is_empty() && next.is_none_or(|next| next > self.clock().now()) {
                return Ok(next);
            }
        }
    }

    /// Wakes a batch of what is due. Returns when to look again, which is now if it woke anything.
    async fn wake_due(&self) -> Result<Option<Timestamp>, StoreError> {
        let now = self.clock().now();
        let next = self.store().due(1).await?.first().map(|(due, _)| *due);
        if self.inner.live {
            metrics::gauge!("scef_timer_lag_seconds").set(now.since(next.unwrap_or(now)));
        }
        if next.is_none_or(|next| next > now) {
            return Ok(next);
        }
        let claimed = self.store().claim_due(now, BATCH).await?;
        if claimed.is_empty() && self.store().is_shared() {
            return Ok(Some(now + PAUSE_WHILE_LOCKED));
        }

        let (alerts, others): (Vec<_>, Vec<_>) =
            claimed.into_iter().partition(|(key, _)| key.table() == Some(Table::Alert));
        let collecting = self.collect_alerts(alerts.into_iter().map(|(key, _)| key).collect());
        let waking = join_all(others.into_iter().map(|(key, version)| self.wake(key, version)));
        let (collected, woken) = join(collecting, waking).await;
        collected?;
        woken.into_iter().collect::<Result<(), _>>().map(|()| Some(now))
    }

    /// Acts on one record that is due. If it is not a subject, it has expired and is deleted.
    async fn wake(&self, key: Key, version: Version) -> Result<(), StoreError> {
        if let Some(partner) = AbandonedHeader::partner_of(&key) {
            return self.expire_abandoned(&partner, key, version).await;
        }
        match self.inner.drivers.find(&key) {
            Some(driver) => driver.wake(self, &key).await,
            None => self.store().remove(key, version).await,
        }
    }
}

/// Every transaction begins by acting on its subject's deadlines, so a timer needs no procedure.
fn no_op<S: Record>(_: &mut S, _: &mut Transaction<'_, S>) {}

impl<D: Driver> Subjects<D> {
    /// Acts on a subject's deadlines. If that needs a slow policy, it goes on in the background.
    pub(crate) async fn wake(self, id: IdOf<D>) -> Result<(), StoreError> {
        let request = new_request_id();
        let span = tracing::info_span!("timer", id = %request);
        let run = self.run_infallible(id.clone(), Cause::Deadline(request), no_op);
        match run.instrument(span.clone()).await {
            Ok(()) => Ok(()),
            Err(Error::Refused(Refusal::Overloaded)) => {
                let engine = self.engine().clone();
                let slow = engine.inner.slow.get();
                if !slow.is_some_and(|slow| slow.is_catching_up(&D::key(&id))) {
                    let run = async move { self.apply(id, request, no_op).await };
                    engine.spawn(run.instrument(span));
                }
                Ok(())
            }
            Err(error) => {
                span.in_scope(|| error.log());
                Err(StoreError::Io("a transaction that was due failed".to_owned()))
            }
        }
    }
}
