//! Watching a rollout, off the request path: comparing answers, and withdrawing a bad canary.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use scef_policy::{Decision, Rollout};
use tokio::sync::{Notify, oneshot};

use crate::{ChangeNote, ControlError, Registry};

/// Decisions that may wait to be compared.
const QUEUE: usize = 4096;

enum Job {
    Compare(Box<Decision>),
    Mark(oneshot::Sender<()>),
}

/// Its thread ends when it is dropped.
pub(crate) struct RolloutMonitor {
    jobs: SyncSender<Job>,
    alarm: Arc<Notify>,
}

impl RolloutMonitor {
    pub(crate) fn start() -> io::Result<Self> {
        let ((jobs, queue), alarm) = (sync_channel(QUEUE), Arc::new(Notify::new()));
        let bell = alarm.clone();
        std::thread::Builder::new().name("rollout".into()).spawn(move || {
            scef_policy::threads::lower_priority();
            for job in queue {
                match job {
                    Job::Mark(reached) => drop(reached.send(())),
                    Job::Compare(decision) => {
                        let Some(trial) = decision.chain.rollout() else { continue };
                        trial.compare(&decision);
                        ring_if_failed(&bell, trial);
                    }
                }
            }
        })?;
        Ok(Self { jobs, alarm })
    }

    pub(crate) fn note(&self, decision: &Decision) {
        let Some(trial) = decision.chain.rollout() else { return };
        if trial.record(decision)
            && self.jobs.try_send(Job::Compare(Box::new(decision.clone()))).is_err()
        {
            trial.record_dropped();
        }
        if decision.canary {
            ring_if_failed(&self.alarm, trial);
        }
    }
}

fn ring_if_failed(alarm: &Notify, trial: &Rollout) {
    if trial.rollback_reason().is_some() {
        alarm.notify_one();
    }
}

impl Registry {
    /// Waits for the decisions so far to be compared, unless the queue is full or slow.
    pub async fn flush_comparisons(&self) {
        let (mark, reached) = oneshot::channel();
        drop(self.watch.jobs.try_send(Job::Mark(mark)));
        drop(tokio::time::timeout(Duration::from_secs(5), reached).await);
    }

    /// Runs for as long as the host does. After a failure, the canary's next decision rings again.
    pub async fn withdraw_failed_canaries(self: Arc<Self>) {
        loop {
            self.watch.alarm.notified().await;
            if let Err(error) = self.withdraw_failed_canary().await {
                tracing::error!(%error, "cannot roll a failed canary back");
            }
        }
    }

    async fn withdraw_failed_canary(&self) -> Result<(), ControlError> {
        let (mut draft, chain) = (self.edit().await?, self.chain());
        let Some((trial, reason)) =
            chain.rollout().and_then(|it| Some((it, it.rollback_reason()?)))
        else {
            return Ok(());
        };
        let policy = &trial.candidate.revision.name;
        draft.note = ChangeNote { author: Some("scef".into()), reason: Some(reason.clone()) };
        draft.withdraw(policy)?;
        draft.commit().await?;
        tracing::warn!(%policy, reason, "rolled a canary back");
        metrics::counter!("scef_canary_rollbacks_total").increment(1);
        Ok(())
    }
}
