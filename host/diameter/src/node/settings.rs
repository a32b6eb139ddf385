//! The `[diameter]` section of the configuration.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_core::time::written;
use scef_tls::ClientTls;
use serde::Deserialize;

use super::ip_network::IpNetwork;
use crate::Application;
use crate::codec::Framing;

/// The default limit on a message. It is far more than any packet, or any message about one device.
const MESSAGE_BYTES: usize = 128 << 10;

/// The default limit on an S6t message, which may list all the members of a group. It allows 800
/// bytes for each member at the default `nidd.max_group_members`, and over 80 at the largest.
const S6T_MESSAGE_BYTES: usize = 8 << 20;

/// The local node's identity, listeners, peers and timers.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The address on which peers connect. Without one, the node only makes connections.
    pub listen: Option<SocketAddr>,
    /// The transport of `listen`, and of each peer that does not name its own.
    pub transport: Transport,
    /// Further addresses to listen on, each with its transport.
    pub also_listen: BTreeMap<Transport, SocketAddr>,
    /// The certificate, key and certificate authority for TLS.
    pub tls: Option<ClientTls>,
    /// Our Origin-Host.
    pub host: NodeName,
    /// Our Origin-Realm.
    pub realm: NodeName,
    /// The name that the network knows all of a cluster's hosts by, if their own differ.
    pub scef_id: Option<NodeName>,
    /// The peers, in order of preference. No other node may connect.
    pub peers: Vec<Peer>,
    /// The HSS's realm, when it is behind a relay and not in ours.
    pub hss_realm: Option<NodeName>,
    /// How long a request waits for its answer, failover included.
    #[serde(with = "written")]
    pub timeout: Duration,
    /// Tw of RFC 3539. A peer that is silent for this long is probed, and after as long again it is
    /// disconnected.
    #[serde(with = "written")]
    pub watchdog: Duration,
    /// Tc of RFC 6733: the longest pause between failed attempts to connect. After a peer has
    /// disconnected with any cause but rebooting, the pause is ten times this.
    #[serde(with = "written")]
    pub reconnect: Duration,
    /// The length of the longest message that is accepted. See [`Settings::framing`] for the
    /// default.
    pub max_message_bytes: Option<usize>,
    /// The vendor id under which our own AVPs are sent.
    pub vendor_id: u32,
    /// What this node is: an SCEF or an IWK-SCEF, or a peer that the simulator plays.
    pub role: Role,
}

impl Default for Settings {
    #[expect(clippy::expect_used, reason = "both are domain names")]
    fn default() -> Self {
        Self {
            listen: None,
            transport: Transport::Tcp,
            also_listen: BTreeMap::new(),
            tls: None,
            host: "scef.localdomain".parse().expect("a domain name"),
            realm: "localdomain".parse().expect("a domain name"),
            peers: Vec::new(),
            hss_realm: None,
            scef_id: None,
            timeout: Duration::from_secs(5),
            watchdog: Duration::from_secs(30),
            reconnect: Duration::from_secs(5),
            max_message_bytes: None,
            // RFC 5612 sets it aside for examples.
            vendor_id: 32_473,
            role: Role::Scef,
        }
    }
}

impl Settings {
    /// Every address to listen on, with its transport.
    pub fn listeners(&self) -> impl Iterator<Item = (Transport, SocketAddr)> {
        let others = self.also_listen.iter().map(|(transport, address)| (*transport, *address));
        self.listen.map(|address| (self.transport, address)).into_iter().chain(others)
    }

    /// The decoder for an open connection. Without `max_message_bytes`, a message may have 128 KiB,
    /// or 8 MiB on S6t.
    pub fn framing(&self) -> Framing {
        match self.max_message_bytes {
            Some(limit) => Framing::new(limit),
            None => Framing::new(MESSAGE_BYTES).with_s6t_limit(S6T_MESSAGE_BYTES),
        }
    }

    /// The decoder for a connection whose peer has yet to identify itself. It takes no long
    /// messages.
    pub(super) fn handshake_framing(&self) -> Framing {
        Framing::new(self.max_message_bytes.unwrap_or(MESSAGE_BYTES).min(MESSAGE_BYTES))
    }

    /// The name that the network knows this SCEF by: `scef_id`, or else `host`.
    pub fn scef_id(&self) -> &NodeName {
        self.scef_id.as_ref().unwrap_or(&self.host)
    }

    /// The transport that `peer` must use.
    pub fn transport_of(&self, peer: &Peer) -> Transport {
        peer.transport.unwrap_or(self.transport)
    }
}

/// What carries Diameter on a connection (RFC 6733 section 2.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    /// Plain TCP.
    #[default]
    Tcp,
    /// TLS over TCP from the first byte, with a certificate on both sides.
    Tls,
    /// Plain SCTP.
    Sctp,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
            Self::Sctp => "SCTP",
        })
    }
}

/// A node that this one exchanges messages with directly.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    /// What the peer is.
    pub role: Role,
    /// The Origin-Host that it must give.
    pub host: NodeName,
    /// The Origin-Realm that it must give.
    pub realm: NodeName,
    /// The `host:port` that we dial. Without one, the peer connects to us.
    pub connect: Option<String>,
    /// The only transport that it may use. The default is [`Settings::transport`].
    pub transport: Option<Transport>,
    /// The networks that it may connect from. Without a list, it may connect from anywhere.
    pub from: Option<Vec<IpNetwork>>,
    /// The realms that an agent leads to. Without a list, a relay leads everywhere, and an IWK-SCEF
    /// to its own realm.
    pub realms: Option<Vec<NodeName>>,
    /// Whether it understands our own AVPs.
    #[serde(default)]
    pub extensions: bool,
}

impl Peer {
    /// A peer that connects to us, with every option at its default.
    pub fn new(role: Role, host: NodeName, realm: NodeName) -> Self {
        Self {
            role,
            host,
            realm,
            connect: None,
            transport: None,
            from: None,
            realms: None,
            extensions: false,
        }
    }
}

/// What a node is, which decides the applications that it may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// The home subscriber server, on S6t and S6m.
    Hss,
    /// An LTE serving node, on T6a.
    Mme,
    /// A 2G or 3G serving node, on T6b.
    Sgsn,
    /// The short message service centre, which delivers triggers, on T4.
    #[serde(alias = "smsc")]
    SmsSc,
    /// An SCEF, which uses every application.
    Scef,
    /// An interworking SCEF, which relays between a visited network's nodes and the home SCEF.
    IwkScef,
    /// Any agent that passes messages on: a relay, a proxy or a Diameter routing agent.
    Relay,
}

impl Role {
    /// Whether a node in this role uses `application`.
    pub fn speaks(self, application: Application) -> bool {
        match self {
            Self::Hss => matches!(application, Application::S6t | Application::S6m),
            Self::SmsSc => application == Application::T4,
            Self::Mme | Self::Sgsn | Self::IwkScef => application == Application::T6a,
            Self::Scef | Self::Relay => true,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Hss => "hss",
            Self::Mme => "mme",
            Self::Sgsn => "sgsn",
            Self::SmsSc => "sms-sc",
            Self::Scef => "scef",
            Self::IwkScef => "iwk-scef",
            Self::Relay => "relay",
        })
    }
}
