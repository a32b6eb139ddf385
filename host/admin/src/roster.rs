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
struct Describe;

impl Message for Describe {
    const NAME: &'static str = "status";
    type Reply = Status;
}

/// What one host serves.
#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub id: String,
    pub name: NodeName,
    pub version: String,
    /// The newest stored format that it reads. Release 1 does not say.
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

#[derive(Clone)]
pub struct Roster {
    pub id: String,
    pub cluster: Cluster,
    pub registry: Arc<Registry>,
    pub node: Node,
}

impl Roster {
    /// Answers the other hosts' requests for this one's status.
    pub fn serve(&self) {
        let roster = self.clone();
        self.cluster.register_handler(move |Describe| ready(roster.own()));
    }

    /// This host first, and then those that answer.
    pub(crate) async fn all(&self) -> Vec<Status> {
        let mut all: Vec<_> =
            self.cluster.ask_others(&Describe, Duration::from_secs(1)).collect().await;
        all.sort_by(|a, b| a.id.cmp(&b.id));
        all.insert(0, self.own());
        all
    }

    fn own(&self) -> Status {
        let chain = self.registry.chain();
        let serving = |link: &Arc<LoadedPolicy>| Serving {
            name: link.revision.name.clone(),
            revision: link.revision.number,
        };
        Status {
            id: self.id.clone(),
            name: self.node.settings().host.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            format: scef_store::FORMAT,
            chain_version: chain.version,
            policies: chain.policies.iter().map(serving).collect(),
            candidate: chain.rollout().map(|trial| serving(&trial.candidate)),
            partner_count: self.registry.partners().len(),
            links: self.node.connected_peers(),
        }
    }
}
