//! Reaching a peer through another host of the same cluster, which holds the connection to it.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use scef_core::identity::NodeName;
use serde::{Deserialize, Serialize};

use super::destination::Destination;

/// A request that one host passes to another, because it has no route of its own.
#[derive(Serialize, Deserialize)]
pub struct ForwardedRequest {
    /// The node that the request is for.
    pub to: Destination,
    /// How long the other host waits for the answer.
    #[serde(rename = "patience")]
    pub timeout: Duration,
    /// The Diameter name of the host that made the request.
    pub(super) sender: NodeName,
    /// The encoded message.
    pub(super) request: Bytes,
}

/// What became of a [`ForwardedRequest`].
#[derive(Serialize, Deserialize)]
pub enum ForwardOutcome {
    /// A peer sent this encoded answer.
    Answer(Bytes),
    /// The other host has no route either, and the request had no effect.
    NoRoute,
    /// The destination is too busy, and the request had no effect.
    TooBusy,
    /// No answer came. The request may have taken effect.
    Timeout,
}

/// How a node uses the connections of the other hosts in its cluster.
pub trait ClusterRouter: Send + Sync {
    /// Has another host send `request`, with [`Node::send_forwarded`](super::Node::send_forwarded).
    fn forward(&self, request: ForwardedRequest) -> BoxFuture<'_, ForwardOutcome>;

    /// The peers that the other hosts are connected to.
    fn connected_peers(&self) -> Vec<NodeName>;
}
