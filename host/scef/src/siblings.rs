//! Joins the engine and the Diameter node to those of the cluster's other hosts.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use scef_cluster::{Cluster, Message};
use scef_control::Registry;
use scef_core::identity::{NodeName, PolicyName};
use scef_diameter::node::{Carried, Detour, Node, Parcel};
use scef_engine::{Engine, News, Siblings};
use scef_policy::Link;
use scef_store::{Key, Store, StoreError};
use serde::{Deserialize, Serialize};

/// Long enough for a host to find that its listening connection is dead, and to ask for the letter.
const HAND_OVER: Duration = Duration::from_secs(5);

pub(crate) struct Others(pub Cluster, pub Store);

#[derive(Serialize, Deserialize)]
struct Tell(News);

impl Message for Tell {
    const NAME: &'static str = "news";
    /// Whether a request was waiting for it.
    type Reply = bool;
}

#[async_trait]
impl Siblings for Others {
    fn tell(&self, news: News) {
        self.0.tell_others(&Tell(news));
    }

    fn hand_over(&self, news: News) -> BoxFuture<'static, bool> {
        self.0.ask_others(&Tell(news), HAND_OVER).any(ready).boxed()
    }

    async fn exclude(&self, key: Key, longest: Duration) -> Result<Box<dyn Send>, StoreError> {
        Ok(Box::new(self.0.take_turn(&self.1, key, longest).await?))
    }
}

#[derive(Serialize, Deserialize)]
struct Carry(Parcel);

impl Message for Carry {
    const NAME: &'static str = "diameter";
    type Reply = Carried;
}

impl Detour for Others {
    /// Each host is tried in turn, since one may have a link that it has not yet announced.
    fn carry(&self, parcel: Parcel) -> BoxFuture<'_, Carried> {
        let (mut others, to, patience) = (self.0.others(), &parcel.to, parcel.patience);
        let leads_there =
            |link: &NodeName| [&to.host, &to.via].into_iter().flatten().any(|name| name == link);
        others.sort_by_cached_key(|(member, links)| {
            (!links.iter().any(leads_there), links.is_empty(), *member)
        });
        async move {
            let carry = Carry(parcel);
            for (member, _) in others {
                match self.0.ask(member, &carry, patience).await {
                    Ok(Carried::NoRoute) => {}
                    carried => return carried.unwrap_or(Carried::Timeout),
                }
            }
            Carried::NoRoute
        }
        .boxed()
    }

    fn links(&self) -> Vec<NodeName> {
        self.0.others().into_iter().flat_map(|(_, links)| links).collect()
    }
}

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
    version: String,
    /// The newest stored format that it reads. Release 1 does not say.
    #[serde(default = "first_format")]
    pub format: u8,
    chain_version: u64,
    policies: Vec<Serving>,
    candidate: Option<Serving>,
    partner_count: usize,
    links: Vec<NodeName>,
}

fn first_format() -> u8 {
    1
}

#[derive(Serialize, Deserialize)]
struct Serving {
    name: PolicyName,
    revision: u64,
}

#[derive(Clone)]
pub(crate) struct Roster {
    pub id: String,
    pub cluster: Cluster,
    pub registry: Arc<Registry>,
    pub node: Node,
}

impl Roster {
    /// Offers the other hosts what they may ask of this one.
    pub(crate) fn serve(&self, engine: Engine) {
        let (roster, node) = (self.clone(), self.node.clone());
        self.cluster.offer(move |Describe| ready(roster.own()));
        self.cluster.offer(move |Carry(parcel)| node.clone().carry(parcel));
        self.cluster.offer(move |Tell(news)| ready(engine.hear(news).is_none()));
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
        let serving = |link: &Arc<Link>| Serving {
            name: link.revision.name.clone(),
            revision: link.revision.number,
        };
        Status {
            id: self.id.clone(),
            name: self.node.settings().host.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            format: scef_store::FORMAT,
            chain_version: chain.version,
            policies: chain.links.iter().map(serving).collect(),
            candidate: chain.trial().map(|trial| serving(&trial.candidate)),
            partner_count: self.registry.partners().len(),
            links: self.node.links(),
        }
    }
}
