//! Joins an engine to a simulated network by plain calls, where a host has Diameter and Nu.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::id::RequestId;
use scef_core::identity::{InvalidName, Msisdn, NodeName, UserId};
use scef_core::network::{
    Answer, AuthorizationRequest, ConnectionAnswer, ConnectionRequest, Delivered, Failure, Grant,
    Grantee, Keeps, MoData, MtData, Node, PatternRequest, PatternResults, Plmn, Subscriber,
    SubscriberQuery,
};
use scef_core::nidd::trigger::Submission;
use scef_core::pfd::report::{Order, Provisioned};
use scef_engine::{Engine, new_request_id};
use scef_sim::{Network, Pfdf, Scef, ServingNode, Signal};

pub(crate) const VISITED_MME: &str = "mme.visited.example";

/// The test country code, like the home network's, with another network code.
const VISITED_PLMN: &str = "00102";

pub(crate) fn serving_nodes() -> Result<Vec<ServingNode>, InvalidName> {
    let node = |name: &str| Ok(ServingNode { name: name.parse()?, is_mme: true });
    ["mme.home.example", VISITED_MME].into_iter().map(node).collect()
}

/// A simulated device reads neither a trigger's sender nor its port.
fn trigger_sender() -> Answer<Msisdn> {
    "99900".parse().map_err(|_| Failure::NoRoute)
}

fn node(name: &NodeName) -> Node {
    Node { host: name.clone(), realm: name.clone(), via: None, keeps: Keeps::Nothing }
}

/// The network's way to the engine. The engine holds the network, so this must be emptied for either
/// to be freed.
#[derive(Default)]
pub(crate) struct Inbound(pub Mutex<Option<Engine>>);

impl Inbound {
    fn engine(&self) -> Answer<Engine> {
        self.0.lock().clone().ok_or(Failure::NoRoute)
    }
}

#[async_trait]
impl Scef for Inbound {
    async fn connection(
        &self,
        from: &NodeName,
        mut request: ConnectionRequest,
    ) -> Answer<ConnectionAnswer> {
        if from.as_str() == VISITED_MME {
            request.access.visited_plmn = Some(Plmn(VISITED_PLMN.into()));
        }
        self.engine()?.connection_request(node(from), request, None, new_request_id()).await
    }

    async fn uplink(&self, from: &NodeName, request: MoData) -> Answer<()> {
        self.engine()?.uplink(node(from), request, None, new_request_id()).await
    }

    async fn signal(&self, signal: Signal) -> Answer<()> {
        let (engine, id) = (self.engine()?, new_request_id());
        match signal {
            Signal::Authorization(update) => engine.authorization_update(update, id).await,
            Signal::Members(segment) => engine.member_segment(segment).await,
            Signal::PatternsCancelled(news) => engine.patterns_cancelled(news, id).await,
            Signal::TriggerReport(report) => engine.trigger_report(report, id).await,
        }
    }
}

pub(crate) struct Outbound {
    pub network: Network,
    pub pfdf: Pfdf,
    /// The devices of the HSS's latest grant.
    pub granted: Arc<Mutex<Vec<UserId>>>,
}

#[async_trait]
impl scef_engine::Network for Outbound {
    async fn authorize(&self, request: AuthorizationRequest, _: RequestId) -> Answer<Grant> {
        let (user, grant) = (request.user.clone(), self.network.authorize(request).await?);
        *self.granted.lock() = match (&grant.grantee, &user) {
            (Grantee::Group(_), UserId::Group(group)) => self.network.members_of(group),
            _ => vec![user],
        };
        Ok(grant)
    }

    async fn identify(&self, user: UserId, _: RequestId) -> Answer<Subscriber> {
        let query = SubscriberQuery { user, from: trigger_sender()?, urgent: false };
        Ok(self.network.look_up(&query)?.subscriber)
    }

    async fn trigger(&self, submission: &Submission, _: RequestId) -> Answer<()> {
        let from = trigger_sender()?;
        let target = self.network.look_up(&submission.query(&from))?;
        self.network.submit_trigger(submission.trigger(target, from, 0)?)
    }

    async fn provision_patterns(
        &self,
        request: PatternRequest,
        _: RequestId,
    ) -> Answer<PatternResults> {
        self.network.provision_patterns(request)
    }

    async fn provision_pfds(&self, orders: &[Order]) -> Answer<Provisioned> {
        Ok(Provisioned { reports: self.pfdf.provision(orders.to_vec()), doubtful: false })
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
