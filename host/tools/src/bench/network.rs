//! An HSS, an MME and a partner's server that agree to everything and remember nothing.

use std::future::ready;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use scef_core::identity::Imsi;
use scef_core::network::{
    Answer, AuthorizationRequest, BearerId, ConnectionAction, ConnectionAnswer, ConnectionRequest,
    Delivered, Failure, Grant, Grantee, MoData, MtData, Subscriber,
};
use scef_diameter::node::{Endpoint, Handler, Node, Peer, Request, Role, Served, Settings};
use scef_engine::{Clock, new_request_id};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::http::read_message;

const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));
pub(super) const REALM: &str = "bench.example";

/// A device's name is its IMSI and a domain.
pub(super) fn imsi(number: u64) -> String {
    format!("00101{number:010}")
}

pub(super) struct Network {
    hss: Node,
    mme: Node,
}

impl Network {
    /// Both connect to the host, and keep trying.
    pub(super) fn start(host: SocketAddr) -> Result<Self> {
        let node = |role: Role| -> Result<Node> {
            let scef = Peer::new(Role::Scef, format!("scef.{REALM}").parse()?, REALM.parse()?);
            let settings = Settings {
                host: format!("{role}.{REALM}").parse()?,
                realm: REALM.parse()?,
                role,
                peers: vec![Peer { connect: Some(host.to_string()), ..scef }],
                reconnect: Duration::from_millis(100),
                ..Settings::default()
            };
            let node = Node::new(settings, Clock::wall());
            Endpoint::new(node.clone(), Agreeable).start([], None);
            Ok(node)
        };
        Ok(Self { hss: node(Role::Hss)?, mme: node(Role::Mme)? })
    }

    pub(super) async fn connected(&self) {
        for node in [&self.hss, &self.mme] {
            node.wait_until(|peers| peers.iter().all(|peer| peer.connected)).await;
        }
    }

    pub(super) async fn attach(&self, device: u64) -> Answer<ConnectionAnswer> {
        let action =
            ConnectionAction::Establish { apn: "iot".parse().map_err(|_| Failure::NoRoute)? };
        let request = ConnectionRequest::new(parse(&imsi(device))?, BEARER, action);
        self.mme.request(&self.mme.any(Role::Scef), &request, new_request_id(), None).await
    }

    pub(super) async fn uplink(&self, device: u64, data: Bytes) -> Answer<()> {
        let request = MoData::new(parse(&imsi(device))?, BEARER, data);
        self.mme.request(&self.mme.any(Role::Scef), &request, new_request_id(), None).await
    }

    pub(super) async fn shut_down(&self) {
        tokio::join!(self.hss.shut_down(), self.mme.shut_down());
    }
}

fn parse(name: &str) -> Answer<Imsi> {
    name.split('@').next().and_then(|digits| digits.parse().ok()).ok_or(Failure::UserUnknown)
}

struct Agreeable;

impl Handler for Agreeable {
    fn handle(&self, request: &Request<'_>) -> Served {
        if request.is::<MtData>() {
            request.serve(|_: MtData| ready(Ok(Delivered { acknowledged: true })))
        } else if request.is::<AuthorizationRequest>() {
            request.serve(|it: AuthorizationRequest| {
                let subscriber = parse(it.user.as_str()).map(|imsi| Subscriber {
                    imsi,
                    msisdn: None,
                    external_id: None,
                });
                ready(
                    subscriber.map(|who| Grant { grantee: Grantee::Device(who), until: it.until }),
                )
            })
        } else {
            request.serve(|_: ConnectionRequest| ready(Ok(ConnectionAnswer::default())))
        }
    }
}

/// Answers every request with 204, until it is dropped.
pub struct NotificationSink {
    pub address: SocketAddr,
    taken: Arc<AtomicU64>,
    _serving: JoinSet<()>,
}

impl NotificationSink {
    pub async fn start() -> Result<Self> {
        let (listener, mut _serving) =
            (TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?, JoinSet::new());
        let (address, taken) = (listener.local_addr()?, Arc::<AtomicU64>::default());
        let count = taken.clone();
        _serving.spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let (count, mut buffer) = (count.clone(), Vec::with_capacity(2048));
                tokio::spawn(async move {
                    while read_message(&mut stream, &mut buffer).await.is_ok() {
                        count.fetch_add(1, Ordering::Relaxed);
                        drop(stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await);
                    }
                });
            }
        });
        Ok(Self { address, taken, _serving })
    }

    pub fn taken(&self) -> u64 {
        self.taken.load(Ordering::Relaxed)
    }
}
