//! The `[diameter]` section of the configuration.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use scef_core::identity::NodeName;
use scef_core::time::written;
use scef_tls::ClientTls;
use serde::Deserialize;

use super::{IpNetwork, Transport};
use crate::Application;
use crate::codec::Framing;

/// Far more than any packet, or any message about one device.
const MESSAGE_BYTES: usize = 128 << 10;

/// For a group's members in one message: 800 bytes each at the default `nidd.max_group_members`,
/// and over 80 at the largest.
const S6T_MESSAGE_BYTES: usize = 8 << 20;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Without one, the node only makes connections.
    pub listen: Option<SocketAddr>,
    /// Of `listen`, and of the peers that name none.
    pub transport: Transport,
    pub also_listen: BTreeMap<Transport, SocketAddr>,
    pub tls: Option<ClientTls>,
    pub host: NodeName,
    pub realm: NodeName,
    /// The name that the network knows all of a cluster's hosts by, if their own differ.
    pub scef_id: Option<NodeName>,
    /// In order of preference. No other node may connect.
    pub peers: Vec<Peer>,
    /// The HSS's realm, when it is behind a relay and not in ours.
    pub hss_realm: Option<NodeName>,
    /// How long a request waits for its answer, failover included.
    #[serde(with = "written")]
    pub timeout: Duration,
    /// Tw of RFC 3539: the silence after which a peer is probed, and then given up.
    #[serde(with = "written")]
    pub watchdog: Duration,
    /// Tc of RFC 6733: the longest pause between attempts to connect.
    #[serde(with = "written")]
    pub reconnect: Duration,
    /// See [`Settings::framing`] for the default.
    pub max_message_bytes: Option<usize>,
    /// Of our own AVPs.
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
    pub fn listeners(&self) -> impl Iterator<Item = (Transport, SocketAddr)> {
        let others = self.also_listen.iter().map(|(transport, address)| (*transport, *address));
        self.listen.map(|address| (self.transport, address)).into_iter().chain(others)
    }

    /// How an open connection is read. Without `max_message_bytes`, S6t has room for a whole group.
    pub fn framing(&self) -> Framing {
        match self.max_message_bytes {
            Some(limit) => Framing::new(limit),
            None => Framing::new(MESSAGE_BYTES).with_s6t_limit(S6T_MESSAGE_BYTES),
        }
    }

    /// How a connection is read until its peer has said who it is.
    pub(super) fn framing_for_strangers(&self) -> Framing {
        Framing::new(self.max_message_bytes.unwrap_or(MESSAGE_BYTES).min(MESSAGE_BYTES))
    }

    pub fn scef_id(&self) -> &NodeName {
        self.scef_id.as_ref().unwrap_or(&self.host)
    }

    pub fn transport_of(&self, peer: &Peer) -> Transport {
        peer.transport.unwrap_or(self.transport)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    pub role: Role,
    pub host: NodeName,
    pub realm: NodeName,
    /// `host:port`. Without one, the peer connects to us.
    pub connect: Option<String>,
    /// The only one that it may use.
    pub transport: Option<Transport>,
    /// The networks that it may connect from.
    pub from: Option<Vec<IpNetwork>>,
    /// The realms that an agent leads to. Without a list, a relay leads everywhere, and an IWK-SCEF
    /// to its own realm.
    pub realms: Option<Vec<NodeName>>,
    /// Whether it understands our own AVPs.
    #[serde(default)]
    pub extensions: bool,
}

impl Peer {
    /// One that connects to us, with nothing optional.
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

/// What a peer is, and so what it may say and be asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Hss,
    Mme,
    Sgsn,
    #[serde(alias = "smsc")]
    SmsSc,
    Scef,
    IwkScef,
    /// Any agent that passes messages on: a relay, a proxy or a Diameter routing agent.
    Relay,
}

impl Role {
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
