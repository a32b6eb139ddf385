//! Group commit: the commits that are waiting share one trip to the disk.

use std::collections::HashMap;
use std::time::Instant;

use tokio::sync::{mpsc, oneshot};

use crate::{Commit, CommitError, Key, Row, StoreError, Version};

/// Commits that may wait for the writer. Beyond it their callers wait, and admission fills up.
pub(crate) const QUEUE: usize = 4096;
/// Commits to a trip to the disk. Throughput has levelled off by here.
pub(crate) const GROUP: usize = 256;

pub(crate) enum Job {
    Commit(Commit, oneshot::Sender<Result<(), CommitError>>),
    Close(oneshot::Sender<()>),
}

pub(crate) async fn submit(jobs: &mpsc::Sender<Job>, commit: Commit) -> Result<(), CommitError> {
    let (done, outcome) = oneshot::channel();
    jobs.send(Job::Commit(commit, done)).await.map_err(|_| StoreError::Closed)?;
    outcome.await.map_err(|_| StoreError::Closed)?
}

pub(crate) async fn close(jobs: &mpsc::Sender<Job>) {
    let (done, closed) = oneshot::channel();
    if jobs.send(Job::Close(done)).await.is_ok() {
        let _ = closed.await;
    }
}

pub(crate) struct Group {
    pub commits: Vec<Commit>,
    callers: Vec<oneshot::Sender<Result<(), CommitError>>>,
    began: Instant,
}

/// What each of a group's commits came to, and the rows that they leave together.
pub(crate) struct Staged {
    pub outcomes: Vec<Result<(), CommitError>>,
    pub rows: HashMap<Key, Option<Row>>,
}

impl Group {
    /// A request to close stops the queue, and joins `closers`.
    pub(crate) fn gather(
        jobs: &mut Vec<Job>,
        queue: &mut mpsc::Receiver<Job>,
        closers: &mut Vec<oneshot::Sender<()>>,
    ) -> Self {
        let mut group = Self { commits: Vec::new(), callers: Vec::new(), began: Instant::now() };
        for job in jobs.drain(..) {
            match job {
                Job::Commit(commit, done) => {
                    group.commits.push(commit);
                    group.callers.push(done);
                }
                Job::Close(done) => {
                    queue.close();
                    closers.push(done);
                }
            }
        }
        metrics::gauge!("scef_queue_length", "queue" => "store").set(queue.len() as f64);
        group
    }

    /// Each commit on top of those before it.
    pub(crate) fn stage(
        &self,
        mut version: impl FnMut() -> Version,
        mut read: impl FnMut(&Key) -> Result<Option<Row>, StoreError>,
    ) -> Staged {
        let mut rows = HashMap::<Key, Option<Row>>::new();
        let mut stage = |commit: &Commit| {
            let staged = commit
                .stage(version(), |key| rows.get(key).cloned().map_or_else(|| read(key), Ok))?;
            rows.extend(staged);
            Ok(())
        };
        let outcomes = self.commits.iter().map(&mut stage).collect();
        Staged { outcomes, rows }
    }

    /// Refusals wait for the write too: one may rest on a charge that a failed write never made.
    pub(crate) fn answer(self, written: Result<Vec<Result<(), CommitError>>, StoreError>) {
        let outcome = if written.is_ok() { "written" } else { "failed" };
        metrics::counter!("scef_store_commits_total", "outcome" => outcome)
            .increment(self.commits.len() as u64);
        metrics::histogram!("scef_store_write_seconds").record(self.began.elapsed());
        let outcomes = written.unwrap_or_else(|error| vec![Err(error.into()); self.callers.len()]);
        for (caller, outcome) in self.callers.into_iter().zip(outcomes) {
            let _ = caller.send(outcome);
        }
    }
}
