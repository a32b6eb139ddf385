//! The simulated network's state.
//!
//! `hss.rs`, `serving_node.rs` and `sms_centre.rs` add what each kind of node does with it.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::identity::{Apn, ExternalId, Imsi, NodeName, UserId};
use scef_core::network::{Answer, Subscriber};
use scef_core::nidd::messages::{ConnectionAnswer, ConnectionRequest, MoData};
use scef_core::time::Timestamp;
use scef_engine::Clock;
use tokio::sync::watch;

use crate::apis::{self, Signal};
use crate::device::{Device, imsi_of};

/// The requests that the simulated network sends to the SCEF.
#[async_trait]
pub trait Scef: Send + Sync {
    /// Sends a Connection-Management-Request from a serving node.
    async fn connection(
        &self,
        from: &NodeName,
        request: ConnectionRequest,
    ) -> Answer<ConnectionAnswer>;

    /// Sends an MO-Data-Request from a serving node.
    async fn uplink(&self, from: &NodeName, request: MoData) -> Answer<()>;

    /// Sends a request from the HSS or the SMS-SC.
    async fn signal(&self, signal: Signal) -> Answer<()>;
}

/// A simulated MME or SGSN.
pub struct ServingNode {
    /// Its Diameter identity.
    pub name: NodeName,
    /// Whether it is an MME. Otherwise it is an SGSN.
    pub is_mme: bool,
    /// Whether it belongs to a visited network, and so serves only devices that roam.
    pub is_visited: bool,
}

/// A simulated mobile network, which is cheap to clone.
///
/// A device exists as soon as it is named, up to a limit on their number.
#[derive(Clone)]
pub struct Network {
    pub(crate) shared: Arc<Shared>,
}

pub(crate) struct Shared {
    pub clock: Clock,
    pub apn: Apn,
    /// The MMEs and SGSNs. Devices attach through the first of their network, unless told otherwise.
    pub nodes: Vec<ServingNode>,
    pub scef: Arc<dyn Scef>,
    max_devices: usize,
    devices: Mutex<HashMap<Imsi, Device>>,
    /// Signalled after every change to a device.
    changed: watch::Sender<()>,
    /// When devices are to get their triggers, or to wake in another network.
    pub trigger_times: watch::Sender<BTreeSet<(Timestamp, Imsi)>>,
    pub apis: apis::State,
}

impl Network {
    /// Makes a network with no devices yet, whose subscribers all have `apn`.
    pub fn new(
        clock: Clock,
        apn: Apn,
        nodes: Vec<ServingNode>,
        scef: Arc<dyn Scef>,
        max_devices: usize,
    ) -> Self {
        let shared = Shared {
            clock,
            apn,
            nodes,
            scef,
            max_devices,
            devices: Mutex::default(),
            changed: watch::Sender::default(),
            trigger_times: watch::Sender::default(),
            apis: apis::State::default(),
        };
        Self { shared: Arc::new(shared) }
    }

    /// A copy of a device's state, or `None` if it has never been named.
    pub fn device(&self, user: &UserId) -> Option<Device> {
        let imsi = imsi_of(user)?;
        self.shared.devices.lock().get(&imsi).cloned()
    }

    /// Applies `pick` to every device, in no particular order.
    pub(crate) fn select<T>(&self, pick: impl Fn(&Device) -> Option<T>) -> Vec<T> {
        self.shared.devices.lock().values().filter_map(pick).collect()
    }

    /// Whether the network has no room for another device.
    pub fn is_full(&self) -> bool {
        self.shared.devices.lock().len() >= self.shared.max_devices
    }

    /// Frees what a device keeps of the packets that it has sent and received.
    pub fn forget_packets(&self, user: &UserId) {
        self.with_user(user, |device| {
            device.received = VecDeque::new();
            device.last_uplink = None;
        });
    }

    /// The devices that have joined a group, in no particular order.
    pub fn members_of(&self, group: &ExternalId) -> Vec<UserId> {
        self.select(|device| {
            if !device.groups.contains(group) {
                return None;
            }
            let Subscriber { external_id, msisdn, .. } = device.subscriber.clone();
            external_id.map(UserId::External).or(msisdn.map(UserId::Msisdn))
        })
    }

    /// Waits until a device is as `wanted`.
    pub async fn until(&self, user: &UserId, wanted: impl Fn(&Device) -> bool) {
        if let Some(imsi) = imsi_of(user) {
            self.until_imsi(&imsi, wanted).await;
        }
    }

    pub(crate) async fn until_imsi(&self, imsi: &Imsi, wanted: impl Fn(&Device) -> bool) {
        let mut changes = self.shared.changed.subscribe();
        let is_as_wanted = || self.shared.devices.lock().get(imsi).is_some_and(&wanted);
        while !is_as_wanted() && changes.changed().await.is_ok() {}
    }

    /// Changes a device, making it first if need be. Returns `None` if there is no room for it.
    pub(crate) fn with_user<T>(
        &self,
        user: &UserId,
        change: impl FnOnce(&mut Device) -> T,
    ) -> Option<T> {
        let imsi = imsi_of(user)?;
        {
            let mut devices = self.shared.devices.lock();
            if !devices.contains_key(&imsi) && devices.len() < self.shared.max_devices {
                devices.insert(imsi.clone(), Device::new(user)?);
            }
        }
        self.with_imsi(&imsi, change)
    }

    /// Changes a device. Returns `None` if it does not exist.
    pub(crate) fn with_imsi<T>(
        &self,
        imsi: &Imsi,
        change: impl FnOnce(&mut Device) -> T,
    ) -> Option<T> {
        let value = self.shared.devices.lock().get_mut(imsi).map(change);
        self.shared.changed.send_replace(());
        value
    }
}
