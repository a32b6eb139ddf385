//! The devices: they send, sleep, wake, move and lose their connections.

use std::sync::Arc;

use bytes::Bytes;
use scef_core::identity::{Imsi, PartnerId, UserId};
use scef_core::network::{Answer, BearerId, Failure, Node, NodeBuffering, Plmn, Subscriber};
use scef_core::nidd::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest, MoData};
use scef_core::nidd::pco::{Offer, RequestedOptions};
use scef_core::refusal::Refusal;
use tokio::time::sleep;

use super::Run;
use super::group::FIRST_NUMBER;
use super::network::Signal;
use super::partner::partner;
use super::places::{NB_IOT, NETWORKS, Place};
use super::plan::Profile;
use super::rds::Rds;
use super::roaming::{VISITED_REALM, is_abroad};

const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));
const NETWORK_CODE: &str = NETWORKS[0].plmn;
const MSISDN_PREFIX: &str = "4477009000";

/// The one device that a second partner has configured, and by its MSISDN.
const OF_GLOBEX: usize = 2;

/// Each device has a name of either kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    External,
    Msisdn,
}

impl Name {
    pub fn of(self, device: usize) -> UserId {
        match self {
            Self::External => format!("{device}@acme.example").parse().unwrap(),
            Self::Msisdn => format!("{MSISDN_PREFIX}{device:04}").parse().unwrap(),
        }
    }

    pub fn other(self) -> Self {
        if self == Self::External { Self::Msisdn } else { Self::External }
    }
}

/// A device, as it and its serving node know it.
#[derive(Default)]
pub struct Device {
    pub node: Option<Node>,
    pub asleep: bool,
    /// It has come to the visited network, and the IWK-SCEF has not recorded that yet.
    pub unannounced: bool,
    pub rds: Rds,
}

pub fn imsi(device: usize) -> Imsi {
    format!("{NETWORK_CODE}{device:010}").parse().unwrap()
}

/// The name in the device's own configuration.
pub fn own_name(device: usize) -> Name {
    if device == OF_GLOBEX { Name::Msisdn } else { Name::External }
}

/// The partner of the device's own configuration.
pub fn owner(device: usize) -> PartnerId {
    if device == OF_GLOBEX { "globex".parse().unwrap() } else { partner() }
}

/// The partner that sends the device the packet with this number.
pub fn sender(device: usize, number: u8) -> PartnerId {
    if number < FIRST_NUMBER { owner(device) } else { partner() }
}

pub fn subscriber(device: usize) -> Subscriber {
    Subscriber {
        imsi: imsi(device),
        msisdn: Name::Msisdn.of(device).as_str().parse().ok(),
        external_id: Name::External.of(device).as_str().parse().ok(),
    }
}

pub fn device_of_imsi(imsi: &Imsi) -> usize {
    imsi.as_str().strip_prefix(NETWORK_CODE).unwrap().parse().unwrap()
}

pub fn device_of_user(user: &UserId) -> usize {
    let name = user.as_str();
    let number = name.strip_prefix(MSISDN_PREFIX).or(name.strip_suffix("@acme.example"));
    number.unwrap().parse().unwrap()
}

impl Run {
    pub fn with_device<T>(&self, device: usize, change: impl FnOnce(&mut Device) -> T) -> T {
        change(&mut self.devices.lock()[device])
    }

    fn node_of(&self, device: usize) -> Option<Node> {
        self.with_device(device, |device| device.node.clone())
    }

    pub async fn live(self: &Arc<Self>, device: usize) {
        for turn in 0..12 {
            sleep(self.fate.millis(10..8000)).await;
            let Some(node) = self.node_of(device) else {
                self.attach(device).await;
                continue;
            };
            let asleep = self.with_device(device, |device| device.asleep);
            match self.fate.below(8) {
                _ if self.fate.strikes(0.3) => {
                    self.saw("a peer's restart");
                    for lost in self.devices.lock().iter_mut() {
                        lost.node.take_if(|own| *own == node);
                    }
                }
                0..2 if asleep => self.wake(device).await,
                0..2 => self.fall_asleep(device),
                2 => self.relocate(device).await,
                3 => {
                    self.with_device(device, |device| device.node = None);
                    self.tell(device, node, ConnectionAction::Release).await;
                }
                // An uplink could move its route before the SCEF is told of the new network.
                4 | 5 if self.plan.profile(device).tours => self.fall_asleep(device),
                _ if self.plan.profile(device).tours => self.relocate(device).await,
                // The IWK-SCEF has work to do only for a device that sleeps and moves.
                4 if self.plan.profile(device).roams => self.fall_asleep(device),
                5 if self.plan.profile(device).roams => self.relocate(device).await,
                _ => {
                    self.with_device(device, |device| device.asleep = false);
                    if self.plan.profile(device).rds {
                        self.send_with_rds(device, turn).await;
                    } else if let Some(Ok(())) = self.send_uplink(device, vec![turn].into()).await {
                        self.record(device, |history| history.acknowledged.push(turn));
                    }
                }
            }
        }
    }

