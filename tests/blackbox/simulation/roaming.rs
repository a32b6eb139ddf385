//! T7, and the IWK-SCEF's relaying. The host does that on Diameter messages, in
//! `host/diameter/src/adapters/interworking.rs`; this makes the same calls of the engine.

use std::sync::Arc;
use std::time::Duration;

use scef_core::duplicates::Fingerprint;
use scef_core::network::{Answer, Failure, Node, NodeBuffering};
use scef_core::nidd::messages::{
    ConnectionAction, ConnectionAnswer, ConnectionRequest, Delivered, MtData,
};
use scef_core::nidd::network::InterworkingHandler;
use scef_core::settings::Settings;
use scef_t8::Apis;
use tokio::time::timeout;

use super::Run;
use super::devices::device_of_imsi;
use super::hosts::Site;
use super::network::{DOWNLINK_TIME, Signal};

pub const VISITED_REALM: &str = "visited.example";

/// How long the IWK-SCEF waits for the answer to a request that it has passed on.
const RELAY_TIME: Duration = Duration::from_secs(11);

pub fn is_abroad(node: &Node) -> bool {
    node.realm.as_str() == VISITED_REALM
}

/// As the IWK-SCEF knows it.
fn home_scef() -> Node {
    let host = "scef.example".parse().unwrap();
    Node { host, realm: "example".parse().unwrap(), via: None, keeps: NodeBuffering::First }
}

/// As the home SCEF knows it.
fn iwk_scef() -> Node {
    let host = format!("iwk.{VISITED_REALM}").parse().unwrap();
    Node { host, realm: VISITED_REALM.parse().unwrap(), via: None, keeps: NodeBuffering::All }
}

impl Run {
    /// `None` if no answer comes within `patience`, and then only once that has passed.
    async fn answer_within<T>(
        &self,
        patience: Duration,
        answer: impl Future<Output = Option<T>>,
    ) -> Option<T> {
        let deadline = self.clock.now() + patience;
        let answer = self.clock.before(deadline, answer).await.flatten();
        if answer.is_none() {
            self.clock.sleep_until(deadline).await;
        }
        answer
    }

    async fn ask_home(
        self: &Arc<Self>,
        from: Node,
        signal: Signal,
        fingerprint: Fingerprint,
    ) -> Option<Answer<ConnectionAnswer>> {
        let run = self.clone();
        let exchange = self.exchange(Site::Home, move |apis| async move {
            run.serve(apis, from, signal, fingerprint).await
        });
        exchange.await.unwrap()
    }

    /// The IWK-SCEF passes on a visited MME's request. `None` if the home SCEF does not answer.
    pub async fn relay_signal(
        self: &Arc<Self>,
        apis: Apis,
        from: Node,
        signal: Signal,
        fingerprint: Fingerprint,
    ) -> Option<Answer<ConnectionAnswer>> {
        let id = self.fate.id();
        let seen_from_home =
            Node { via: Some(iwk_scef().host), keeps: NodeBuffering::All, ..from.clone() };
        let forwarded = self.ask_home(seen_from_home, signal.clone(), fingerprint);
        self.trace(format_args!("the IWK-SCEF takes {}", signal.summary()));
        match signal {
            Signal::Connection(request) => {
                let device = device_of_imsi(&request.imsi);
                let announces = matches!(
                    request.action,
                    ConnectionAction::Establish { .. }
                        | ConnectionAction::Update { reachable: false }
                );
                let overheard = async {
                    let stored =
                        apis.nidd.observe_connection(Some(from), request, fingerprint, id).await;
                    if stored.is_ok() && announces {
                        self.with_device(device, |device| device.unannounced = false);
                    }
                };
                tokio::join!(overheard, forwarded).1
            }
            Signal::Uplink(uplink) => {
                let overheard = apis.nidd.observe_uplink(from.clone(), uplink.imsi.clone(), id);
                let answer = tokio::join!(overheard, forwarded).1;
                if let Some(Ok(_)) = answer {
                    self.saw("an uplink through the IWK-SCEF");
                    let device = device_of_imsi(&uplink.imsi);
                    self.record(device, |history| history.abroad.uplinks.push(fingerprint.hash));
                    _ = apis
                        .nidd
                        .relayed_uplink(home_scef(), from.clone(), uplink.clone(), fingerprint, id)
                        .await;
                }
                answer
            }
        }
    }

