//! Joins the engine and the Diameter node to those of the cluster's other hosts.

use std::future::ready;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use scef_cluster::{Cluster, Message};
use scef_core::identity::NodeName;
use scef_diameter::node::{ClusterRouter, ForwardOutcome, ForwardedRequest, Node};
use scef_engine::{Engine, News, Siblings};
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
        self.0.broadcast(&Tell(news));
    }

    fn hand_over(&self, news: News) -> BoxFuture<'static, bool> {
        self.0.ask_others(&Tell(news), HAND_OVER).any(ready).boxed()
    }

    async fn exclude(&self, key: Key, longest: Duration) -> Result<Box<dyn Send>, StoreError> {
        Ok(Box::new(self.0.lock(&self.1, key, longest).await?))
    }
}

#[derive(Serialize, Deserialize)]
struct Carry(ForwardedRequest);

impl Message for Carry {
    const NAME: &'static str = "diameter";
    type Reply = ForwardOutcome;
}

impl ClusterRouter for Others {
    /// Each host is tried in turn, since one may have a link that it has not yet announced.
    fn forward(&self, parcel: ForwardedRequest) -> BoxFuture<'_, ForwardOutcome> {
        let (mut others, to, patience) = (self.0.others(), &parcel.to, parcel.timeout);
        let leads_there =
            |link: &NodeName| [&to.host, &to.via].into_iter().flatten().any(|name| name == link);
        others.sort_by_cached_key(|(member, links)| {
            (!links.iter().any(leads_there), links.is_empty(), *member)
        });
        async move {
            let carry = Carry(parcel);
            for (member, _) in others {
                match self.0.ask(member, &carry, patience).await {
                    Ok(ForwardOutcome::NoRoute) => {}
                    carried => return carried.unwrap_or(ForwardOutcome::Timeout),
                }
            }
            ForwardOutcome::NoRoute
        }
        .boxed()
    }

    fn connected_peers(&self) -> Vec<NodeName> {
        self.0.others().into_iter().flat_map(|(_, links)| links).collect()
    }
}

/// Answers the other hosts' news and the Diameter requests that they relay through this one.
pub(crate) fn serve(cluster: &Cluster, node: Node, engine: Engine) {
    cluster.register_handler(move |Carry(parcel)| node.clone().send_forwarded(parcel));
    cluster.register_handler(move |Tell(news)| ready(engine.hear(news).is_none()));
}
