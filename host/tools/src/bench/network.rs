//! Stubs of an HSS, an MME and a partner's server, which accept every request and keep no state.

use std::future::ready;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use scef_core::identity::Imsi;
use scef_core::network::{Answer, BearerId, Failure, Subscriber};
use scef_core::nidd::messages::{
    AuthorizationRequest, ConnectionAction, ConnectionAnswer, ConnectionRequest, Delivered, Grant,
    Grantee, MoData, MtData,
};
use scef_diameter::node::{Endpoint, Handler, Node, Peer, Request, Role, Served, Settings};
use scef_engine::{Clock, new_request_id};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::http::read_message;

const BEARER: BearerId = BearerId(Bytes::from_static(&[5]));
pub(super) const REALM: &str = "bench.example";

/// The IMSI of the device with this number. Its external id is the IMSI at [`REALM`].
pub(super) fn imsi(number: u64) -> String {
    format!("00101{number:010}")
}

pub(super) struct Network {
    hss: Node,
    mme: Node,
}

impl Network {
    /// Starts the HSS and the MME. Both connect to the host, and reconnect if it restarts.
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
            Endpoint::new(node.clone(), AcceptAll).start([], None);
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
        let request = ConnectionRequest::new(parse_imsi(&imsi(device))?, BEARER, action);
        self.mme.request(&self.mme.any(Role::Scef), &request, new_request_id(), None).await
    }

    pub(super) async fn uplink(&self, device: u64, data: Bytes) -> Answer<()> {
        let request = MoData::new(parse_imsi(&imsi(device))?, BEARER, data);
        self.mme.request(&self.mme.any(Role::Scef), &request, new_request_id(), None).await
    }

    pub(super) async fn shut_down(&self) {
        tokio::join!(self.hss.shut_down(), self.mme.shut_down());
    }
}

fn parse_imsi(name: &str) -> Answer<Imsi> {
    name.split('@').next().and_then(|digits| digits.parse().ok()).ok_or(Failure::UserUnknown)
}

fn grant(request: &AuthorizationRequest) -> Answer<Grant> {
    let imsi = parse_imsi(request.user.as_str())?;
    let subscriber = Subscriber { imsi, msisdn: None, external_id: None };
    Ok(Grant { grantee: Grantee::Device(subscriber), until: request.until })
}

/// Answers each of the host's Diameter requests with success.
struct AcceptAll;

impl Handler for AcceptAll {
    fn handle(&self, request: &Request<'_>) -> Served {
        if request.is::<MtData>() {
            request.serve(|_: MtData| ready(Ok(Delivered { acknowledged: true })))
        } else if request.is::<AuthorizationRequest>() {
            request.serve(|request: AuthorizationRequest| ready(grant(&request)))
        } else {
            request.serve(|_: ConnectionRequest| ready(Ok(ConnectionAnswer::default())))
        }
    }
}

/// A partner's server that answers every request with 204, until it is dropped.
pub struct NotificationSink {
    /// Where it listens.
    pub address: SocketAddr,
    received: Arc<AtomicU64>,
    _server: JoinSet<()>,
}

impl NotificationSink {
    /// Starts listening on a free port of the loopback interface.
    pub async fn start() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let received = Arc::<AtomicU64>::default();

        let count = received.clone();
        let mut server = JoinSet::new();
        server.spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let count = count.clone();
                let mut buffer = Vec::with_capacity(2048);
                tokio::spawn(async move {
                    while read_message(&mut stream, &mut buffer).await.is_ok() {
                        count.fetch_add(1, Ordering::Relaxed);
                        drop(stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await);
                    }
                });
            }
        });
        Ok(Self { address, received, _server: server })
    }

    /// The number of requests so far.
    pub fn received(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }
}
