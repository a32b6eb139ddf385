//! Threads of low priority, shared fairly between partners.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use scef_core::identity::PartnerId;
use scef_core::time::Timestamp;
use scef_policy::threads;
use tokio::sync::oneshot;

use super::demand::Demand;
use crate::Clock;

/// While other partners need the processor, slow policies get one part in this many. Low priority
/// is not enough: a serving thread that wakes still waits for the end of their time slice.
const SHARE: u32 = 8;

/// The longest pause after a job, so that a partner with very long calls is still served.
const LONGEST_REST: Duration = Duration::from_secs(1);

/// The pool of threads, which end when it is dropped. Its queue is unbounded, so callers must bound
/// what they submit.
pub(super) struct Workers {
    shared: Arc<Shared>,
}

struct Shared {
    schedule: Mutex<Schedule>,
    work: Condvar,
    /// Ends a thread's rest early.
    closing: Condvar,
    /// How many transactions the serving threads have evaluated.
    fast_transactions: AtomicU64,
    demand: Mutex<Demand>,
}

/// A job's order among its partner's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Urgency {
    First,
    InOrder,
}

/// Names a job that has been submitted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct JobId(Urgency, u64);

type Job = Box<dyn FnOnce() + Send>;

/// Which job runs next.
#[derive(Default)]
pub(super) struct Schedule {
    /// The jobs of each partner that has any waiting or running.
    queues: HashMap<PartnerId, Queue>,
    cores: usize,
    running: usize,
    /// Whether partners with fast policies need the processor.
    pub is_contended: bool,
    submitted: u64,
    /// What the partner that was last chosen had used. A newcomer starts from here.
    baseline: Duration,
    closed: bool,
}

struct Queue {
    jobs: BTreeMap<JobId, Job>,
    running: usize,
    used: Duration,
}

impl Workers {
    pub(super) fn start(threads: usize, cores: usize) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            schedule: Mutex::new(Schedule::new(cores)),
            work: Condvar::new(),
            closing: Condvar::new(),
            fast_transactions: AtomicU64::new(0),
            demand: Mutex::new(Demand::new(cores, Instant::now())),
        });
        let workers = Self { shared };
        for _ in 0..threads {
            let shared = workers.shared.clone();
            std::thread::Builder::new().name("slow-policy".into()).spawn(move || shared.run())?;
        }
        Ok(workers)
    }

    pub(super) fn submit<T: Send + 'static>(
        &self,
        partner: &PartnerId,
        urgency: Urgency,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> (JobId, oneshot::Receiver<T>) {
        let (sender, output) = oneshot::channel();
        let job = Box::new(move || drop(sender.send(work())));
        let job_id = self.shared.schedule.lock().add(partner, urgency, job);
        self.shared.work.notify_one();
        (job_id, output)
    }

    /// Takes a job out of the queue. Returns `false` if the job has already begun.
    pub(super) fn withdraw(&self, partner: &PartnerId, job_id: JobId) -> bool {
        self.shared.schedule.lock().withdraw(partner, job_id)
    }

    /// Waits for a job's output. With a `deadline`, withdraws the job if it has not begun by then.
    pub(super) async fn wait<T>(
        &self,
        clock: &Clock,
        partner: &PartnerId,
        (job_id, mut output): (JobId, oneshot::Receiver<T>),
        deadline: Option<Timestamp>,
    ) -> Option<T> {
        if let Some(deadline) = deadline {
            match clock.before(deadline, &mut output).await {
                Some(output) => return output.ok(),
                None if self.withdraw(partner, job_id) => return None,
                None => {}
            }
        }
        output.await.ok()
    }

    pub(super) fn count_fast_transaction(&self) {
        self.shared.fast_transactions.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn waiting(&self) -> usize {
        self.shared.schedule.lock().queues.values().map(|queue| queue.jobs.len()).sum()
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.shared.schedule.lock().closed = true;
        self.shared.work.notify_all();
        self.shared.closing.notify_all();
    }
}

