//! The hosts of a cluster, and their Diameter peers.

use scef_core::identity::{NodeName, PolicyName};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schema;

/// One host of the cluster, and what it serves.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Host {
    /// The host's id in the cluster.
    pub id: String,
    /// Its `diameter.host`.
    #[schema(value_type = String)]
    pub name: NodeName,
    /// The version of its program.
    pub version: String,
    /// The newest stored format that it reads. The admin API of release 1 leaves this out.
    #[schema(value_type = u8)]
    pub format: Option<u8>,
    /// The format of the store that the hosts share. The admin API of release 1 leaves this out.
    #[schema(value_type = u8)]
    pub store_format: Option<u8>,
    /// The version of the chain that it serves.
    pub chain_version: u64,
    /// The policies of that chain, in order.
    pub policies: Vec<Serving>,
    /// The candidate, if a rollout is under way.
    #[schema(required)]
    pub candidate: Option<Serving>,
    /// How many partners it knows.
    pub partner_count: usize,
    /// The peers that it is connected to.
    #[schema(value_type = Vec<String>)]
    pub links: Vec<NodeName>,
}

/// The revision of a policy that a host serves.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Serving {
    /// The policy's name.
    #[schema(value_type = schema::Name)]
    pub name: PolicyName,
    /// The revision's number.
    pub revision: u64,
}

/// The outcome of raising the store's format.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct Upgraded {
    /// The format before the request.
    pub previous_format: u8,
    /// The format afterwards.
    pub store_format: u8,
}

/// A Diameter peer.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Peer {
    /// The peer's Diameter identity.
    pub host: String,
    /// Its realm.
    pub realm: String,
    /// What kind of node it is.
    #[schema(value_type = schema::PeerRole)]
    pub role: String,
    /// Whether it is connected to any host of the cluster.
    pub connected: bool,
}
