//! The devices: they send, sleep, wake, move and lose their connections.

use std::sync::Arc;

use bytes::Bytes;
use scef_core::identity::{Imsi, UserId};
use scef_core::network::{Answer, BearerId, Failure, Node, NodeBuffering, Subscriber};
use scef_core::nidd::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest, MoData};
use scef_core::nidd::pco::{Offer, RequestedOptions};
use scef_core::refusal::Refusal;
use tokio::time::sleep;

use super::Run;
use super::network::Signal;
use super::plan::Profile;
use super::rds::Rds;
use super::roaming::{VISITED_REALM, is_abroad};

const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));
const NB_IOT: u32 = 1005;
const NETWORK_CODE: &str = "00101";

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

pub fn user(device: usize) -> UserId {
    format!("{device}@acme.example").parse().unwrap()
}

pub fn subscriber(device: usize) -> Subscriber {
    Subscriber { imsi: imsi(device), msisdn: None, external_id: user(device).as_str().parse().ok() }
}

pub fn device_of_imsi(imsi: &Imsi) -> usize {
    imsi.as_str().strip_prefix(NETWORK_CODE).unwrap().parse().unwrap()
}

pub fn device_of_user(user: &UserId) -> usize {
    user.as_str().split_once('@').unwrap().0.parse().unwrap()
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
        let realm = if abroad { VISITED_REALM } else { "example" };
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
        request.access.rat_type = Some(NB_IOT);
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
