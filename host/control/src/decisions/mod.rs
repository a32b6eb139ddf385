//! The decision log. A request only ever queues for it, and loses its entry rather than wait.

mod cursor;
mod entry;
mod files;
mod lines;
mod replay;
mod stored;

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_policy::{Decision, Document};
use scef_store::Store;
use serde::Deserialize;
use tokio::sync::{mpsc, oneshot};

pub use self::cursor::{Cursor, InvalidCursor};
pub use self::entry::Entry;
use self::files::Files;
use self::lines::Volumes;
pub use self::replay::{Replay, Report};
use self::stored::Stored;
use crate::{ControlError, blocking};

/// Steps whose decisions may wait to be written: some tenths of a second at full speed.
const QUEUE: usize = 8192;

/// The `[decisions]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// With none, nothing is logged.
    pub files: usize,
    pub rotate_bytes: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { files: 8, rotate_bytes: 32 << 20 }
    }
}

/// Which decisions to look for.
#[derive(Clone, Default)]
pub struct Filter {
    pub request: Option<RequestId>,
    pub partner: Option<PartnerId>,
    pub refused: bool,
    /// Only those before this one.
    pub older_than: Option<Cursor>,
}

enum Job {
    Write(Vec<Decision>),
    Mark(oneshot::Sender<()>),
}

/// Its thread ends when it is dropped.
pub struct DecisionLog {
    volumes: Arc<dyn Volumes>,
    enabled: bool,
    jobs: mpsc::Sender<Job>,
    dropped: Dropped,
    /// One replay at a time leaves the other cores to traffic.
    replaying: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone, Default)]
struct Dropped(Arc<AtomicU64>);

impl Dropped {
    fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Ordering::Relaxed);
        metrics::counter!("scef_decisions_dropped_total").increment(count as u64);
    }
}

impl DecisionLog {
    /// It is kept in `store` if that is shared, and otherwise in `directory`.
    pub fn open(directory: PathBuf, store: &Store, settings: Settings) -> io::Result<Self> {
        let (enabled, max_bytes) =
            (settings.files > 0, settings.rotate_bytes.saturating_mul(settings.files as u64));
        let (volumes, linger): (Arc<dyn Volumes>, _) = match store.is_shared() {
            true => (Arc::new(Stored::new(store.clone(), max_bytes)), 100),
            false => (Arc::new(Files::new(directory, settings)?), 5),
        };
        let ((jobs, queue), dropped) = (mpsc::channel(QUEUE), Dropped::default());
        let writer = LogWriter {
            volumes: volumes.clone(),
            linger: Duration::from_millis(linger),
            dropped: dropped.clone(),
        };
        std::thread::Builder::new().name("decision-log".into()).spawn(|| writer.run(queue))?;
        dropped.add(0);
        Ok(Self { volumes, enabled, jobs, dropped, replaying: Arc::default() })
    }

    pub(crate) fn write(&self, decisions: Vec<Decision>) {
        let count = decisions.len();
        if self.enabled && self.jobs.try_send(Job::Write(decisions)).is_err() {
            self.dropped.add(count);
        }
    }

    /// Decisions that were not written, since the host started.
    pub fn dropped(&self) -> u64 {
        self.dropped.0.load(Ordering::Relaxed)
    }

    /// Waits until the decisions so far can be read.
    pub async fn flush(&self) {
        let (mark, reached) = oneshot::channel();
        drop(self.jobs.send(Job::Mark(mark)).await);
        drop(reached.await);
    }

    /// The latest `limit` that match, oldest first, each with the SLA that it was made under.
    /// If there are that many, the cursor leads to the ones before them.
    pub async fn search(
        &self,
        filter: Filter,
        limit: usize,
    ) -> Result<(Vec<(Entry, Document)>, Option<Cursor>), ControlError> {
        let volumes = self.volumes.clone();
        blocking(move || {
            let id = filter.request.map(|id| id.to_string());
            let text = id
                .clone()
                .or(filter.partner.as_ref().map(PartnerId::to_string))
                .unwrap_or_default();
            let matches = |(entry, _): &(Entry, Document)| {
                id.as_ref().is_none_or(|id| *id == entry.id)
                    && filter.partner.as_ref().is_none_or(|partner| *partner == entry.partner)
                    && (!filter.refused || entry.reason.is_some())
            };
            let mut found = VecDeque::new();
            for number in volumes.numbers()?.into_iter().rev() {
                if filter.older_than.as_ref().is_some_and(|cursor| cursor.volume < number) {
                    continue;
                }
                let (mut older, room) = (VecDeque::new(), limit - found.len());
                let mut end = filter.older_than.as_ref().filter(|cursor| cursor.volume == number);
                for entry in lines::read(volumes.open(number)?, &text).filter(matches) {
                    if end.take_if(|cursor| cursor.is_at(&entry.0)).is_some() {
                        break;
                    }
                    if older.len() == room {
                        older.pop_front();
                    }
                    older.push_back(entry);
                }
                if end.is_some() {
                    // The cursor's decision has been rotated away, and so has all before it.
                    break;
                }
                older.append(&mut found);
                found = older;
                if found.len() == limit {
                    let next = found.front().map(|(oldest, _)| Cursor::new(number, oldest));
                    return Ok((found.into(), next));
                }
            }
            Ok((found.into(), None))
        })
        .await?
    }
}

struct LogWriter {
    volumes: Arc<dyn Volumes>,
    /// Waking the thread for each request would cost more than writing its decisions.
    linger: Duration,
    dropped: Dropped,
}

impl LogWriter {
    #[expect(clippy::disallowed_methods, reason = "the thread is its own")]
    fn run(self, mut queue: mpsc::Receiver<Job>) {
        let (mut jobs, mut failing) = (Vec::new(), false);
        while queue.blocking_recv_many(&mut jobs, QUEUE) > 0 {
            metrics::gauge!("scef_queue_length", "queue" => "decisions").set(queue.len() as f64);
            let (mut decisions, mut marks) = (Vec::new(), Vec::new());
            for job in jobs.drain(..) {
                match job {
                    Job::Write(some) => decisions.extend(some),
                    Job::Mark(mark) => marks.push(mark),
                }
            }
            let count = decisions.len();
            let written = self.volumes.append(decisions);
            if let Err(error) = &written {
                self.dropped.add(count);
                if !failing {
                    tracing::warn!(%error, "cannot write the decision log");
                }
            }
            failing = written.is_err();
            marks.into_iter().for_each(|mark| mark.send(()).unwrap_or(()));
            if queue.len() < QUEUE / 16 {
                std::thread::sleep(self.linger);
            }
        }
    }
}
