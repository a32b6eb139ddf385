//! What each host of a cluster serves.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use scef_cluster::{Cluster, Message};
use scef_control::Registry;
use scef_core::identity::{NodeName, PolicyName};
use scef_diameter::node::Node;
use scef_policy::LoadedPolicy;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct GetStatus;

impl Message for GetStatus {
    const NAME: &'static str = "status";
    type Reply = Status;
}

/// What one host serves.
#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub id: String,
    pub name: NodeName,
    pub version: String,
    /// The newest stored format that the host reads. A host of release 1 leaves this out.
    #[serde(default = "first_format")]
    pub format: u8,
    pub chain_version: u64,
    pub policies: Vec<Serving>,
    pub candidate: Option<Serving>,
    pub partner_count: usize,
    pub links: Vec<NodeName>,
}

fn first_format() -> u8 {
    1
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Serving {
    pub name: PolicyName,
    pub revision: u64,
}

/// Collects the status of each host in the cluster, and gives this host's to the others.
#[derive(Clone)]
pub struct ClusterStatus {
    /// This host's id.
    pub id: String,
    /// The channel to the other hosts.
    pub cluster: Cluster,
    /// The partners and policies that this host serves.
    pub registry: Arc<Registry>,
    /// This host's Diameter node.
    pub node: Node,
}

impl ClusterStatus {
    /// Answers the other hosts' requests for this one's status.
    pub fn serve(&self) {
        let cluster_status = self.clone();
        self.cluster.register_handler(move |GetStatus| ready(cluster_status.own()));
    }

    /// Returns this host's status, and then those of the other hosts that answer within a second.
    pub(crate) async fn all(&self) -> Vec<Status> {
        let mut all: Vec<_> =
            self.cluster.ask_others(&GetStatus, Duration::from_secs(1)).collect().await;
        all.sort_by(|a, b| a.id.cmp(&b.id));
        all.insert(0, self.own());
        all
    }

    fn own(&self) -> Status {
        let chain = self.registry.chain();
        let serving = |policy: &Arc<LoadedPolicy>| Serving {
            name: policy.revision.name.clone(),
            revision: policy.revision.number,
        };
        Status {
            id: self.id.clone(),
            name: self.node.settings().host.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            format: scef_store::FORMAT,
            chain_version: chain.version,
            policies: chain.policies.iter().map(serving).collect(),
            candidate: chain.rollout().map(|rollout| serving(&rollout.candidate)),
            partner_count: self.registry.partners().len(),
            links: self.node.connected_peers(),
        }
    }
}
