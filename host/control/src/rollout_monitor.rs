//! Comparing a rollout's answers off the request path, and noticing when its canary has failed.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use scef_policy::{Decision, Rollout};
use tokio::sync::{Notify, oneshot};

/// The number of decisions that may wait to be compared.
const QUEUE_LENGTH: usize = 4096;

const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

enum Job {
    Compare(Box<Decision>),
    /// Answered once all earlier jobs are done.
    Flush(oneshot::Sender<()>),
}

/// The handle of the thread that compares. The thread ends when this is dropped.
pub(crate) struct RolloutMonitor {
    jobs: SyncSender<Job>,
    canary_failed: Arc<Notify>,
}

impl RolloutMonitor {
    pub(crate) fn start() -> io::Result<Self> {
        let (jobs, queue) = sync_channel(QUEUE_LENGTH);
        let canary_failed = Arc::new(Notify::new());
        let monitor = Self { jobs, canary_failed: canary_failed.clone() };
        std::thread::Builder::new()
            .name("rollout".into())
            .spawn(move || compare(&queue, &canary_failed))?;
        Ok(monitor)
    }

    /// Counts a decision towards its chain's rollout, and queues it if it is to be compared.
    pub(crate) fn record(&self, decision: &Decision) {
        let Some(rollout) = decision.chain.rollout() else { return };
        if rollout.record(decision) {
            let job = Job::Compare(Box::new(decision.clone()));
            if self.jobs.try_send(job).is_err() {
                rollout.record_dropped();
            }
        }
        if decision.canary {
            notify_if_failed(&self.canary_failed, rollout);
        }
    }

    /// Waits for the decisions so far to be compared, unless the queue is full or slow.
    pub(crate) async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        drop(self.jobs.try_send(Job::Flush(done)));
        drop(tokio::time::timeout(FLUSH_TIMEOUT, flushed).await);
    }

    /// Waits until a decision has shown that a canary must be rolled back.
    pub(crate) async fn canary_failed(&self) {
        self.canary_failed.notified().await;
    }
}

fn compare(queue: &Receiver<Job>, canary_failed: &Notify) {
    scef_policy::threads::lower_priority();
    for job in queue {
        match job {
            Job::Flush(done) => drop(done.send(())),
            Job::Compare(decision) => {
                let Some(rollout) = decision.chain.rollout() else { continue };
                rollout.compare(&decision);
                notify_if_failed(canary_failed, rollout);
            }
        }
    }
}

fn notify_if_failed(canary_failed: &Notify, rollout: &Rollout) {
    if rollout.rollback_reason().is_some() {
        canary_failed.notify_one();
    }
}
