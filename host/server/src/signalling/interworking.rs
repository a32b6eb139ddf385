//! The requests that pass through an IWK-SCEF (TS 29.128 clauses 5.5.4, 5.6.4, 5.7.4 and 5.8.4).

use futures_util::FutureExt;
use scef_core::network::{ConnectionAction, ConnectionRequest, Failure, MoData, MtData};
use scef_diameter::Command;
use scef_diameter::codec::Message;
use scef_diameter::node::{Handler, Node, Request, Response, Role, Served};
use scef_engine::{Engine, new_request_id};

use super::ANSWER_TRAVEL;

pub(crate) struct Interworking {
    pub engine: Engine,
    pub node: Node,
}

impl Handler for Interworking {
    fn handle(&self, request: &Request<'_>) -> Served {
        let from_serving_node = matches!(request.role, Role::Mme | Role::Sgsn);
        if request.is::<MoData>() && request.role != Role::Scef {
            self.uplink(request)
        } else if request.is::<MtData>() && !from_serving_node {
            self.downlink(request)
        } else if request.is::<ConnectionRequest>() {
            self.connection(request)
        } else {
            Err(request.unsupported())
        }
    }
}

fn respond<C: Command>(answer: Result<Message, Failure>) -> Response {
    answer.map_or_else(|failure| Response::to::<C>(Err(failure)), Response::Relayed)
}

impl Interworking {
    fn patience(&self) -> std::time::Duration {
        self.engine.settings().wait_time + ANSWER_TRAVEL / 2
    }

    fn uplink(&self, request: &Request<'_>) -> Served {
        let (engine, uplink, id) =
            (self.engine.clone(), MoData::decode(&request.message.avps)?, new_request_id());
        let (from, home) =
            (request.from.clone(), self.node.resolve_destination(&request.destination));
        let overheard = engine.overhear_uplink(from.clone(), uplink.imsi.clone(), id);
        let (fingerprint, forwarded) =
            (request.fingerprint(), self.node.proxy(request, self.patience()));
        Ok(async move {
            let (_, answer) = tokio::join!(overheard, forwarded);
            let response = respond::<MoData>(answer);
            if let Some(home) = home.filter(|_| response.is_success()) {
                engine.relayed_uplink(&home, &from, &uplink, fingerprint, id).await;
            }
            response
        }
        .boxed())
    }

    /// The buffer hears of it first, since the home SCEF may answer by sending packets.
    fn connection(&self, request: &Request<'_>) -> Served {
        // Through a relay, a serving node is told from a home SCEF by the access that it describes.
        let connection = ConnectionRequest::decode(&request.message.avps)?;
        let describes = connection.access.rat_type.is_some()
            || connection.action == ConnectionAction::Update { reachable: true };
        let from_home = request.role == Role::Scef || (request.role == Role::Relay && !describes);
        let overheard = self.engine.overhear(
            (!from_home).then(|| request.from.clone()),
            connection,
            request.fingerprint(),
            new_request_id(),
        );
        let forwarded = self.node.proxy(request, self.patience());
        Ok(async move { respond::<ConnectionRequest>(tokio::join!(overheard, forwarded).1) }
            .boxed())
    }

    fn downlink(&self, request: &Request<'_>) -> Served {
        let (engine, node, patience) = (self.engine.clone(), self.node.clone(), self.patience());
        let (downlink, id) = (MtData::decode(&request.message.avps)?, new_request_id());
        let Some(serving) = node.resolve_destination(&request.destination) else {
            return Ok(std::future::ready(Response::to::<MtData>(Err(Failure::NoRoute))).boxed());
        };
        let intake =
            engine.visitor_downlink(request.from.clone(), serving.clone(), downlink.clone(), id);
        let Request { from, role, destination, session, .. } = request;
        let (from, role, destination, session, message) =
            (from.clone(), *role, destination.clone(), session.clone(), request.message.clone());
        Ok(async move {
            // No result code says "perhaps", and after any refusal the home SCEF would tell its
            // partner that the packet was not sent. Its own time limit says the right thing.
            match intake.await.transpose() {
                Some(Err(Failure::Timeout)) => return Response::Unanswered,
                Some(answer) => return Response::to::<MtData>(answer),
                None => {}
            }
            let request = Request { from, role, destination, session, message: &message };
            let response = match node.proxy(&request, patience).await {
                Err(Failure::Timeout) => Response::Unanswered,
                answer => respond::<MtData>(answer),
            };
            if response.is_success() {
                engine.relayed_downlink(&request.from, &serving, &downlink, id).await;
            }
            response
        }
        .boxed())
    }
}
