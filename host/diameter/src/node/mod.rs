//! A Diameter node: its peers, its connections to them, and the requests that it makes and serves.

mod base;
mod client;
mod cluster;
mod connection;
mod endpoint;
mod features;
mod handshake;
mod ip_network;
mod link;
mod open;
mod outgoing;
mod peers;
mod proxy;
mod redirect;
mod sctp;
mod server;
mod settings;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_core::time::Timestamp;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::client::Destination;
pub use self::cluster::{ClusterRouter, ForwardOutcome, ForwardedRequest};
pub use self::connection::{Connection, Listener, Tls, Transport};
pub use self::endpoint::Endpoint;
pub use self::ip_network::IpNetwork;
pub use self::peers::PeerStatus;
use self::peers::Peers;
pub use self::server::{Handler, Request, Response, Served};
pub use self::settings::{Peer, Role, Settings};
use crate::codec::Avps;
use crate::dictionary::{ORIGIN_HOST, ORIGIN_REALM};

/// Cheap to clone.
#[derive(Clone)]
pub struct Node(Arc<Shared>);

struct Shared {
    settings: Settings,
    peers: Peers,
    detour: Option<Box<dyn ClusterRouter>>,
    next_end_to_end: AtomicU32,
    next_session: AtomicU64,
    /// Requests from peers that are being served.
    serving: TaskTracker,
    stopping: CancellationToken,
}

impl Node {
    /// `started` seeds the identifiers that must not repeat after a restart (sections 3 and 8.8).
    pub fn new(settings: Settings, started: Timestamp) -> Self {
        Self::with_cluster(settings, started, None)
    }

    pub fn with_cluster(
        settings: Settings,
        started: Timestamp,
        detour: Option<Box<dyn ClusterRouter>>,
    ) -> Self {
        let seconds = u32::try_from(started.seconds_ceil() & 0xffff_ffff).unwrap_or(0);
        Self(Arc::new(Shared {
            peers: Peers::new(&settings.peers),
            detour,
            settings,
            next_end_to_end: AtomicU32::new(seconds << 20 | rand::random::<u32>() >> 12),
            next_session: AtomicU64::new(u64::from(seconds) << 32),
            serving: TaskTracker::new(),
            stopping: CancellationToken::new(),
        }))
    }

    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub fn peers(&self) -> Vec<PeerStatus> {
        self.0.peers.status()
    }

    /// The peers that this host is connected to.
    pub fn connected_peers(&self) -> Vec<NodeName> {
        self.0.peers.links().iter().map(|link| link.peer.host.clone()).collect()
    }

    /// The peers, each counted as connected if any host of the cluster is connected to it.
    pub fn cluster_peers(&self) -> Vec<PeerStatus> {
        let elsewhere =
            self.0.detour.as_ref().map(|detour| detour.connected_peers()).unwrap_or_default();
        let mut peers = self.peers();
        peers.iter_mut().for_each(|peer| peer.connected |= elsewhere.contains(&peer.host));
        peers
    }

    /// Whether, for each role that we connect to, at least one such peer can be reached.
    pub fn is_ready(&self) -> bool {
        let peers = self.cluster_peers();
        let covered = |role| peers.iter().any(|peer| peer.role == role && peer.connected);
        self.settings().peers.iter().all(|peer| peer.connect.is_none() || covered(peer.role))
    }

    /// Waits until the peers are as `wanted`.
    pub async fn wait_until(&self, wanted: impl Fn(&[PeerStatus]) -> bool) {
        let mut changes = self.0.peers.changes();
        while !wanted(&self.peers()) && changes.changed().await.is_ok() {}
    }

    /// Answers the requests in hand, and then takes leave of every peer (section 5.4).
    pub async fn shut_down(&self) {
        const PATIENCE: Duration = Duration::from_secs(3);
        self.0.stopping.cancel();
        self.0.serving.close();
        let _ = tokio::time::timeout(PATIENCE, self.0.serving.wait()).await;
        let farewells = self.0.peers.links().into_iter().map(|link| async move {
            let _ = tokio::time::timeout(PATIENCE, link.exchange(base::disconnect(self))).await;
            link.close();
        });
        futures_util::future::join_all(farewells).await;
    }

    fn origin(&self) -> Avps {
        let Settings { host, realm, .. } = self.settings();
        Avps::new().with(&ORIGIN_HOST, host).with(&ORIGIN_REALM, realm)
    }

    fn end_to_end(&self) -> u32 {
        self.0.next_end_to_end.fetch_add(1, Ordering::Relaxed)
    }
}
