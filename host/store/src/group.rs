//! Group commit: all the commits that are waiting are written together, with one sync.

use std::collections::HashMap;
use std::time::Instant;

use tokio::sync::{mpsc, oneshot};

use crate::{Commit, CommitError, Key, Row, StoreError, Version};

/// How many commits may be queued for the writer. Beyond that their callers wait, and so the
/// engine's admission fills up.
pub(crate) const QUEUE_CAPACITY: usize = 4096;
/// The most commits in one group. Throughput has levelled off by this size.
pub(crate) const MAX_GROUP_SIZE: usize = 256;

/// The result of each commit of a group, in order.
pub(crate) type Outcomes = Vec<Result<(), CommitError>>;

/// A request to a back end's writer, with the channel for its answer.
pub(crate) enum Job {
    Commit(Commit, oneshot::Sender<Result<(), CommitError>>),
    Close(oneshot::Sender<()>),
}

/// Queues a commit for the writer, and waits for its outcome.
pub(crate) async fn submit(jobs: &mpsc::Sender<Job>, commit: Commit) -> Result<(), CommitError> {
    let (done, outcome) = oneshot::channel();
    jobs.send(Job::Commit(commit, done)).await.map_err(|_| StoreError::Closed)?;
    outcome.await.map_err(|_| StoreError::Closed)?
}

/// Asks the writer to stop, and waits until it has.
pub(crate) async fn close(jobs: &mpsc::Sender<Job>) {
    let (done, closed) = oneshot::channel();
    if jobs.send(Job::Close(done)).await.is_ok() {
        let _ = closed.await;
    }
}

/// The callers of [`close`] that are waiting for the writer to stop.
#[derive(Default)]
pub(crate) struct CloseWaiters(Vec<oneshot::Sender<()>>);

impl CloseWaiters {
    pub(crate) fn notify(self) {
        for waiter in self.0 {
            let _ = waiter.send(());
        }
    }
}

/// Commits that are written together.
pub(crate) struct Group {
    pub commits: Vec<Commit>,
    callers: Vec<oneshot::Sender<Result<(), CommitError>>>,
    started_at: Instant,
}

/// The outcomes of a group's commits, and the rows that the successful ones write.
pub(crate) struct StagedGroup {
    pub outcomes: Outcomes,
    pub rows: HashMap<Key, Option<Row>>,
}

impl Group {
    /// Takes the commits from `jobs`. A request to close closes `queue`, and joins `close_waiters`.
    pub(crate) fn from_jobs(
        jobs: &mut Vec<Job>,
        queue: &mut mpsc::Receiver<Job>,
        close_waiters: &mut CloseWaiters,
    ) -> Self {
        let mut group =
            Self { commits: Vec::new(), callers: Vec::new(), started_at: Instant::now() };
        for job in jobs.drain(..) {
            match job {
                Job::Commit(commit, done) => {
                    group.commits.push(commit);
                    group.callers.push(done);
                }
                Job::Close(done) => {
                    queue.close();
                    close_waiters.0.push(done);
                }
            }
        }
        metrics::gauge!("scef_queue_length", "queue" => "store").set(queue.len() as f64);
        group
    }

    /// Stages the commits in order. Each sees the rows that the earlier ones write.
    pub(crate) fn stage(
        &self,
        mut next_version: impl FnMut() -> Version,
        mut read: impl FnMut(&Key) -> Result<Option<Row>, StoreError>,
    ) -> StagedGroup {
        let mut rows = HashMap::<Key, Option<Row>>::new();
        let mut outcomes = Vec::with_capacity(self.commits.len());
        for commit in &self.commits {
            let read_latest = |key: &Key| match rows.get(key) {
                Some(row) => Ok(row.clone()),
                None => read(key),
            };
            let staged = commit.stage(next_version(), read_latest);
            outcomes.push(staged.map(|staged| rows.extend(staged)));
        }
        StagedGroup { outcomes, rows }
    }

    /// Gives each caller its outcome, or gives them all the error of a failed write.
    ///
    /// Even a refused commit waits until here, since its refusal may rest on an earlier commit's
    /// charge that then fails to be written.
    pub(crate) fn answer(self, written: Result<Outcomes, StoreError>) {
        let label = if written.is_ok() { "written" } else { "failed" };
        metrics::counter!("scef_store_commits_total", "outcome" => label)
            .increment(self.commits.len() as u64);
        metrics::histogram!("scef_store_write_seconds").record(self.started_at.elapsed());

        let outcomes = written.unwrap_or_else(|error| vec![Err(error.into()); self.callers.len()]);
        for (caller, outcome) in self.callers.into_iter().zip(outcomes) {
            let _ = caller.send(outcome);
        }
    }
}