    /// The home SCEF's downlink for a visited MME.
    pub async fn send_abroad(self: &Arc<Self>, to: &Node, request: MtData) -> Answer<Delivered> {
        let run = self.clone();
        let device = device_of_imsi(&request.imsi);
        let number = request.data[0];
        let mme = Node { via: None, keeps: NodeBuffering::Nothing, ..to.clone() };
        let exchange = self.exchange(Site::Visited, move |apis| async move {
            run.relay_downlink(apis, mme, request).await
        });
        let answer = async { exchange.await.unwrap().flatten() };
        let answer = self.answer_within(DOWNLINK_TIME, answer).await;
        if let Some(Err(Failure::Asleep { kept: true, .. })) = answer {
            self.record(device, |history| history.abroad.kept.push((number, self.clock.now())));
        }
        answer.unwrap_or_else(|| {
            // The IWK-SCEF may be waiting for the MME still.
            self.doubt("no answer from the IWK-SCEF", DOWNLINK_TIME);
            Err(Failure::Timeout)
        })
    }

    /// `None` if the IWK-SCEF leaves it unanswered.
    async fn relay_downlink(
        self: &Arc<Self>,
        apis: Apis,
        mme: Node,
        request: MtData,
    ) -> Option<Answer<Delivered>> {
        let id = self.fate.id();
        self.trace(format_args!("the IWK-SCEF takes {:?}: {:?}", &request.data[..], request.keep));
        match apis.nidd.visitor_downlink(home_scef(), mme.clone(), request.clone(), id).await {
            Ok(Some(delivered)) => Some(Ok(delivered)),
            Err(Failure::Timeout) => None,
            Err(failure) => {
                if matches!(failure, Failure::Asleep { kept: true, .. }) {
                    self.saw("a packet that the IWK-SCEF kept");
                }
                Some(Err(failure))
            }
            Ok(None) => {
                self.saw("a packet that the IWK-SCEF only relayed");
                let answer = timeout(RELAY_TIME, self.carry(&mme, &request)).await.ok()?;
                if answer.is_ok() {
                    _ = apis
                        .nidd
                        .relayed_downlink(home_scef(), mme.clone(), request.clone(), id)
                        .await;
                }
                Some(answer)
            }
        }
    }

    /// The home SCEF's request about a connection, which the IWK-SCEF hears on its way.
    pub async fn manage_abroad(
        self: &Arc<Self>,
        request: ConnectionRequest,
    ) -> Answer<ConnectionAnswer> {
        let fingerprint = Fingerprint { hash: self.fate.hash(), marked: false };
        let id = self.fate.id();
        let exchange = self.exchange(Site::Visited, move |apis| {
            apis.nidd.observe_connection(None, request, fingerprint, id)
        });
        let answer = async { exchange.await.unwrap() };
        let answer = self.answer_within(Settings::default().network_timeout, answer).await;
        answer.map(|_| ConnectionAnswer::default()).ok_or(Failure::Timeout)
    }

    /// The IWK-SCEF's own request, which says what became of a packet.
    pub async fn report_home(
        self: &Arc<Self>,
        request: ConnectionRequest,
    ) -> Answer<ConnectionAnswer> {
        let device = device_of_imsi(&request.imsi);
        for (packet, status) in &request.reports {
            if status.is_pending() {
                self.saw("a packet handed back");
                self.record(device, |history| history.abroad.handed_back.push(*packet));
            } else if status.is_success() {
                self.saw("a report of a delivery");
            } else {
                self.saw("a report of a failure");
            }
        }
        let fingerprint = Fingerprint { hash: self.fate.hash(), marked: false };
        let answer = self.ask_home(iwk_scef(), Signal::Connection(request), fingerprint);
        let answer = self.answer_within(Settings::default().network_timeout, answer).await;
        answer.unwrap_or_else(|| {
            self.doubt("a lost report", Duration::ZERO);
            Err(Failure::Timeout)
        })
    }
}
