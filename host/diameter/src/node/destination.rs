//! Where a request is going.

use scef_core::identity::NodeName;
use scef_core::network;
use serde::{Deserialize, Serialize};

/// The node that a request is for, and what is known of the way there.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Destination {
    /// The Destination-Host. With `None`, any of the realm's nodes for the application will do.
    pub host: Option<NodeName>,
    /// The Destination-Realm.
    pub realm: NodeName,
    /// A peer that is known to lead there.
    pub via: Option<NodeName>,
    /// The node on whose behalf an IWK-SCEF sends. It becomes the request's Origin-Host.
    pub origin: Option<network::Node>,
}

impl From<&network::Node> for Destination {
    fn from(node: &network::Node) -> Self {
        Self {
            host: Some(node.host.clone()),
            realm: node.realm.clone(),
            via: node.via.clone(),
            origin: None,
        }
    }
}