impl Shared {
    fn run(&self) {
        threads::lower_priority();
        let mut schedule = self.schedule.lock();
        while !schedule.closed {
            schedule.is_contended = self.is_contended();
            let Some((partner, job)) = schedule.begin_next() else {
                self.work.wait(&mut schedule);
                continue;
            };
            let cost = MutexGuard::unlocked(&mut schedule, || {
                let before = threads::cpu_time();
                // Whoever waits for a job that panics finds its sender dropped.
                drop(catch_unwind(AssertUnwindSafe(job)));
                threads::cpu_time().saturating_sub(before)
            });
            schedule.is_contended = self.is_contended();
            let rest = schedule.rest_after(cost);
            if !rest.is_zero() && !schedule.closed {
                // The job has given its answer, but counts as running, so its partner starts no other.
                self.closing.wait_for(&mut schedule, rest);
            }
            schedule.finish(&partner, cost);
        }
    }

    fn is_contended(&self) -> bool {
        self.demand.lock().is_high(self.fast_transactions.load(Ordering::Relaxed), Instant::now())
    }
}

impl Schedule {
    pub(super) fn new(cores: usize) -> Self {
        Self { cores, ..Self::default() }
    }

    pub(super) fn add(&mut self, partner: &PartnerId, urgency: Urgency, job: Job) -> JobId {
        self.submitted += 1;
        let job_id = JobId(urgency, self.submitted);
        let new = || Queue { jobs: BTreeMap::new(), running: 0, used: self.baseline };
        self.queues.entry(partner.clone()).or_insert_with(new).jobs.insert(job_id, job);
        job_id
    }

    pub(super) fn withdraw(&mut self, partner: &PartnerId, job_id: JobId) -> bool {
        let job = self.queues.get_mut(partner).and_then(|queue| queue.jobs.remove(&job_id));
        self.forget_if_idle(partner);
        job.is_some()
    }

    /// A partner gets a second thread only while a core is free, so the spare threads are left for
    /// partners that have none. Among equals, the one that has used least goes first.
    pub(super) fn begin_next(&mut self) -> Option<(PartnerId, Job)> {
        let core_is_free = self.running < self.cores_to_use();
        let ready = self
            .queues
            .iter_mut()
            .filter(|(_, queue)| !queue.jobs.is_empty() && (queue.running == 0 || core_is_free));
        let (partner, queue) = ready.min_by_key(|(_, queue)| {
            let oldest = queue.jobs.keys().next().copied();
            (queue.running, queue.used, oldest)
        })?;
        let (_, job) = queue.jobs.pop_first()?;
        queue.running += 1;
        self.running += 1;
        self.baseline = self.baseline.max(queue.used);
        Some((partner.clone(), job))
    }

    fn cores_to_use(&self) -> usize {
        if self.is_contended { self.cores / SHARE as usize } else { self.cores }
    }

    /// How long a thread pauses after a job, so that the running threads keep to their share.
    pub(super) fn rest_after(&self, cost: Duration) -> Duration {
        if !self.is_contended {
            return Duration::ZERO;
        }
        let stretch = f64::from(SHARE) * self.running as f64 / self.cores.max(1) as f64;
        cost.mul_f64(stretch).saturating_sub(cost).min(LONGEST_REST)
    }

    pub(super) fn finish(&mut self, partner: &PartnerId, cost: Duration) {
        self.running -= 1;
        if let Some(queue) = self.queues.get_mut(partner) {
            queue.running -= 1;
            queue.used += cost;
        }
        self.forget_if_idle(partner);
    }

    fn forget_if_idle(&mut self, partner: &PartnerId) {
        let is_idle = |queue: &Queue| queue.running == 0 && queue.jobs.is_empty();
        if self.queues.get(partner).is_some_and(is_idle) {
            self.queues.remove(partner);
        }
    }
}
