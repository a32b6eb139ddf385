//! What the engine needs of the world.

use std::sync::Arc;

use async_trait::async_trait;
use scef_core::id::RequestId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::network::{
    Answer, AuthorizationRequest, ConnectionAnswer, ConnectionRequest, Delivered, Grant, MtData,
    Node, PatternRequest, PatternResults, Subscriber,
};
use scef_core::nidd::trigger::Submission;
use scef_core::notification::Notification;
use scef_core::outbox::{Attempt, Outcome};
use scef_core::pfd::report::{Order, Provisioned};
use scef_policy::{Chain, Decision, Document};

/// All that judges one partner at one moment.
#[derive(Clone)]
pub struct Rules {
    pub chain: Arc<Chain>,
    pub sla: Document,
}

pub trait Rulebook: Send + Sync {
    /// The rules in force; `None` if there is no such partner.
    fn rules(&self, partner: &PartnerId) -> Option<Rules>;

    /// Takes the decisions of a step that has ended. It must not wait.
    fn note(&self, decisions: Vec<Decision>);
}

/// The mobile network. Every call ends by itself, and one to a serving node within the wait time.
#[async_trait]
pub trait Network: Send + Sync {
    async fn authorize(&self, request: AuthorizationRequest, id: RequestId) -> Answer<Grant>;

    /// Who a name is, without asking for any service.
    async fn identify(&self, user: UserId, id: RequestId) -> Answer<Subscriber>;

    /// Looks the device up, and hands the trigger to the SMS-SC.
    async fn trigger(&self, submission: &Submission, id: RequestId) -> Answer<()>;

    async fn provision_patterns(
        &self,
        request: PatternRequest,
        id: RequestId,
    ) -> Answer<PatternResults>;

    async fn provision_pfds(&self, orders: &[Order]) -> Answer<Provisioned>;

    /// `origin` is the home SCEF, when an IWK-SCEF sends in its name.
    async fn transmit(
        &self,
        to: &Node,
        origin: Option<&Node>,
        request: MtData,
        id: RequestId,
    ) -> Answer<Delivered>;

    async fn manage_connection(
        &self,
        to: &Node,
        request: ConnectionRequest,
        id: RequestId,
    ) -> Answer<ConnectionAnswer>;
}

/// The way to partners' servers.
#[async_trait]
pub trait Notifier: Send + Sync {
    /// Ends by itself, within the time allowed for one attempt.
    async fn notify(&self, attempt: &Attempt, notification: &Notification) -> Outcome;
}

/// The other hosts on the same store.
pub trait Siblings: Send + Sync {
    /// Returns whether there are any. It must not wait.
    fn tell(&self, news: crate::News) -> bool;
}
