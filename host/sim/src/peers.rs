//! The simulated network on sockets: one Diameter node for each peer in a host's configuration.

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::join_all;
use scef_core::identity::{Apn, NodeName};
use scef_core::network::{Answer, Failure};
use scef_core::nidd::messages::{ConnectionAnswer, ConnectionRequest, MoData};
use scef_diameter::Command;
use scef_diameter::node::{Destination, Endpoint, Listener, Node, Peer, Role, Settings, Transport};
use scef_engine::{Clock, new_request_id};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::apis::{DiameterSender, Signal};
use crate::network::{Network, Scef, ServingNode};

/// This many devices take about a gigabyte.
const MAX_DEVICES: usize = 2_000_000;

/// A simulated network whose nodes speak Diameter to real hosts.
pub struct Peers {
    /// The devices behind the nodes.
    pub network: Network,
    nodes: Arc<Nodes>,
    /// Delivers triggers until it is dropped.
    _timers: JoinSet<()>,
}

struct Nodes {
    all: Vec<SimulatedNode>,
}

struct SimulatedNode {
    node: Node,
    /// The SCEF that it sends its requests to.
    scef: Destination,
}

impl Peers {
    /// Simulates every HSS, MME, SGSN and SMS-SC among the peers of `hosts`.
    ///
    /// A peer with a `connect` address listens there, on its listener in `bound` if it has one. The
    /// others connect to their host.
    pub async fn start(
        hosts: &[&Settings],
        apn: Apn,
        clock: Clock,
        mut bound: HashMap<NodeName, TcpListener>,
    ) -> io::Result<Self> {
        let is_simulated =
            |peer: &&Peer| matches!(peer.role, Role::Hss | Role::Mme | Role::Sgsn | Role::SmsSc);
        let peers: Vec<_> = hosts
            .iter()
            .flat_map(|host| host.peers.iter().filter(is_simulated).map(move |peer| (*host, peer)))
            .collect();

        let all = peers.iter().map(|(host, peer)| SimulatedNode::new(host, peer, &clock)).collect();
        let nodes = Arc::new(Nodes { all });
        let serving_nodes = peers
            .iter()
            .filter(|(_, peer)| matches!(peer.role, Role::Mme | Role::Sgsn))
            .map(|(host, peer)| ServingNode {
                name: peer.host.clone(),
                is_mme: peer.role == Role::Mme,
                is_visited: host.role == Role::IwkScef,
            })
            .collect();
        let network = Network::new(clock, apn, serving_nodes, nodes.clone(), MAX_DEVICES);

        for ((host, peer), simulated) in peers.iter().zip(&nodes.all) {
            let socket = bound.remove(&peer.host);
            let listener = listener_for(peer, host.transport_of(peer), socket).await?;
            let handler = network.commands(peer.host.clone());
            Endpoint::new(simulated.node.clone(), handler).start(listener, None);
        }

        let mut timers = JoinSet::new();
        timers.spawn(network.clone().run_timers());
        Ok(Self { network, nodes, _timers: timers })
    }

    /// Waits until every node has a connection to its host.
    pub async fn connected(&self) {
        for SimulatedNode { node, .. } in &self.nodes.all {
            node.wait_until(|peers| peers.iter().all(|peer| peer.connected)).await;
        }
    }

    /// Takes one node off the network.
    pub async fn stop(&self, host: &NodeName) {
        if let Some(SimulatedNode { node, .. }) = self.nodes.named(host) {
            node.shut_down().await;
        }
    }

    /// Takes every node off the network.
    pub async fn shut_down(&self) {
        join_all(self.nodes.all.iter().map(|simulated| simulated.node.shut_down())).await;
    }
}

/// Returns `None` for a peer that connects to its host.
async fn listener_for(
    peer: &Peer,
    transport: Transport,
    bound: Option<TcpListener>,
) -> io::Result<Option<Listener>> {
    if transport == Transport::Tls {
        return Err(io::Error::other(format!("{} uses TLS, and has no key here", peer.host)));
    }
    if let Some(socket) = bound {
        return Ok(Some(Listener { transport, socket }));
    }

    let Some(address) = &peer.connect else { return Ok(None) };
    listen(transport, address).await.map(Some).map_err(|error| {
        io::Error::new(error.kind(), format!("{} cannot listen on {address}: {error}", peer.host))
    })
}

async fn listen(transport: Transport, address: &str) -> io::Result<Listener> {
    let address = tokio::net::lookup_host(address).await?.next();
    Listener::bind(transport, address.ok_or(io::ErrorKind::NotFound)?).await
}

/// Where to connect to a listener on this machine.
fn connect_address(listening: SocketAddr) -> SocketAddr {
    if listening.ip().is_unspecified() {
        SocketAddr::from((Ipv4Addr::LOCALHOST, listening.port()))
    } else {
        listening
    }
}

impl SimulatedNode {
    /// Makes the node that `host` knows as `peer`, with `host` as its only peer.
    fn new(host: &Settings, peer: &Peer, clock: &Clock) -> Self {
        let transport = host.transport_of(peer);
        let listener =
            host.listeners().find(|(offered, _)| *offered == transport && peer.connect.is_none());
        let host_as_peer = Peer {
            connect: listener.map(|(_, address)| connect_address(address).to_string()),
            extensions: peer.extensions,
            ..Peer::new(host.role, host.host.clone(), host.realm.clone())
        };

        // If the host is an IWK-SCEF, the devices belong to the first of its home SCEFs.
        let home = host.peers.iter().find(|peer| peer.role == Role::Scef).unwrap_or(&host_as_peer);
        let scef = Destination {
            host: Some(home.host.clone()),
            realm: home.realm.clone(),
            via: Some(host.host.clone()),
            origin: None,
        };

        let settings = Settings {
            listen: None,
            transport,
            role: peer.role,
            host: peer.host.clone(),
            realm: peer.realm.clone(),
            peers: vec![host_as_peer],
            ..host.clone()
        };
        Self { node: Node::new(settings, clock.now()), scef }
    }
}

impl Nodes {
    fn named(&self, host: &NodeName) -> Option<&SimulatedNode> {
        self.all.iter().find(|simulated| simulated.node.settings().host == *host)
    }

    /// The first node in this role that is connected.
    fn in_role(&self, role: Role) -> Option<&SimulatedNode> {
        self.all.iter().find(|SimulatedNode { node, .. }| {
            node.settings().role == role && node.peers().iter().any(|peer| peer.connected)
        })
    }
}

/// Sends a request from a node to its SCEF.
async fn ask<C: Command>(from: Option<&SimulatedNode>, command: C) -> Answer<C::Answer> {
    let SimulatedNode { node, scef } = from.ok_or(Failure::NoRoute)?;
    node.request(scef, &command, new_request_id(), None).await
}

#[async_trait]
impl Scef for Nodes {
    async fn connection(
        &self,
        from: &NodeName,
        request: ConnectionRequest,
    ) -> Answer<ConnectionAnswer> {
        ask(self.named(from), request).await
    }

    async fn uplink(&self, from: &NodeName, request: MoData) -> Answer<()> {
        ask(self.named(from), request).await
    }

    async fn signal(&self, signal: Signal) -> Answer<()> {
        signal.send(self).await
    }
}

impl DiameterSender for Nodes {
    async fn send<C: Command<Answer = ()> + Send + Sync>(
        &self,
        from: Role,
        command: C,
    ) -> Answer<()> {
        ask(self.in_role(from), command).await
    }
}
