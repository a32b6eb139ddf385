//! The log's queue, and the thread that writes it out.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use scef_policy::{Decision, Document};
use scef_store::Store;
use tokio::sync::{mpsc, oneshot};

use super::cursor::Cursor;
use super::entry::Entry;
use super::files::FileVolumes;
use super::lines::Volumes;
use super::search::{Filter, search};
use super::settings::Settings;
use super::stored::StoreVolumes;
use crate::blocking::blocking;
use crate::error::ControlError;

/// The number of transactions whose decisions may wait to be written. At full speed, that is some
/// tenths of a second.
const QUEUE_LENGTH: usize = 8192;

/// How long the writer lets decisions gather between batches, for files and for a shared store.
/// Waking it for each request would cost more than writing that request's decisions.
const FILE_LINGER: Duration = Duration::from_millis(5);
const STORE_LINGER: Duration = Duration::from_millis(100);

enum Job {
    Write(Vec<Decision>),
    /// Answered once all earlier jobs are done.
    Flush(oneshot::Sender<()>),
}

/// A host's handle on the decision log. The writer's thread ends when this is dropped.
pub struct DecisionLog {
    pub(super) volumes: Arc<dyn Volumes>,
    enabled: bool,
    jobs: mpsc::Sender<Job>,
    dropped: DropCounter,
}

/// Counts the decisions that were not written.
#[derive(Clone, Default)]
struct DropCounter {
    total: Arc<AtomicU64>,
}

impl DropCounter {
    fn add(&self, count: usize) {
        self.total.fetch_add(count as u64, Ordering::Relaxed);
        metrics::counter!("scef_decisions_dropped_total").increment(count as u64);
    }
}

impl DecisionLog {
    /// Starts the writer. The log is kept in `store` if that is shared, and otherwise in `directory`.
    pub fn open(directory: PathBuf, store: &Store, settings: Settings) -> io::Result<Self> {
        let enabled = settings.files > 0;
        let linger = if store.is_shared() { STORE_LINGER } else { FILE_LINGER };
        let volumes: Arc<dyn Volumes> = if store.is_shared() {
            let max_bytes = settings.rotate_bytes.saturating_mul(settings.files as u64);
            Arc::new(StoreVolumes::new(store.clone(), max_bytes))
        } else {
            Arc::new(FileVolumes::new(directory, settings)?)
        };

        let dropped = DropCounter::default();
        // This makes the metric appear before anything has been dropped.
        dropped.add(0);

        let (jobs, queue) = mpsc::channel(QUEUE_LENGTH);
        let writer = LogWriter { volumes: volumes.clone(), linger, dropped: dropped.clone() };
        std::thread::Builder::new().name("decision-log".into()).spawn(|| writer.run(queue))?;
        Ok(Self { volumes, enabled, jobs, dropped })
    }

    /// Queues a transaction's decisions, or drops them if the queue is full.
    pub(crate) fn write(&self, decisions: Vec<Decision>) {
        let count = decisions.len();
        if self.enabled && self.jobs.try_send(Job::Write(decisions)).is_err() {
            self.dropped.add(count);
        }
    }

    /// The number of decisions that were not written, since the host started.
    pub fn dropped(&self) -> u64 {
        self.dropped.total.load(Ordering::Relaxed)
    }

    /// Waits until this host's decisions so far can be read.
    pub async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        drop(self.jobs.send(Job::Flush(done)).await);
        drop(flushed.await);
    }

    /// Finds the latest `limit` decisions that match, oldest first, each with the SLA that it was
    /// made under. If there are that many, the cursor leads to the ones before them.
    pub async fn search(
        &self,
        filter: Filter,
        limit: usize,
    ) -> Result<(Vec<(Entry, Document)>, Option<Cursor>), ControlError> {
        let volumes = self.volumes.clone();
        Ok(blocking(move || search(&*volumes, &filter, limit)).await??)
    }
}

struct LogWriter {
    volumes: Arc<dyn Volumes>,
    linger: Duration,
    dropped: DropCounter,
}

impl LogWriter {
    #[expect(clippy::disallowed_methods, reason = "the writer has this thread to itself")]
    fn run(self, mut queue: mpsc::Receiver<Job>) {
        let mut jobs = Vec::new();
        let mut was_failing = false;
        while queue.blocking_recv_many(&mut jobs, QUEUE_LENGTH) > 0 {
            metrics::gauge!("scef_queue_length", "queue" => "decisions").set(queue.len() as f64);
            let mut batch = Vec::new();
            let mut flushes = Vec::new();
            for job in jobs.drain(..) {
                match job {
                    Job::Write(decisions) => batch.extend(decisions),
                    Job::Flush(done) => flushes.push(done),
                }
            }

            let count = batch.len();
            let written = self.volumes.append(batch);
            if let Err(error) = &written {
                self.dropped.add(count);
                if !was_failing {
                    tracing::warn!(%error, "cannot write the decision log");
                }
            }
            was_failing = written.is_err();

            for done in flushes {
                let _ = done.send(());
            }
            if queue.len() < QUEUE_LENGTH / 16 {
                std::thread::sleep(self.linger);
            }
        }
    }
}
