//! Two MMEs, their devices, and the unreliable way between them and the hosts.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use scef_core::id::RequestId;
use scef_core::identity::{Imsi, UserId};
use scef_core::network::*;
use scef_core::nidd::trigger::Submission;
use scef_core::pfd::report::{Order, Provisioned};
use scef_core::repeats::Fingerprint;
use scef_engine::{Engine, Network};
use tokio::time::{sleep, timeout};

use super::hosts::Life;
use super::{DEVICES, Run};

const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));
/// How long the real network's layer waits for the answer to a downlink.
const DOWNLINK_TIME: Duration = Duration::from_secs(12);

#[derive(Clone, Default)]
struct Device {
    node: Option<Node>,
    asleep: bool,
}

#[derive(Default)]
pub struct Mobile(Mutex<[Device; DEVICES]>);

fn imsi(device: usize) -> Imsi {
    format!("0010100000{device}").parse().unwrap()
}

pub fn index(name: &str) -> usize {
    name.split('@').next().unwrap().parse::<usize>().unwrap() % 10
}

impl Run {
    /// A device's life: it sends, sleeps, wakes, moves and loses its connection.
    pub async fn live(self: &Arc<Self>, device: usize) {
        for number in 0..12 {
            sleep(self.fate.millis(10..8000)).await;
            let Device { node, asleep } = self.mobile.0.lock()[device].clone();
            let Some(node) = node else {
                self.attach(device).await;
                continue;
            };
            let set = |node, asleep| self.mobile.0.lock()[device] = Device { node, asleep };
            match self.fate.below(8) {
                _ if self.fate.strikes(0.3) => {
                    self.saw("a peer's restart");
                    for lost in self.mobile.0.lock().iter_mut() {
                        lost.node.take_if(|own| *own == node);
                    }
                }
                0..2 if asleep => {
                    set(Some(node.clone()), false);
                    self.tell(device, node, ConnectionAction::Update { reachable: true }).await;
                }
                0..2 => set(Some(node), true),
                2 => {
                    let node = self.any_node();
                    set(Some(node.clone()), false);
                    self.tell(device, node, ConnectionAction::Update { reachable: false }).await;
                }
                3 => {
                    set(None, false);
                    self.tell(device, node, ConnectionAction::Release).await;
                }
                _ => {
                    set(Some(node), false);
                    self.send_uplink(device, number).await;
                }
            }
        }
    }

    pub async fn attach(self: &Arc<Self>, device: usize) {
        let node = self.any_node();
        self.mobile.0.lock()[device] = Device { node: Some(node.clone()), asleep: false };
        self.tell(device, node, ConnectionAction::Establish { apn: "iot".parse().unwrap() }).await;
    }

    fn any_node(&self) -> Node {
        let host = format!("mme{}.example", self.fate.below(2)).parse().unwrap();
        Node { host, realm: "example".parse().unwrap(), via: None, keeps: Keeps::Nothing }
    }

    async fn tell(self: &Arc<Self>, device: usize, node: Node, action: ConnectionAction) {
        let request = ConnectionRequest::new(imsi(device), BEARER, action);
        self.request(move |engine, print, id| {
            engine.connection_request(node.clone(), request.clone(), Some(print), id)
        })
        .await;
    }

    async fn send_uplink(self: &Arc<Self>, device: usize, number: u8) {
        let uplink = MoData::new(imsi(device), BEARER, vec![number].into());
        let answer =
            self.request(move |engine, print, id| engine.uplink(uplink.clone(), Some(print), id));
        match answer.await {
            Some(Ok(())) => self.history.lock().devices[device].acknowledged.push(number),
            Some(Err(failure)) if !failure.is_transient() => {
                self.mobile.0.lock()[device].node = None
            }
            _ => self.saw("a refused uplink"),
        }
    }

