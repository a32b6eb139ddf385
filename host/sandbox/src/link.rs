//! Joins the APIs to a simulated network by plain calls, where a host has Diameter and Nu.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::id::RequestId;
use scef_core::identity::{InvalidName, Msisdn, NodeName, UserId};
use scef_core::network::{Answer, Failure, Node, NodeBuffering};
use scef_core::nidd::messages::{
    AuthorizationRequest, ConnectionAnswer, ConnectionRequest, Delivered, Grant, Grantee, MoData,
    MtData,
};
use scef_core::nidd::network::{NiddHandler, NiddNetwork};
use scef_core::nidd::trigger::Submission;
use scef_engine::new_request_id;
use scef_sim::{Network, Scef, ServingNode, Signal};
use scef_t8::Apis;

pub(crate) const VISITED_MME: &str = "mme.visited.example";

pub(crate) fn serving_nodes() -> Result<Vec<ServingNode>, InvalidName> {
    let node = |name: &str| {
        Ok(ServingNode { name: name.parse()?, is_mme: true, is_visited: name == VISITED_MME })
    };
    ["mme.home.example", VISITED_MME].into_iter().map(node).collect()
}

/// A simulated device reads neither a trigger's sender nor its port.
fn trigger_sender() -> Answer<Msisdn> {
    "99900".parse().map_err(|_| Failure::NoRoute)
}

fn node(name: &NodeName) -> Node {
    Node { host: name.clone(), realm: name.clone(), via: None, keeps: NodeBuffering::Nothing }
}

/// Passes the simulated network's requests to the APIs.
///
/// The APIs hold the network, which holds this. So it must be disconnected for either to be freed.
#[derive(Default)]
pub(crate) struct Inbound {
    apis: Mutex<Option<Apis>>,
}

impl Inbound {
    pub(crate) fn connect(&self, apis: Apis) {
        *self.apis.lock() = Some(apis);
    }

    pub(crate) fn disconnect(&self) {
        self.apis.lock().take();
    }

    fn apis(&self) -> Answer<Apis> {
        self.apis.lock().clone().ok_or(Failure::NoRoute)
    }
}

#[async_trait]
impl Scef for Inbound {
    async fn connection(
        &self,
        from: &NodeName,
        request: ConnectionRequest,
    ) -> Answer<ConnectionAnswer> {
        self.apis()?.nidd.connection_request(node(from), request, None, new_request_id()).await
    }

    async fn uplink(&self, from: &NodeName, request: MoData) -> Answer<()> {
        self.apis()?.nidd.uplink(node(from), request, None, new_request_id()).await
    }

    async fn signal(&self, signal: Signal) -> Answer<()> {
        signal.deliver(&self.apis()?).await
    }
}

/// Passes NIDD's requests to the simulated network.
pub(crate) struct Outbound {
    pub network: Network,
    /// The devices of the HSS's latest grant.
    pub granted: Arc<Mutex<Vec<UserId>>>,
}

#[async_trait]
impl NiddNetwork for Outbound {
    async fn authorize(&self, request: AuthorizationRequest, _: RequestId) -> Answer<Grant> {
        let user = request.user.clone();
        let grant = self.network.authorize(request).await?;
        *self.granted.lock() = match (&grant.grantee, &user) {
            (Grantee::Group(_), UserId::Group(group)) => self.network.members_of(group),
            _ => vec![user],
        };
        Ok(grant)
    }

    async fn trigger(&self, submission: &Submission, _: RequestId) -> Answer<()> {
        let from = trigger_sender()?;
        let target = self.network.look_up(&submission.query(&from))?;
        self.network.submit_trigger(submission.trigger(target, from, 0)?)
    }

    async fn transmit(
        &self,
        to: &Node,
        _: Option<&Node>,
        request: MtData,
        _: RequestId,
    ) -> Answer<Delivered> {
        self.network.downlink(&to.host, request).await
    }

    async fn manage_connection(
        &self,
        to: &Node,
        request: ConnectionRequest,
        _: RequestId,
    ) -> Answer<ConnectionAnswer> {
        self.network.manage_connection(&to.host, &request)
    }
}
