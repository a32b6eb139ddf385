//! NIDD over Diameter: S6t and S6m to the HSS, T6a and T6b to serving nodes, and T4 to the SMS-SC.

use std::time::Duration;

use async_trait::async_trait;
use scef_core::id::RequestId;
use scef_core::identity::Msisdn;
use scef_core::network::{self, Answer};
use scef_core::nidd::messages::{
    AuthorizationRequest, ConnectionAnswer, ConnectionRequest, Delivered, Grant, MtData,
};
use scef_core::nidd::network::{NiddHandler, NiddNetwork};
use scef_core::nidd::trigger::Submission;

use super::{ANSWER_MARGIN, Commands, serve};
use crate::Command;
use crate::node::{Destination, Node, Request, Role, Served};

/// Sends the SCEF's NIDD requests.
pub struct NiddClient {
    /// The node that they go through.
    pub node: Node,
    /// The number that device triggers come from.
    pub trigger_from: Msisdn,
    /// The SMS application port that device triggers go to.
    pub trigger_port: u16,
    /// How long a serving node may take over a downlink.
    pub wait_time: Duration,
}

impl NiddClient {
    /// Asks any peer that has this role.
    async fn ask<C: Command>(&self, role: Role, command: C, id: RequestId) -> Answer<C::Answer> {
        self.node.request(&self.node.any(role), &command, id, None).await
    }
}

#[async_trait]
impl NiddNetwork for NiddClient {
    async fn authorize(&self, request: AuthorizationRequest, id: RequestId) -> Answer<Grant> {
        self.ask(Role::Hss, request, id).await
    }

    async fn trigger(&self, submission: &Submission, id: RequestId) -> Answer<()> {
        let target = self.ask(Role::Hss, submission.query(&self.trigger_from), id).await?;
        let trigger = submission.trigger(target, self.trigger_from.clone(), self.trigger_port)?;
        self.ask(Role::SmsSc, trigger, id).await
    }

    async fn transmit(
        &self,
        to: &network::Node,
        origin: Option<&network::Node>,
        request: MtData,
        id: RequestId,
    ) -> Answer<Delivered> {
        let to = Destination { origin: origin.cloned(), ..to.into() };
        self.node.request(&to, &request, id, Some(self.wait_time + ANSWER_MARGIN)).await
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

/// Passes the network's NIDD requests to their handler.
pub struct NiddCommands {
    /// What serves them.
    pub handler: Box<dyn NiddHandler>,
}

impl Commands for NiddCommands {
    fn serve(&self, request: &Request<'_>) -> Option<Served> {
        let handler = &self.handler;
        let from = || request.from.clone();
        let fingerprint = || Some(request.fingerprint());

        let uplink = |uplink, id| handler.uplink(from(), uplink, fingerprint(), id);
        let connection = |change, id| handler.connection_request(from(), change, fingerprint(), id);
        serve(request, uplink)
            .or_else(|| serve(request, connection))
            .or_else(|| serve(request, |report, id| handler.trigger_report(report, id)))
            .or_else(|| serve(request, |segment, _| handler.member_segment(segment)))
            .or_else(|| serve(request, |update, id| handler.authorization_update(update, id)))
    }
}