    /// Sends a request as an MME does: again, and marked, for as long as no answer comes.
    async fn request<T: Send + 'static, F: Future<Output = T> + Send>(
        self: &Arc<Self>,
        serve: impl Fn(Engine, Fingerprint, RequestId) -> F + Clone + Send + Sync + 'static,
    ) -> Option<T> {
        let hash = u64::try_from(self.fate.id().bits() >> 64).unwrap();
        let send = |marked| {
            let (run, serve) = (self.clone(), serve.clone());
            tokio::spawn(async move {
                run.fate.travel().await;
                (!run.fate.strikes(0.5)).then_some(())?;
                let print = Fingerprint { hash, marked };
                let answer = run.on_a_host(|engine| serve(engine, print, run.fate.id())).await;
                run.fate.travel().await;
                answer.filter(|_| !run.fate.strikes(0.5))
            })
        };
        for attempt in 0..5 {
            if self.fate.strikes(1.0) {
                self.saw("a repeated request");
                drop(send(true));
            }
            let deadline = self.clock.now() + Duration::from_secs(4);
            if let Some(Ok(Some(answer))) = self.clock.before(deadline, send(attempt > 0)).await {
                return Some(answer);
            }
            self.clock.sleep_until(deadline).await;
        }
        None
    }

    fn arrive(&self, to: &Node, request: &MtData) -> Answer<Delivered> {
        let device = index(request.imsi.as_str());
        let Device { node, asleep } = self.mobile.0.lock()[device].clone();
        match node {
            None => Err(Failure::InvalidBearer),
            Some(node) if node != *to => Err(Failure::UserUnknown),
            _ if self.fate.strikes(0.3) => Err(Failure::TooBusy),
            _ if asleep => Err(Failure::Asleep { retry_at: None, kept: false }),
            _ => {
                self.history.lock().receive(device, request.data[0], self.clock.now());
                Ok(Delivered { acknowledged: true })
            }
        }
    }

    async fn carry(&self, to: &Node, request: &MtData) -> Answer<Delivered> {
        self.fate.travel().await;
        if self.fate.strikes(0.5) {
            return std::future::pending().await;
        }
        let answer = self.arrive(to, request);
        if self.fate.strikes(0.5) {
            self.doubt("a lost answer", DOWNLINK_TIME);
            // Either nothing more is heard, or a relay fails over and sends it again.
            if self.fate.below(2) == 0 || self.arrive(to, request).is_err() {
                return std::future::pending().await;
            }
            return Ok(Delivered { acknowledged: true });
        }
        self.fate.travel().await;
        answer
    }
}

#[async_trait]
impl Network for Life {
    async fn authorize(&self, request: AuthorizationRequest, id: RequestId) -> Answer<Grant> {
        Ok(Grant { grantee: Grantee::Device(self.identify(request.user, id).await?), until: None })
    }

    async fn identify(&self, user: UserId, _: RequestId) -> Answer<Subscriber> {
        Ok(Subscriber { imsi: imsi(index(user.as_str())), msisdn: None, external_id: None })
    }

    async fn transmit(
        &self,
        to: &Node,
        _: Option<&Node>,
        request: MtData,
        _: RequestId,
    ) -> Answer<Delivered> {
        let answer = timeout(DOWNLINK_TIME, self.run().carry(to, &request)).await;
        self.hazard().await;
        answer.unwrap_or(Err(Failure::Timeout))
    }

    async fn trigger(&self, _: &Submission, _: RequestId) -> Answer<()> {
        Err(Failure::NoRoute)
    }

    async fn provision_patterns(&self, _: PatternRequest, _: RequestId) -> Answer<PatternResults> {
        Err(Failure::NoRoute)
    }

    async fn provision_pfds(&self, _: &[Order]) -> Answer<Provisioned> {
        Err(Failure::NoRoute)
    }

    async fn manage_connection(
        &self,
        _: &Node,
        _: ConnectionRequest,
        _: RequestId,
    ) -> Answer<ConnectionAnswer> {
        Ok(ConnectionAnswer::default())
    }
}