    /// After the faults, so that whatever still waits can be delivered.
    pub async fn stay_awake(self: &Arc<Self>, device: usize) {
        self.wake(device).await;
        if self.node_of(device).is_none() {
            self.attach(device).await;
        }
    }

    fn fall_asleep(&self, device: usize) {
        self.trace(format_args!("device {device} sleeps"));
        self.with_device(device, |device| device.asleep = true);
    }

    pub async fn wake(self: &Arc<Self>, device: usize) {
        let Some(node) = self.node_of(device) else { return };
        self.with_device(device, |device| device.asleep = false);
        self.tell(device, node, ConnectionAction::Update { reachable: true }).await;
    }

    async fn relocate(self: &Arc<Self>, device: usize) {
        let node = self.go_to_any_node(device);
        self.tell(device, node, ConnectionAction::Update { reachable: false }).await;
    }

    pub async fn attach(self: &Arc<Self>, device: usize) {
        let node = self.go_to_any_node(device);
        self.with_device(device, |device| device.rds.disconnect());
        let establish = ConnectionAction::Establish { apn: "iot".parse().unwrap() };
        match self.tell(device, node, establish).await {
            Some(Ok(answer)) if answer.pco.as_deref().is_some_and(|pco| Offer::decode(pco).rds) => {
                self.with_device(device, |device| device.rds.connect(self.clock.now()));
            }
            Some(Ok(_)) => {}
            // It goes on as if it were connected, which the SCEF must survive too.
            _ if self.plan.profile(device) == Profile::PLAIN => {}
            _ => self.with_device(device, |device| device.node = None),
        }
    }

    /// Each network has two MMEs.
    fn go_to_any_node(&self, device: usize) -> Node {
        let abroad = self.plan.profile(device).roams && !self.fate.one_in(3);
        let is_next_door = !abroad && self.plan.profile(device).tours && self.fate.one_in(2);
        let realm = if abroad { VISITED_REALM } else { NETWORKS[usize::from(is_next_door)].realm };
        let node = Node {
            host: format!("mme{}.{realm}", self.fate.below(2)).parse().unwrap(),
            realm: realm.parse().unwrap(),
            via: None,
            keeps: NodeBuffering::Nothing,
        };
        let before = self.node_of(device);
        if abroad && before.as_ref().is_some_and(|before| !is_abroad(before)) {
            self.saw("a return to the visited network");
        }
        self.with_device(device, |device| {
            device.unannounced |= abroad && !before.as_ref().is_some_and(is_abroad);
            device.node = Some(node.clone());
            device.asleep = false;
        });
        node
    }

    async fn tell(
        self: &Arc<Self>,
        device: usize,
        node: Node,
        action: ConnectionAction,
    ) -> Option<Answer<ConnectionAnswer>> {
        let profile = self.plan.profile(device);
        let establishes = matches!(action, ConnectionAction::Establish { .. });
        let mut request = ConnectionRequest::new(imsi(device), BEARER, action);
        let place = profile.tours.then(|| Place::of(&node));
        request.access.rat_type = Some(place.map_or(NB_IOT, |place| place.radio));
        request.access.visited_plmn = place.map(|place| Plmn(place.plmn.to_owned()));
        request.pco =
            RequestedOptions { rds: profile.rds && establishes, ..RequestedOptions::default() }
                .encode();
        let answer = self.request(node, Signal::Connection(request)).await;
        if profile != Profile::PLAIN {
            self.heed(device, answer.as_ref());
        }
        answer
    }

    /// `None` if the device has no serving node, or that had no answer.
    pub async fn send_uplink(self: &Arc<Self>, device: usize, data: Bytes) -> Option<Answer<()>> {
        let uplink = MoData::new(imsi(device), BEARER, data);
        let answer = self.request(self.node_of(device)?, Signal::Uplink(uplink)).await;
        if !matches!(answer, Some(Ok(_))) {
            self.saw("a refused uplink");
        }
        if answer == Some(Err(Failure::Transient { reason: Refusal::RefusedByPartner.to_string() }))
        {
            self.saw("an uplink that the partner refused in time");
        }
        self.heed(device, answer.as_ref());
        answer.map(|answer| answer.map(drop))
    }

    /// A permanent failure costs the device its connection.
    fn heed(&self, device: usize, answer: Option<&Answer<ConnectionAnswer>>) {
        if matches!(answer, Some(Err(failure)) if !failure.is_transient()) {
            self.with_device(device, |device| device.node = None);
        }
    }
}
