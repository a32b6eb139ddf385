//! The hosts of the home SCEF and of the IWK-SCEF. Each can crash or stand still wherever it touches the world.

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use scef_core::identity::PartnerId;
use scef_core::settings::Settings;
use scef_core::time::Timestamp;
use scef_engine::{Engine, Overload, Parts, RuleSource, Rules};
use scef_policy::{Answer, Decision};
use scef_store::{Backend, Commit, CommitError, Key, Memory, Row, Snapshot, Store, StoreError};
use scef_t8::Apis;
use scef_t8::nidd::{ClusterMessage, OtherHosts};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::Run;
use crate::networks::nidd_only;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    Home,
    /// The IWK-SCEF.
    Visited,
}

/// The hosts of one site, which share a store.
#[derive(Default)]
pub struct Hosts {
    memory: Arc<Memory>,
    running: Mutex<Vec<(Apis, Arc<Life>)>>,
    /// Held by the host that is gathering a group's members.
    gathering: Arc<tokio::sync::Mutex<()>>,
}

/// One process, from its start to its crash.
pub struct Life {
    run: Weak<Run>,
    pub site: Site,
    ended: CancellationToken,
    paused_until: Mutex<Timestamp>,
}

impl Run {
    fn hosts(&self, site: Site) -> &Hosts {
        match site {
            Site::Home => &self.home,
            Site::Visited => &self.visited,
        }
    }

    /// A site's store, without its faults.
    pub fn store(&self, site: Site) -> Store {
        Store::new(self.hosts(site).memory.clone())
    }

    /// Each starts again some time after a crash.
    pub fn start_hosts(self: &Arc<Self>, site: Site, count: usize) {
        for _ in 0..count {
            let run = self.clone();
            let mut life = self.start_host(site);
            tokio::spawn(async move {
                loop {
                    life.ended.cancelled().await;
                    run.hosts(site).running.lock().retain(|(_, other)| !Arc::ptr_eq(other, &life));
                    sleep(run.fate.millis(50..15_000)).await;
                    life = run.start_host(site);
                }
            });
        }
    }

    fn start_host(self: &Arc<Self>, site: Site) -> Arc<Life> {
        let life = Arc::new(Life {
            run: Arc::downgrade(self),
            site,
            ended: CancellationToken::new(),
            paused_until: Mutex::default(),
        });
        let engine = Engine::new(Parts {
            live: true,
            settings: Settings::default(),
            overload: Overload::default(),
            clock: self.clock.clone(),
            store: Store::new(life.clone()),
            rule_source: life.clone(),
            notifier: life.clone(),
        });
        let apis = Apis::new(engine.clone(), nidd_only(life.clone(), Some(life.clone())));
        tokio::spawn(engine.run_timers());
        self.hosts(site).running.lock().push((apis, life.clone()));
        life
    }

    /// `None` if no host is up, or the one that took the work crashed.
    pub async fn on_a_host<T, F: Future<Output = T>>(
        &self,
        site: Site,
        work: impl FnOnce(Apis) -> F,
    ) -> Option<T> {
        let running = self.hosts(site).running.lock().clone();
        let (apis, life) = running.get(self.fate.below(running.len().max(1)))?;
        life.ended.run_until_cancelled(work(apis.clone())).await
    }
}

impl Life {
    pub fn run(&self) -> Arc<Run> {
        self.run.upgrade().unwrap()
    }

    /// A point at which the host may crash or be paused. After a crash it never returns.
    pub async fn hazard(&self) {
        let run = self.run();
        let weight = 0.02 * run.plan.frailty();
        if run.fate.strikes(weight) && !self.ended.is_cancelled() {
            let crash = match self.site {
                Site::Home => "a crash",
                Site::Visited => "a crash of the IWK-SCEF",
            };
            run.doubt(crash, Duration::from_secs(15));
            self.ended.cancel();
        } else if run.fate.strikes(weight) {
            let pause = run.fate.millis(1000..20_000);
            run.trace(format_args!("{:?} stands still for {pause:?}", self.site));
            run.doubt("a pause", pause + Duration::from_secs(15));
            *self.paused_until.lock() = run.clock.now() + pause;
        }
        let until = *self.paused_until.lock();
        if until > run.clock.now() {
            run.clock.sleep_until(until).await;
        }
        if self.ended.is_cancelled() {
            std::future::pending::<()>().await;
        }
    }

    async fn disk(&self) -> Result<Arc<Memory>, StoreError> {
        self.hazard().await;
        let run = self.run();
        if run.fate.strikes(0.1 * run.plan.frailty()) {
            run.trace(format_args!("the store fails at {:?}", self.site));
            run.doubt("a store error", Duration::ZERO);
            return Err(StoreError::Io("injected".into()));
        }
        Ok(run.hosts(self.site).memory.clone())
    }

    /// Returns whether a host has taken it. The message may be lost too.
    fn spread(&self, message: ClusterMessage) -> bool {
        let run = self.run();
        let running = run.hosts(self.site).running.lock().clone();
        !run.fate.strikes(1.0)
            && running
                .iter()
                .try_fold(message, |message, (apis, _)| apis.nidd.receive(message))
                .is_none()
    }
}

#[async_trait]
impl OtherHosts for Life {
    fn broadcast(&self, message: ClusterMessage) {
        self.spread(message);
    }

    fn hand_over(&self, message: ClusterMessage) -> BoxFuture<'static, bool> {
        Box::pin(std::future::ready(self.spread(message)))
    }

    async fn lock(&self, _: Key, _: Duration) -> Result<Box<dyn Send>, StoreError> {
        let gathering = self.run().hosts(self.site).gathering.clone();
        Ok(Box::new(gathering.lock_owned().await))
    }
}

impl RuleSource for Life {
    fn rules(&self, _: &PartnerId) -> Option<Rules> {
        Some(self.run().rules.lock().clone())
    }

    fn record_decisions(&self, decisions: Vec<Decision>) {
        // A transaction's decisions also come when its run is being dropped.
        let Some(run) = self.run.upgrade() else { return };
        for Decision { context, answer, .. } in decisions {
            if context.is_recheck() && matches!(answer, Answer::Fault(_)) {
                run.history.lock().journal.held_by_faults.push(context.request.into());
            }
        }
    }
}

#[async_trait]
impl Backend for Life {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        self.disk().await?.get(key).await
    }

    /// Only a store with one host can do this. The others learn of a full tier from a commit.
    fn peek(&self, key: &Key) -> Option<Row> {
        let run = self.run();
        let is_embedded = run.plan.operator.is_some() && run.plan.home_hosts == 1;
        run.hosts(self.site).memory.peek(key).filter(|_| is_embedded)
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        self.disk().await?.scan(prefix, after, limit).await
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        self.disk().await?.due(limit).await
    }

    /// It may fail before it is applied, or after.
    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        let sent_at = self.run().clock.now();
        sleep(self.run().fate.millis(1..10)).await;
        let memory = self.disk().await?;
        let outcome = if self.site == Site::Home && self.run().plan.operator.is_some() {
            self.run().post(memory, commit, sent_at).await
        } else {
            memory.commit(commit).await
        };
        self.disk().await?;
        outcome
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        self.disk().await?.snapshot().await
    }
}
