//! An engine in a world of its own, where time moves only when it is told to.

use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::identity::{InvalidName, UserId};
use scef_core::settings::Settings;
use scef_core::time::{Timestamp, earliest};
use scef_engine::{Clock, Engine, Notifier, Overload, Parts, Rulebook};
use scef_sim::{Network, Order, OrderError, Pfdf};
use scef_store::{Memory, Store, StoreError};

use crate::link::{self, Inbound, Outbound};

pub struct Simulation {
    pub engine: Engine,
    pub network: Network,
    memory: Arc<Memory>,
    inbound: Arc<Inbound>,
    granted: Arc<Mutex<Vec<UserId>>>,
}

impl Simulation {
    pub fn new(
        settings: Settings,
        start: Timestamp,
        max_devices: usize,
        rulebook: Arc<dyn Rulebook>,
        notifier: Arc<dyn Notifier>,
    ) -> Result<Self, InvalidName> {
        let (clock, inbound, memory) =
            (Clock::manual(start), Arc::<Inbound>::default(), Arc::<Memory>::default());
        let apn = settings.apn.clone().map_or_else(|| "iot.example".parse(), Ok)?;
        let network =
            Network::new(clock.clone(), apn, link::serving_nodes()?, inbound.clone(), max_devices);
        let outbound =
            Outbound { network: network.clone(), pfdf: Pfdf::default(), granted: Arc::default() };
        let granted = outbound.granted.clone();
        let engine = Engine::new(Parts {
            live: false,
            settings,
            overload: Overload::default(),
            clock,
            store: Store::new(memory.clone()),
            rulebook,
            network: Arc::new(outbound),
            notifier,
            siblings: None,
        });
        *inbound.0.lock() = Some(engine.clone());
        Ok(Self { engine, network, memory, inbound, granted })
    }

    pub fn now(&self) -> Timestamp {
        self.engine.clock().now()
    }

    pub fn stored_bytes(&self) -> usize {
        self.memory.bytes()
    }

    /// After a configuration has been made: its devices connect, if they have not.
    pub async fn attach_configured(&self) -> Result<(), OrderError> {
        let users = std::mem::take(&mut *self.granted.lock());
        for user in users {
            if self.network.device(&user).is_some_and(|device| device.node.is_none()) {
                self.network
                    .order(&user, Order::Attach { node: None, rds: true, plmn_rate: None })
                    .await?;
            }
        }
        Ok(())
    }

    /// Does all that is due by now. Returns when something next will be.
    pub async fn settle(&self) -> Result<Option<Timestamp>, StoreError> {
        loop {
            self.network.run_due().await;
            let next = earliest(self.engine.settle().await?, self.network.next_due());
            if next.is_none_or(|next| next > self.now()) {
                return Ok(next);
            }
        }
    }

    /// Stops at each deadline on the way, so that everything happens at its own time.
    pub async fn advance_to(&self, end: Timestamp) -> Result<(), StoreError> {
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
        self.inbound.0.lock().take();
    }
}
