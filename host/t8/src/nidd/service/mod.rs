//! Runs the NIDD procedures on the engine.
//!
//! Partners' requests enter at `configurations`, `deliveries` and `ports`, and the network's at
//! `inbound` and `interworking`. The work that their transactions start is in `device_actions` and
//! `group_tasks`, which `drivers` hands it to.

mod balances;
mod cluster;
mod configurations;
mod counts;
mod deliveries;
mod device_actions;
mod drivers;
mod fleet;
mod group_tasks;
mod hss;
mod inbound;
pub mod integrity;
mod interworking;
mod names;
mod ports;
mod reading;
mod renewal;
mod status;
mod tally;
mod waiters;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use scef_core::api::Api;
use scef_core::id::ResourceId;
use scef_core::identity::{ExternalId, PartnerId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::messages::MemberSegment;
use scef_core::nidd::network::NiddNetwork;
use scef_core::refusal::Refusal;
use scef_core::settings::Settings;
use scef_engine::{Caller, Clock, Engine, Error, Rules, Subjects};
use scef_store::{Store, StoreError};
use tokio::sync::mpsc;
use tokio_util::task::TaskTracker;

pub(super) use self::balances::{MAX_DEVICES, Search};
use self::cluster::Completion;
pub use self::cluster::{ClusterMessage, OtherHosts};
pub use self::configurations::ConfigurationView;
use self::drivers::{Devices, Groups, Owner};
pub use self::reading::StoredConfiguration;
pub(super) use self::reading::{Entry, Reader};
pub use self::status::DeviceStatus;
use self::waiters::Waiters;

/// The NIDD API on one engine. It is cheap to clone.
#[derive(Clone)]
pub struct Nidd {
    engine: Engine,
    shared: Arc<Shared>,
}

/// What requests and both drivers share.
struct Shared {
    network: Arc<dyn NiddNetwork>,
    other_hosts: Option<Arc<dyn OtherHosts>>,
    /// Requests whose packet is on its way, each with the rules that it was admitted under.
    submitters: Waiters<Option<Rules>, Result<DeliveryStatus, Refusal>>,
    /// Requests that wait for work that they started: an uplink's notification, or a group's task.
    completions: Waiters<(), Completion>,
    /// Requests that are gathering a group's members from the HSS.
    segments: Mutex<HashMap<ExternalId, mpsc::Sender<MemberSegment>>>,
    /// The downlinks that are with serving nodes.
    transmissions: TaskTracker,
    /// Whether the index of devices' names is known to be complete.
    has_indexed_names: AtomicBool,
}

impl Nidd {
    pub(crate) fn register(
        engine: &Engine,
        network: Arc<dyn NiddNetwork>,
        other_hosts: Option<Arc<dyn OtherHosts>>,
    ) -> Self {
        let shared = Arc::new(Shared {
            network,
            other_hosts,
            submitters: Waiters::default(),
            completions: Waiters::default(),
            segments: Mutex::default(),
            transmissions: TaskTracker::new(),
            has_indexed_names: AtomicBool::new(false),
        });
        engine.register(Devices { shared: shared.clone() });
        engine.register(Groups { shared: shared.clone() });
        Self { engine: engine.clone(), shared }
    }

    fn devices(&self) -> Subjects<Devices> {
        Subjects::new(self.engine.clone(), Devices { shared: self.shared.clone() })
    }

    fn groups(&self) -> Subjects<Groups> {
        Subjects::new(self.engine.clone(), Groups { shared: self.shared.clone() })
    }

    fn clock(&self) -> &Clock {
        self.engine.clock()
    }

    fn settings(&self) -> &Settings {
        self.engine.settings()
    }

    fn store(&self) -> &Store {
        self.engine.store()
    }

    /// The device or group that holds a partner's configuration, if there is such a configuration.
    pub(super) async fn locate(
        &self,
        partner: &PartnerId,
        configuration: ResourceId,
    ) -> Result<Option<Owner>, StoreError> {
        self.engine.locate(Api::Nidd, partner, configuration).await
    }

    /// The device or group that holds the caller's configuration.
    async fn owner(&self, caller: &Caller, configuration: ResourceId) -> Result<Owner, Error> {
        let owner = self.locate(&caller.partner, configuration).await?;
        Ok(owner.ok_or(Refusal::NotFound("NIDD configuration"))?)
    }
}
