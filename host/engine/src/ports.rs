//! What the engine needs of the world.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use scef_core::id::RequestId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::network::{
    Answer, AuthorizationRequest, ConnectionAnswer, ConnectionRequest, Delivered, Grant, MtData,
    Node, PatternRequest, PatternResults, Subscriber,
};
use scef_core::nidd::trigger::Submission;
use scef_core::notification::Notification;
use scef_core::outbox::{Attempt, Outcome, Secret};
use scef_core::pfd::report::{Order, Provisioned};
use scef_policy::{Chain, Decision, Document};
use scef_store::{Key, StoreError};

use crate::News;

/// All that judges one partner at one moment.
#[derive(Clone)]
pub struct Rules {
    pub chain: Arc<Chain>,
    pub sla: Document,
}

pub trait Rulebook: Send + Sync {
    /// The rules in force; `None` if this host knows of no such partner.
    fn rules(&self, partner: &PartnerId) -> Option<Rules>;

    /// Takes in what other hosts have changed. Only then is an unknown partner sure to be gone.
    fn catch_up_with_store(&self) -> BoxFuture<'_, Result<(), StoreError>> {
        Box::pin(std::future::ready(Ok(())))
    }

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
    /// Ends by itself, within the time allowed for one attempt. `secrets` are to sign it with.
    async fn notify(
        &self,
        attempt: &Attempt,
        notification: &Notification,
        secrets: &[Secret],
    ) -> Outcome;
}

/// The other hosts on the same store.
#[async_trait]
pub trait Siblings: Send + Sync {
    /// It may be lost. This must not wait.
    fn tell(&self, news: News);

    /// Sends it at once. The result is whether one of them has taken it.
    fn hand_over(&self, news: News) -> BoxFuture<'static, bool>;

    /// Waits until none of them is doing what `key` names, and keeps them from it until the result
    /// is dropped, or for `longest`.
    async fn exclude(&self, key: Key, longest: Duration) -> Result<Box<dyn Send>, StoreError>;
}
