//! An engine with a store and a network of its own, where time moves only when it is told to.

use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::identity::{InvalidName, UserId};
use scef_core::settings::Settings;
use scef_core::time::{Timestamp, earliest};
use scef_engine::{Clock, Engine, Notifier, Overload, Parts, RuleSource};
use scef_sim::{Network, Order, OrderError};
use scef_store::{Memory, Store, StoreError};
use scef_t8::Apis;

use crate::link::{self, Inbound, Outbound};

/// What a sandbox and a scenario both run on.
pub(crate) struct Simulation {
    pub apis: Apis,
    pub engine: Engine,
    pub network: Network,
    memory: Arc<Memory>,
    inbound: Arc<Inbound>,
    /// The devices of the HSS's latest grant.
    granted: Arc<Mutex<Vec<UserId>>>,
}

impl Simulation {
    pub(crate) fn new(
        settings: Settings,
        start: Timestamp,
        max_devices: usize,
        rule_source: Arc<dyn RuleSource>,
        notifier: Arc<dyn Notifier>,
    ) -> Result<Self, InvalidName> {
        let clock = Clock::manual(start);
        let memory = Arc::<Memory>::default();

        let inbound = Arc::<Inbound>::default();
        let apn = settings.apn.clone().map_or_else(|| "iot.example".parse(), Ok)?;
        let network =
            Network::new(clock.clone(), apn, link::serving_nodes()?, inbound.clone(), max_devices);
        let outbound = Outbound { network: network.clone(), granted: Arc::default() };
        let granted = outbound.granted.clone();

        let engine = Engine::new(Parts {
            live: false,
            settings,
            overload: Overload::default(),
            clock,
            store: Store::new(memory.clone()),
            rule_source,
            notifier,
        });
        let apis = Apis::new(engine.clone(), network.ports(Arc::new(outbound)));
        inbound.connect(apis.clone());
        Ok(Self { apis, engine, network, memory, inbound, granted })
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.engine.clock().now()
    }

    pub(crate) fn stored_bytes(&self) -> usize {
        self.memory.bytes()
    }

    /// Connects the devices of the configuration that has just been made, if they are detached.
    pub(crate) async fn attach_configured(&self) -> Result<(), OrderError> {
        let users = std::mem::take(&mut *self.granted.lock());
        for user in users {
            if self.network.device(&user).is_some_and(|device| device.node.is_none()) {
                self.network.order(&user, Order::ATTACH_WITH_RDS).await?;
            }
        }
        Ok(())
    }

    /// Does all the work that is due by now, and returns the next deadline.
    pub(crate) async fn settle(&self) -> Result<Option<Timestamp>, StoreError> {
        loop {
            self.network.run_due().await;
            let next = earliest(self.engine.settle().await?, self.network.next_due());
            if next.is_none_or(|next| next > self.now()) {
                return Ok(next);
            }
        }
    }

    /// Moves the clock to `end`. It stops at each deadline on the way, so that everything happens at
    /// its own time.
    pub(crate) async fn advance_to(&self, end: Timestamp) -> Result<(), StoreError> {
        loop {
            let next = self.settle().await?.map_or(end, |next| next.min(end));
            if next <= self.now() {
                return Ok(());
            }
            self.engine.clock().advance(next.since(self.now()));
            // The time limit on a sandbox's call is checked only when the call yields.
            tokio::task::coop::consume_budget().await;
        }
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        // The engine and the network hold each other, and neither is freed until this is broken.
        self.inbound.disconnect();
    }
}
