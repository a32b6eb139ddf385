//! The simulated network on sockets: one Diameter node for each peer in a host's configuration.

use std::collections::HashMap;
use std::future::ready;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::join_all;
use scef_core::identity::{Apn, NodeName};
use scef_core::network::{
    Answer, AuthorizationRequest, ConnectionAnswer, ConnectionRequest, Failure, MoData, MtData,
    SubscriberQuery, TriggerRequest,
};
use scef_diameter::node::{
    Destination, Endpoint, Handler, Listener, Node, Peer, Request, Role, Served, Settings,
    Transport,
};
use scef_diameter::{Command, ConfigurePatterns};
use scef_engine::{Clock, new_request_id};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::{Network, Scef, ServingNode, Signal};

/// About a gigabyte of them.
const MAX_DEVICES: usize = 2_000_000;

pub struct Peers {
    pub network: Network,
    nodes: Arc<Nodes>,
    _timekeeper: JoinSet<()>,
}

/// Each with the SCEF that it sends to.
struct Nodes(Vec<(Node, Destination)>);

impl Peers {
    /// Plays every HSS, MME, SGSN and SMS-SC among the peers of `hosts`. One with a `connect` address
    /// listens there, on the listener in `bound` if there is one; the others connect to their host.
    pub async fn start(
        hosts: &[&Settings],
        apn: Apn,
        clock: Clock,
        mut bound: HashMap<NodeName, TcpListener>,
    ) -> io::Result<Self> {
        let played =
            |peer: &&Peer| matches!(peer.role, Role::Hss | Role::Mme | Role::Sgsn | Role::SmsSc);
        let peers: Vec<_> = hosts
            .iter()
            .flat_map(|host| host.peers.iter().filter(played).map(move |peer| (*host, peer)))
            .collect();
        let nodes =
            Arc::new(Nodes(peers.iter().map(|(host, peer)| mirror(host, peer, &clock)).collect()));
        let serving = peers.iter().filter(|(_, peer)| matches!(peer.role, Role::Mme | Role::Sgsn));
        let serving = serving
            .map(|(_, peer)| ServingNode {
                name: peer.host.clone(),
                is_mme: peer.role == Role::Mme,
            })
            .collect();
        let network = Network::new(clock, apn, serving, nodes.clone(), MAX_DEVICES);

        for ((host, peer), (node, _)) in peers.iter().zip(&nodes.0) {
            let transport = host.transport_of(peer);
            if transport == Transport::Tls {
                return Err(io::Error::other(format!(
                    "{} uses TLS, and has no key here",
                    peer.host
                )));
            }
            let listener = match (bound.remove(&peer.host), &peer.connect) {
                (None, Some(address)) => {
                    Some(listen(transport, address).await.map_err(|error| {
                        io::Error::new(
                            error.kind(),
                            format!("{} cannot listen on {address}: {error}", peer.host),
                        )
                    })?)
                }
                (socket, _) => socket.map(|socket| Listener { transport, socket }),
            };
            Endpoint::new(
                node.clone(),
                Player { network: network.clone(), host: peer.host.clone() },
            )
            .start(listener, None);
        }
        let mut timekeeper = JoinSet::new();
        timekeeper.spawn(network.clone().keep_time());
        Ok(Self { network, nodes, _timekeeper: timekeeper })
    }

    /// Waits until every node has a connection to its host.
    pub async fn connected(&self) {
        for (node, _) in &self.nodes.0 {
            node.wait_until(|peers| peers.iter().all(|peer| peer.connected)).await;
        }
    }

    /// Takes one node off the network.
    pub async fn stop(&self, host: &NodeName) {
        if let Some((node, _)) = self.nodes.named(host) {
            node.shut_down().await;
        }
    }

    pub async fn shut_down(&self) {
        join_all(self.nodes.0.iter().map(|(node, _)| node.shut_down())).await;
    }
}

async fn listen(transport: Transport, address: &str) -> io::Result<Listener> {
    let address = tokio::net::lookup_host(address).await?.next();
    Listener::bind(transport, address.ok_or(io::ErrorKind::NotFound)?).await
}

/// The node that `host` knows as `peer`. Behind an IWK-SCEF, its devices belong to the first home SCEF.
fn mirror(host: &Settings, peer: &Peer, clock: &Clock) -> (Node, Destination) {
    let reachable = |address: SocketAddr| match address.ip().is_unspecified() {
        true => SocketAddr::from((Ipv4Addr::LOCALHOST, address.port())),
        false => address,
    };
    let transport = host.transport_of(peer);
    let listener = host.listeners().find(|(it, _)| *it == transport && peer.connect.is_none());
    let connect = listener.map(|(_, address)| reachable(address).to_string());
    let neighbour = Peer {
        connect,
        extensions: peer.extensions,
        ..Peer::new(host.role, host.host.clone(), host.realm.clone())
    };
    let home = host.peers.iter().find(|peer| peer.role == Role::Scef).unwrap_or(&neighbour);
    let scef = Destination {
        host: Some(home.host.clone()),
        realm: home.realm.clone(),
        via: Some(host.host.clone()),
        origin: None,
    };
    let (name, realm) = (peer.host.clone(), peer.realm.clone());
    let settings = Settings {
        listen: None,
        transport,
        role: peer.role,
        host: name,
        realm,
        peers: vec![neighbour],
        ..host.clone()
    };
    (Node::new(settings, clock.now()), scef)
}

impl Nodes {
    fn named(&self, host: &NodeName) -> Option<&(Node, Destination)> {
        self.0.iter().find(|(node, _)| node.settings().host == *host)
    }

    /// The first node in this role that is connected.
    fn in_role(&self, role: Role) -> Option<&(Node, Destination)> {
        self.0.iter().find(|(node, _)| {
            node.settings().role == role && node.peers().iter().any(|peer| peer.connected)
        })
    }
}

async fn ask<C: Command>(from: Option<&(Node, Destination)>, command: C) -> Answer<C::Answer> {
    let (node, scef) = from.ok_or(Failure::NoRoute)?;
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
        match signal {
            Signal::Authorization(update) => ask(self.in_role(Role::Hss), update).await,
            Signal::Members(segment) => ask(self.in_role(Role::Hss), segment).await,
            Signal::PatternsCancelled(news) => ask(self.in_role(Role::Hss), news).await,
            Signal::TriggerReport(report) => ask(self.in_role(Role::SmsSc), report).await,
        }
    }
}

/// Serves one node's requests. Its role has already decided which applications reach it.
#[derive(Clone)]
struct Player {
    network: Network,
    host: NodeName,
}

impl Handler for Player {
    fn handle(&self, request: &Request<'_>) -> Served {
        let Self { network, host } = self.clone();
        if request.is::<MtData>() {
            request.serve(|downlink: MtData| async move { network.downlink(&host, downlink).await })
        } else if request.is::<ConnectionRequest>() {
            request.serve(|it: ConnectionRequest| ready(network.manage_connection(&host, &it)))
        } else if request.is::<AuthorizationRequest>() {
            request.serve(|it: AuthorizationRequest| async move { network.authorize(it).await })
        } else if request.is::<ConfigurePatterns>() {
            request.serve(|it: ConfigurePatterns| ready(network.provision_patterns(it.request)))
        } else if request.is::<SubscriberQuery>() {
            request.serve(|it: SubscriberQuery| ready(network.look_up(&it)))
        } else if request.is::<TriggerRequest>() {
            request.serve(|it: TriggerRequest| ready(network.submit_trigger(it)))
        } else {
            Err(request.unsupported())
        }
    }
}
