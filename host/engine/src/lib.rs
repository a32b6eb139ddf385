//! Drives the core's procedures against a store, a network and a clock.
//!
//! The path of every event is the same (see `step.rs`): take the subject's turn, read it, run the
//! procedure, commit what it asks for in one write, and only then answer and send. Whatever is sent
//! comes back as another event. No turn is held across a network call.

mod actions;
mod admission;
mod asking;
mod changes;
mod clock;
mod counts;
mod cp;
mod inbound;
pub mod integrity;
mod judge;
mod news;
pub mod nidd;
pub mod notifications;
mod owner;
mod paging;
mod pfd;
mod pieces;
mod ports;
mod ranks;
mod receipts;
mod resources;
mod slow;
mod step;
mod survey;
mod timers;
mod turns;
mod visitors;
mod waiters;

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use scef_core::id::RequestId;
use scef_core::identity::{ExternalId, PartnerId};
use scef_core::network::{DeliveryStatus, MemberSegment};
use scef_core::receipt::IdempotencyKey;
use scef_core::refusal::Refusal;
use scef_core::settings::Settings;
use scef_store::{Condition, Store, StoreError};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::admission::Admission;
pub use self::admission::{Overload, Pass};
pub use self::clock::Clock;
use self::news::Completion;
pub use self::news::News;
pub use self::paging::Pager;
pub use self::ports::{Network, Notifier, Rulebook, Rules, Siblings};
use self::ranks::Ranks;
pub use self::receipts::Earlier;
pub use self::resources::Page;
use self::slow::SlowPolicies;
pub use self::slow::{Patience, PolicyTime};
pub use self::survey::{Reading, Survey};
use self::timers::Alarm;
use self::turns::Turns;
use self::waiters::Waiters;

/// Why a partner's request failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// An authenticated partner's request, with the one version of the rules that judges all of it.
#[derive(Clone)]
pub struct Caller {
    pub request: RequestId,
    pub partner: PartnerId,
    pub rules: Rules,
    pub key: Option<IdempotencyKey>,
}

/// What an engine runs on. Live traffic and simulations differ only in these.
pub struct Parts {
    /// A simulation makes no accounting records, and its policies write to no log or metric.
    pub live: bool,
    pub settings: Settings,
    pub overload: Overload,
    pub clock: Clock,
    pub store: Store,
    pub rulebook: Arc<dyn Rulebook>,
    pub network: Arc<dyn Network>,
    pub notifier: Arc<dyn Notifier>,
    pub siblings: Option<Arc<dyn Siblings>>,
}

/// Cheap to clone.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    parts: Parts,
    turns: Turns,
    admission: Admission,
    ranks: Ranks,
    slow: OnceLock<SlowPolicies>,
    /// Requests whose packet is on its way, with the rules that a partner's was admitted under.
    submitters: Waiters<Option<Rules>, Result<DeliveryStatus, Refusal>>,
    /// Requests that wait for work that they started: an uplink's notification, or a group's task.
    completions: Waiters<(), Completion>,
    preferences: notifications::KnownPreferences,
    /// Requests that are gathering a group's members from the HSS.
    segments: Mutex<HashMap<ExternalId, mpsc::Sender<MemberSegment>>>,
    alarm: Alarm,
    copies: pieces::Copies,
    tasks: TaskTracker,
    /// Those of the tasks that have a downlink with a serving node.
    transmissions: TaskTracker,
    stopping: CancellationToken,
}

impl Engine {
    /// Deadlines are acted on only once [`Engine::keep_time`] or [`Engine::settle`] runs.
    pub fn new(parts: Parts) -> Self {
        let tasks = TaskTracker::new();
        // A closed tracker still takes tasks; closing only lets `wait` return when it has none.
        tasks.close();
        Self(Arc::new(Shared {
            admission: Admission::new(parts.overload),
            parts,
            turns: Turns::default(),
            ranks: Ranks::default(),
            slow: OnceLock::new(),
            submitters: Waiters::default(),
            completions: Waiters::default(),
            preferences: Default::default(),
            segments: Mutex::default(),
            alarm: Alarm::default(),
            copies: pieces::Copies::default(),
            tasks,
            transmissions: TaskTracker::new(),
            stopping: CancellationToken::new(),
        }))
    }

    /// Pins the rules for one request. `None` if there is no such partner.
    pub fn caller(&self, partner: PartnerId, request: RequestId) -> Option<Caller> {
        let rules = self.0.parts.rulebook.rules(&partner)?;
        Some(Caller { request, partner, rules, key: None })
    }

    pub fn clock(&self) -> &Clock {
        &self.0.parts.clock
    }

    pub fn settings(&self) -> &Settings {
        &self.0.parts.settings
    }

    fn store(&self) -> &Store {
        &self.0.parts.store
    }

    /// Requests to peers and partners that are under way.
    pub fn errands(&self) -> usize {
        self.0.tasks.len()
    }

    /// Refuses new work while the disk is needed for finishing the old.
    pub fn check_room(&self) -> Result<(), Refusal> {
        if self.store().condition() == Condition::Full { Err(Refusal::NoRoom) } else { Ok(()) }
    }

    /// Stops acting on deadlines, and waits for the work in hand. What a caller cuts short is on
    /// disk under a lease, and is taken up after the next start.
    pub async fn shut_down(&self) {
        self.0.stopping.cancel();
        self.0.tasks.wait().await;
    }
}

/// An id for an event that no partner's request caused.
pub fn new_request_id() -> RequestId {
    RequestId::new(rand::random())
}
