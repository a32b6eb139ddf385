//! A Diameter node: its peers, its connections to them, and the requests that it makes and serves.
//!
//! A [`Node`] makes requests. One passes down through `client`, which builds the message;
//! `routing`, which may hand it to another host of the cluster; `failover`, which tries each route
//! in the table of `peers`; and `link`, which queues it on a connection and awaits the answer.
//!
//! An [`Endpoint`] accepts and makes connections. Each one goes through the `handshake`, and is
//! then read by a `receiver`. That answers the base protocol itself, and passes other requests to
//! `server`, which checks them and calls the [`Handler`].
//!
//! Section numbers with no document's name are those of RFC 6733.

mod base;
mod capabilities;
mod client;
mod cluster;
mod connection;
mod destination;
mod endpoint;
mod failover;
mod features;
mod handshake;
mod ip_network;
mod link;
mod outgoing;
mod peers;
mod proxy;
mod receiver;
mod redirect;
mod routing;
mod sctp;
mod server;
mod settings;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::identity::NodeName;
use scef_core::time::Timestamp;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::cluster::{ClusterRouter, ForwardOutcome, ForwardedRequest};
pub use self::connection::{Connection, Listener, Tls};
pub use self::destination::Destination;
pub use self::endpoint::Endpoint;
pub use self::ip_network::IpNetwork;
pub use self::peers::PeerStatus;
use self::peers::PeerTable;
pub use self::server::{Handler, Request, Response, Served};
pub use self::settings::{Peer, Role, Settings, Transport};
use crate::codec::{Avps, Header, Message};
use crate::dictionary::{ORIGIN_HOST, ORIGIN_REALM};
use crate::result::Reply;

/// How long a shutdown waits for open requests, and then for each peer's DPA.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(3);

/// The local Diameter node, which sends requests to its peers. It is cheap to clone.
///
/// It has no connections until it is given to an [`Endpoint`].
#[derive(Clone)]
pub struct Node {
    shared: Arc<Shared>,
}

struct Shared {
    settings: Settings,
    peers: PeerTable,
    cluster: Option<Box<dyn ClusterRouter>>,
    next_end_to_end: AtomicU32,
    next_session: AtomicU64,
    /// The requests from peers, and from other hosts, that are being served.
    serving: TaskTracker,
    stopping: CancellationToken,
}

impl Node {
    /// A node that is not part of a cluster.
    ///
    /// `started` seeds the identifiers that must not repeat after a restart (sections 3 and 8.8).
    pub fn new(settings: Settings, started: Timestamp) -> Self {
        Self::with_cluster(settings, started, None)
    }

    /// Like [`Node::new`], but a request that has no route from this host goes through `cluster`.
    pub fn with_cluster(
        settings: Settings,
        started: Timestamp,
        cluster: Option<Box<dyn ClusterRouter>>,
    ) -> Self {
        let seconds = u32::try_from(started.seconds_ceil() & 0xffff_ffff).unwrap_or(0);
        let shared = Shared {
            peers: PeerTable::new(&settings.peers),
            cluster,
            settings,
            next_end_to_end: AtomicU32::new(seconds << 20 | rand::random::<u32>() >> 12),
            next_session: AtomicU64::new(u64::from(seconds) << 32),
            serving: TaskTracker::new(),
            stopping: CancellationToken::new(),
        };
        Self { shared: Arc::new(shared) }
    }

    /// The settings that the node was made with.
    pub fn settings(&self) -> &Settings {
        &self.shared.settings
    }

    /// Every configured peer, and the state of this host's connection to it.
    pub fn peers(&self) -> Vec<PeerStatus> {
        self.shared.peers.status()
    }

    /// The peers that this host is connected to.
    pub fn connected_peers(&self) -> Vec<NodeName> {
        self.shared.peers.links().iter().map(|link| link.peer.host.clone()).collect()
    }

    /// Like [`Node::peers`], but a peer counts as connected if any host of the cluster is connected
    /// to it.
    pub fn cluster_peers(&self) -> Vec<PeerStatus> {
        let elsewhere = self
            .shared
            .cluster
            .as_ref()
            .map(|cluster| cluster.connected_peers())
            .unwrap_or_default();
        let mut peers = self.peers();
        for peer in &mut peers {
            peer.connected |= elsewhere.contains(&peer.host);
        }
        peers
    }

    /// Whether, for each role that we connect to, at least one such peer can be reached.
    pub fn is_ready(&self) -> bool {
        let peers = self.cluster_peers();
        let is_reachable = |role| peers.iter().any(|peer| peer.role == role && peer.connected);
        self.settings().peers.iter().all(|peer| peer.connect.is_none() || is_reachable(peer.role))
    }

    /// Waits until `condition` holds for [`Node::peers`].
    pub async fn wait_until(&self, condition: impl Fn(&[PeerStatus]) -> bool) {
        let mut changes = self.shared.peers.changes();
        while !condition(&self.peers()) && changes.changed().await.is_ok() {}
    }

    /// Answers the requests that are being served, and then disconnects from every peer (section
    /// 5.4).
    pub async fn shut_down(&self) {
        self.shared.stopping.cancel();
        self.shared.serving.close();
        let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, self.shared.serving.wait()).await;

        let disconnections = self.shared.peers.links().into_iter().map(|link| async move {
            let request = self.base_request(base::DISCONNECT_PEER, base::rebooting());
            let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, link.exchange(request)).await;
            link.close();
        });
        futures_util::future::join_all(disconnections).await;
    }

    /// Our Origin-Host and Origin-Realm.
    fn origin(&self) -> Avps {
        let Settings { host, realm, .. } = self.settings();
        Avps::new().with(&ORIGIN_HOST, host).with(&ORIGIN_REALM, realm)
    }

    /// Builds a request of the base protocol.
    fn base_request(&self, command: u32, avps: Avps) -> Message {
        let end_to_end = self.next_end_to_end();
        let header = Header { flags: Header::REQUEST, command, end_to_end, ..Header::default() };
        Message { header, avps: self.origin().and(avps) }
    }

    fn watchdog_request(&self) -> Message {
        self.base_request(base::DEVICE_WATCHDOG, Avps::new())
    }

    /// Builds the answer to any request (section 6.2).
    fn answer(&self, request: &Message, reply: Reply) -> Message {
        base::answer(self.origin(), request, reply)
    }

    /// A new Session-Id (section 8.8), with `id` as its optional last part.
    fn next_session_id(&self, id: RequestId) -> String {
        let number = self.shared.next_session.fetch_add(1, Ordering::Relaxed);
        format!("{};{};{};{id}", self.settings().host, number >> 32, number & 0xffff_ffff)
    }

    fn next_end_to_end(&self) -> u32 {
        self.shared.next_end_to_end.fetch_add(1, Ordering::Relaxed)
    }
}
