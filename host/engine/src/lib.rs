//! Runs procedures against a store, the policies and a clock. It knows no API.
//!
//! An API describes each kind of subject that it has with a [`Driver`], and registers that with the
//! [`Engine`]. It then runs its procedures through [`Subjects`].
//!
//! Every transaction takes the same path, in `transaction.rs`: lock the subject, read it, run the
//! procedure, commit what it asks for in one write, and only then answer and send. The outcome of
//! whatever is sent comes back as another transaction. No lock is held across a network call.
//!
//! The engine also does what is the same for every API: deadlines, admission under overload,
//! idempotency, the index of partners' resources, [notifications] and [alerts].

#![warn(missing_docs)]

mod admission;
pub mod alerts;
mod allowances;
mod balances;
mod cause;
mod clock;
mod commit;
mod credits;
mod decisions;
mod driver;
mod error;
mod evaluator;
pub mod keys;
mod locks;
pub mod notifications;
mod paging;
pub mod pieces;
mod ranks;
mod receipts;
mod registry;
mod resources;
mod rules;
mod sessions;
mod slow;
mod subjects;
mod timers;
mod transaction;
mod usage;

use std::sync::{Arc, OnceLock};

use futures_util::FutureExt;
use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_core::lease::Lease;
use scef_core::refusal::Refusal;
use scef_core::settings::Settings;
use scef_store::{Condition, Key, Store, StoreError};
use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::admission::Admission;
pub use self::admission::{Overload, Permit};
pub use self::allowances::{Allowance, Allowances, MeteredDevice};
pub use self::balances::Balance;
pub use self::cause::Caller;
pub use self::clock::Clock;
pub use self::credits::{Credit, CreditError, Credited};
pub use self::driver::{ActionOf, Driver, EventOf, IdOf, Record, WriteOf};
pub use self::error::Error;
pub use self::locks::KeyLock;
use self::locks::KeyLocks;
pub use self::notifications::Notifier;
use self::notifications::PreferenceCache;
pub use self::paging::Pager;
use self::pieces::SubjectCache;
use self::ranks::RankCache;
pub use self::receipts::EarlierRequest;
use self::registry::Registry;
pub use self::resources::{Listing, Page};
pub use self::rules::{RuleSource, Rules};
use self::slow::SlowPolicies;
pub use self::slow::{PolicyTime, Shedding};
pub use self::subjects::Subjects;
use self::timers::Alarm;
pub use self::usage::MeterReading;

/// What an engine runs on. Live traffic and simulations differ only in these.
pub struct Parts {
    /// False for a simulation, which makes no accounting records, logs or metrics.
    pub live: bool,
    /// Protocol timers and the host's limits.
    pub settings: Settings,
    /// The limits on requests that are served and that wait.
    pub overload: Overload,
    /// The time.
    pub clock: Clock,
    /// Where subjects and all other records are kept.
    pub store: Store,
    /// The policies and SLAs in force.
    pub rule_source: Arc<dyn RuleSource>,
    /// The way to partners' servers.
    pub notifier: Arc<dyn Notifier>,
}

/// A handle on one engine. It is cheap to clone.
#[derive(Clone)]
pub struct Engine {
    inner: Arc<Inner>,
}

struct Inner {
    live: bool,
    settings: Settings,
    overload: Overload,
    clock: Clock,
    store: Store,
    rule_source: Arc<dyn RuleSource>,
    notifier: Arc<dyn Notifier>,
    drivers: Registry,
    locks: KeyLocks,
    admission: Admission,
    ranks: RankCache,
    slow: OnceLock<SlowPolicies>,
    preferences: PreferenceCache,
    large_subjects: SubjectCache,
    alarm: Alarm,
    tasks: TaskTracker,
    stopping: CancellationToken,
}

