//! The engine's requests to the network.

use std::time::Duration;

use async_trait::async_trait;
use scef_core::id::RequestId;
use scef_core::identity::UserId;
use scef_core::network::{
    self, Answer, AuthorizationRequest, ConnectionAnswer, ConnectionRequest, Delivered, Failure,
    Grant, MtData, PatternRequest, PatternResults, Subscriber, SubscriberQuery,
};
use scef_core::nidd::trigger::Submission;
use scef_core::pfd::report::{Order, Provisioned};
use scef_diameter::Command;
use scef_diameter::node::{Destination, Node, Role};
use scef_engine::Network;
use scef_nu::Pfdf;

use super::{ANSWER_TRAVEL, Provisioner};
use crate::config::Trigger;

pub(crate) struct Outbound {
    pub node: Node,
    pub patterns: Provisioner,
    pub pfdf: Option<Pfdf>,
    pub trigger: Trigger,
    pub wait_time: Duration,
}

impl Outbound {
    async fn ask<C: Command>(&self, role: Role, command: C, id: RequestId) -> Answer<C::Answer> {
        self.node.request(&self.node.any(role), &command, id, None).await
    }
}

#[async_trait]
impl Network for Outbound {
    async fn authorize(&self, request: AuthorizationRequest, id: RequestId) -> Answer<Grant> {
        self.ask(Role::Hss, request, id).await
    }

    async fn identify(&self, user: UserId, id: RequestId) -> Answer<Subscriber> {
        let query = SubscriberQuery { user, from: self.trigger.from.clone(), urgent: false };
        Ok(self.ask(Role::Hss, query, id).await?.subscriber)
    }

    async fn trigger(&self, submission: &Submission, id: RequestId) -> Answer<()> {
        let Trigger { from, port } = self.trigger.clone();
        let target = self.ask(Role::Hss, submission.query(&from), id).await?;
        self.ask(Role::SmsSc, submission.trigger(target, from, port)?, id).await
    }

    async fn provision_patterns(
        &self,
        request: PatternRequest,
        id: RequestId,
    ) -> Answer<PatternResults> {
        self.patterns.provision(&self.node, request, id).await
    }

    async fn provision_pfds(&self, orders: &[Order]) -> Answer<Provisioned> {
        self.pfdf.as_ref().ok_or(Failure::NoRoute)?.provision(orders).await
    }

    async fn transmit(
        &self,
        to: &network::Node,
        origin: Option<&network::Node>,
        request: MtData,
        id: RequestId,
    ) -> Answer<Delivered> {
        let to = Destination { origin: origin.cloned(), ..to.into() };
        self.node.request(&to, &request, id, Some(self.wait_time + ANSWER_TRAVEL)).await
    }

    async fn manage_connection(
        &self,
        to: &network::Node,
        request: ConnectionRequest,
        id: RequestId,
    ) -> Answer<ConnectionAnswer> {
        self.node.request(&to.into(), &request, id, None).await
    }
}
