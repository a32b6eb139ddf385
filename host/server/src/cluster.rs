//! Joins NIDD and the Diameter node to those of the cluster's other hosts.

use std::future::ready;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use scef_cluster::{Cluster, Message};
use scef_core::identity::NodeName;
use scef_diameter::node::{ClusterRouter, ForwardOutcome, ForwardedRequest, Node};
use scef_store::{Key, Store, StoreError};
use scef_t8::nidd::{self, ClusterMessage, Nidd};
use serde::{Deserialize, Serialize};

/// Long enough for a host to find that its listening connection is dead, and to ask for the message
/// again.
const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(5);

/// The cluster's other hosts, as NIDD and the Diameter node see them.
#[derive(Clone)]
pub(crate) struct OtherHosts {
    pub cluster: Cluster,
    pub store: Store,
}

#[derive(Serialize, Deserialize)]
struct NiddMessage(ClusterMessage);

impl Message for NiddMessage {
    const NAME: &'static str = "news";
    /// Whether a request was waiting for it.
    type Reply = bool;
}

#[async_trait]
impl nidd::OtherHosts for OtherHosts {
    fn broadcast(&self, message: ClusterMessage) {
        self.cluster.broadcast(&NiddMessage(message));
    }

    fn hand_over(&self, message: ClusterMessage) -> BoxFuture<'static, bool> {
        self.cluster.ask_others(&NiddMessage(message), HAND_OVER_TIMEOUT).any(ready).boxed()
    }

    async fn lock(&self, key: Key, longest: Duration) -> Result<Box<dyn Send>, StoreError> {
        Ok(Box::new(self.cluster.lock(&self.store, key, longest).await?))
    }
}

#[derive(Serialize, Deserialize)]
struct DiameterMessage(ForwardedRequest);

impl Message for DiameterMessage {
    const NAME: &'static str = "diameter";
    type Reply = ForwardOutcome;
}

impl ClusterRouter for OtherHosts {
    /// Each host is tried in turn, since one may have a peer that it has not yet announced.
    fn forward(&self, request: ForwardedRequest) -> BoxFuture<'_, ForwardOutcome> {
        let destination = &request.to;
        let is_next_hop = |peer: &NodeName| {
            [&destination.host, &destination.via].into_iter().flatten().any(|name| name == peer)
        };
        // The hosts that are connected to the destination come first, and those with no peers last.
        let mut others = self.cluster.others();
        others.sort_by_cached_key(|(member, peers)| {
            (!peers.iter().any(is_next_hop), peers.is_empty(), *member)
        });

        let timeout = request.timeout;
        let message = DiameterMessage(request);
        async move {
            for (member, _) in others {
                match self.cluster.ask(member, &message, timeout).await {
                    Ok(ForwardOutcome::NoRoute) => {}
                    outcome => return outcome.unwrap_or(ForwardOutcome::Timeout),
                }
            }
            ForwardOutcome::NoRoute
        }
        .boxed()
    }

    fn connected_peers(&self) -> Vec<NodeName> {
        self.cluster.others().into_iter().flat_map(|(_, peers)| peers).collect()
    }
}

/// Answers the other hosts' NIDD messages and the Diameter requests that they relay through this one.
pub(crate) fn register_handlers(cluster: &Cluster, node: Node, nidd: Nidd) {
    cluster.register_handler(move |DiameterMessage(request)| node.clone().send_forwarded(request));
    cluster.register_handler(move |NiddMessage(message)| ready(nidd.receive(message).is_none()));
}