impl Engine {
    /// An engine with no API's drivers.
    ///
    /// [Register](Engine::register) every API's drivers next. Deadlines are acted on only once
    /// [`Engine::run_timers`] or [`Engine::settle`] runs.
    pub fn new(parts: Parts) -> Self {
        let Parts { live, settings, overload, clock, store, rule_source, notifier } = parts;
        let tasks = TaskTracker::new();
        // A closed tracker still takes tasks. Closing only lets `wait` return when it has none.
        tasks.close();

        let inner = Inner {
            live,
            settings,
            overload,
            clock,
            store,
            rule_source,
            notifier,
            drivers: Registry::default(),
            locks: KeyLocks::default(),
            admission: Admission::new(overload),
            ranks: RankCache::default(),
            slow: OnceLock::new(),
            preferences: PreferenceCache::default(),
            large_subjects: SubjectCache::default(),
            alarm: Alarm::default(),
            tasks,
            stopping: CancellationToken::new(),
        };
        let engine = Self { inner: Arc::new(inner) };
        engine.register(alerts::AlertQueues);
        engine
    }

    /// Pins the rules in force for one request. Returns `None` if there is no such partner.
    pub fn caller(&self, partner: PartnerId, request: RequestId) -> Option<Caller> {
        let rules = self.inner.rule_source.rules(&partner)?;
        Some(Caller { request, partner, rules, key: None })
    }

    /// The clock that transactions go by.
    pub fn clock(&self) -> &Clock {
        &self.inner.clock
    }

    /// Protocol timers and the host's limits.
    pub fn settings(&self) -> &Settings {
        &self.inner.settings
    }

    /// The store, for records other than subjects. Read a subject through [`Subjects`].
    pub fn store(&self) -> &Store {
        &self.inner.store
    }

    /// Whether this is live traffic, which is logged and counted, and not a simulation.
    pub fn is_live(&self) -> bool {
        self.inner.live
    }

    /// Joins the queue for this host's lock on `key`. Call [`KeyLock::acquire`] on the result.
    pub fn lock(&self, key: Key) -> KeyLock {
        self.inner.locks.enqueue(key)
    }

    /// Starts background work, which [`Engine::shut_down`] and [`Engine::settle`] wait for.
    pub fn spawn(&self, work: impl Future + Send + 'static) {
        // Boxed, so that tokio's task machinery is compiled once for all kinds of work.
        self.inner.tasks.spawn(work.map(drop).boxed());
    }

    /// Starts background work, unless its lease has already expired.
    pub fn spawn_leased(&self, lease: Lease, work: impl Future + Send + 'static) {
        if self.holds(lease) {
            self.spawn(work);
        }
    }

    /// Whether a lease is still running. A host that has been paused may find that it is not, and
    /// that its work has passed to another host.
    pub fn holds(&self, lease: Lease) -> bool {
        lease.expiry() > self.clock().now()
    }

    /// How many background tasks are running. Most are requests to peers and partners.
    pub fn running_tasks(&self) -> usize {
        self.inner.tasks.len()
    }

    /// Refuses new work while the disk is needed for finishing the old.
    pub fn check_room(&self) -> Result<(), Refusal> {
        if self.store().condition() == Condition::Full { Err(Refusal::NoRoom) } else { Ok(()) }
    }

    /// Reads a record that was committed together with a subject that refers to it, such as a
    /// payload. Its absence is an error, and any error is logged.
    pub async fn read_attached<T: DeserializeOwned>(&self, key: &Key) -> Result<T, StoreError> {
        let missing = || StoreError::Corrupt("it is referred to, and is not there".to_owned());
        let record = self.store().get(key).await.and_then(|stored| stored.ok_or_else(missing));
        record
            .map(|stored| stored.value)
            .inspect_err(|error| tracing::error!(%error, "cannot send"))
    }

    /// Whether a salvage has left a record out, so that it will never be read.
    ///
    /// A shared store is never salvaged. A record that is missing there may only mean that an old
    /// primary is out of date.
    pub async fn is_lost(&self, key: &Key) -> bool {
        !self.store().is_shared() && matches!(self.store().contains(key).await, Ok(false))
    }

    /// Stops acting on deadlines, and waits for the background work. Whatever the caller cuts short
    /// is on disk under a lease, and is taken up after the next start.
    pub async fn shut_down(&self) {
        self.inner.stopping.cancel();
        self.inner.tasks.wait().await;
    }
}

/// An id for an event that no partner's request caused.
pub fn new_request_id() -> RequestId {
    RequestId::new(rand::random())
}
