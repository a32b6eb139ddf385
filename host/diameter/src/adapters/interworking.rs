//! The requests that pass through an IWK-SCEF (TS 29.128 clauses 5.5.4, 5.6.4, 5.7.4 and 5.8.4).

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use scef_core::network::Failure;
use scef_core::nidd::messages::{ConnectionAction, ConnectionRequest, MoData, MtData};
use scef_core::nidd::network::InterworkingHandler;

use super::{ANSWER_MARGIN, Commands, new_request_id};
use crate::Command;
use crate::codec::Message;
use crate::node::{Node, Request, Response, Role, Served};

/// Relays NIDD requests between serving nodes and home SCEFs, and shows them to the handler.
pub struct InterworkingCommands {
    handler: Arc<dyn InterworkingHandler>,
    node: Node,
    /// How long a relayed request waits. It is less than its sender does.
    timeout: Duration,
}

impl Commands for InterworkingCommands {
    fn serve(&self, request: &Request<'_>) -> Option<Served> {
        let is_from_serving_node = matches!(request.role, Role::Mme | Role::Sgsn);
        if request.is::<MoData>() && request.role != Role::Scef {
            Some(self.uplink(request))
        } else if request.is::<MtData>() && !is_from_serving_node {
            Some(self.downlink(request))
        } else if request.is::<ConnectionRequest>() {
            Some(self.connection(request))
        } else {
            None
        }
    }
}

fn respond<C: Command>(answer: Result<Message, Failure>) -> Response {
    answer.map_or_else(|failure| Response::to::<C>(Err(failure)), Response::Relayed)
}

impl InterworkingCommands {
    /// `wait_time` is how long a serving node may take over a downlink.
    pub fn new(handler: Arc<dyn InterworkingHandler>, node: Node, wait_time: Duration) -> Self {
        Self { handler, node, timeout: wait_time + ANSWER_MARGIN / 2 }
    }

    fn uplink(&self, request: &Request<'_>) -> Served {
        let uplink = MoData::decode(&request.message.avps)?;
        let id = new_request_id();
        let from = request.from.clone();
        let home = self.node.resolve_destination(&request.destination);
        let fingerprint = request.fingerprint();

        let observed = self.handler.observe_uplink(from.clone(), uplink.imsi.clone(), id);
        let relayed = self.node.proxy(request, self.timeout);
        let handler = self.handler.clone();
        Ok(Box::pin(async move {
            let (_, answer) = tokio::join!(observed, relayed);
            let response = respond::<MoData>(answer);
            if let Some(home) = home.filter(|_| response.is_success()) {
                _ = handler.relayed_uplink(home, from, uplink, fingerprint, id).await;
            }
            response
        }))
    }

    fn connection(&self, request: &Request<'_>) -> Served {
        let connection = ConnectionRequest::decode(&request.message.avps)?;
        // Behind a relay, a serving node is told from a home SCEF by the access that it describes.
        let describes_access = connection.access.rat_type.is_some()
            || connection.action == ConnectionAction::Update { reachable: true };
        let is_from_home =
            request.role == Role::Scef || (request.role == Role::Relay && !describes_access);
        let serving_node = (!is_from_home).then(|| request.from.clone());

        // The handler is told first, since the home SCEF may answer by sending packets.
        let id = new_request_id();
        let observed =
            self.handler.observe_connection(serving_node, connection, request.fingerprint(), id);
        let relayed = self.node.proxy(request, self.timeout);
        Ok(Box::pin(async move {
            let (_, answer) = tokio::join!(observed, relayed);
            respond::<ConnectionRequest>(answer)
        }))
    }

    fn downlink(&self, request: &Request<'_>) -> Served {
        let downlink = MtData::decode(&request.message.avps)?;
        let id = new_request_id();
        let Some(serving_node) = self.node.resolve_destination(&request.destination) else {
            return Ok(ready(Response::to::<MtData>(Err(Failure::NoRoute))).boxed());
        };
        let from = request.from.clone();
        let intake =
            self.handler.visitor_downlink(from.clone(), serving_node.clone(), downlink.clone(), id);

        // The request is relayed only later, if at all, so the future needs its own copy.
        let role = request.role;
        let destination = request.destination.clone();
        let session = request.session.clone();
        let message = request.message.clone();
        let handler = self.handler.clone();
        let node = self.node.clone();
        let timeout = self.timeout;
        Ok(Box::pin(async move {
            // No result code says "perhaps", and after any refusal the home SCEF would tell its
            // partner that the packet was not sent. With no answer, its own timeout tells the truth.
            match intake.await.transpose() {
                Some(Err(Failure::Timeout)) => return Response::Unanswered,
                Some(answer) => return Response::to::<MtData>(answer),
                None => {}
            }

            let request = Request { from, role, destination, session, message: &message };
            let response = match node.proxy(&request, timeout).await {
                Err(Failure::Timeout) => Response::Unanswered,
                answer => respond::<MtData>(answer),
            };
            if response.is_success() {
                _ = handler.relayed_downlink(request.from, serving_node, downlink, id).await;
            }
            response
        }))
    }
}
