//! Making a request: routing, failover and the time limit (RFC 6733 sections 5.5.4 and 6.1).

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::identity::NodeName;
use scef_core::network::{self, Answer, Failure};
use serde::{Deserialize, Serialize};

use super::link::Unanswered;
use super::{Node, Role, redirect};
use crate::codec::{Avps, Frame, Header, Message};
use crate::dictionary::{
    AUTH_SESSION_STATE, DESTINATION_HOST, DESTINATION_REALM, ORIGIN_HOST, ORIGIN_REALM,
    ROUTE_RECORD, SESSION_ID,
};
use crate::{Application, Body, Command, result};

/// Every application here is stateless (TS 29.128 clause 6.1.4).
pub(super) const NO_STATE_MAINTAINED: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Destination {
    /// Without one, any node of the realm that speaks the application will do.
    pub host: Option<NodeName>,
    pub realm: NodeName,
    /// A peer that is known to lead there.
    pub via: Option<NodeName>,
    /// The node in whose name an IWK-SCEF sends.
    pub origin: Option<network::Node>,
}

impl From<&network::Node> for Destination {
    fn from(node: &network::Node) -> Self {
        Self {
            host: Some(node.host.clone()),
            realm: node.realm.clone(),
            via: node.via.clone(),
            origin: None,
        }
    }
}

impl Node {
    /// Any node in this role: in the realm of the first such peer that is connected, or of the
    /// first at all, or else in ours.
    pub fn any(&self, role: Role) -> Destination {
        let settings = self.settings();
        let stated = settings.hss_realm.as_ref().filter(|_| role == Role::Hss);
        let peers = self.cluster_peers().into_iter().filter(|peer| peer.role == role);
        let peer = peers.min_by_key(|peer| !peer.connected).map(|peer| peer.realm);
        let realm = stated.cloned().or(peer).unwrap_or_else(|| settings.realm.clone());
        Destination { host: None, realm, via: None, origin: None }
    }

    /// Sends `command`, and waits for the answer. `id` ends the Session-Id, so that a capture can
    /// be matched with the logs. `patience` replaces the configured timeout.
    pub async fn request<C: Command>(
        &self,
        to: &Destination,
        command: &C,
        id: RequestId,
        patience: Option<Duration>,
    ) -> Answer<C::Answer> {
        let number = self.0.next_session.fetch_add(1, Ordering::Relaxed);
        let session =
            format!("{};{};{};{id}", self.settings().host, number >> 32, number & 0xffff_ffff);
        let header = Header {
            flags: Header::REQUEST | Header::PROXIABLE,
            command: C::CODE,
            application: C::APPLICATION.id(),
            hop_by_hop: 0,
            end_to_end: self.end_to_end(),
        };
        let avps = Avps::new()
            .with(&SESSION_ID, &session)
            .and(command.encode())
            .with(&AUTH_SESSION_STATE, &NO_STATE_MAINTAINED)
            .and(match &to.origin {
                None => self.origin(),
                Some(origin) => {
                    Avps::new().with(&ORIGIN_HOST, &origin.host).with(&ORIGIN_REALM, &origin.realm)
                }
            })
            .with_each(&DESTINATION_HOST, &to.host)
            .with(&DESTINATION_REALM, &to.realm)
            .and(C::APPLICATION.features())
            .with_each(&ROUTE_RECORD, to.origin.as_ref().map(|origin| &origin.host));

        let limit = patience.unwrap_or(self.settings().timeout);
        let answer = self.route(C::APPLICATION, to, Message { header, avps }, limit).await;
        let answer = answer.and_then(|Message { avps, .. }| {
            result::interpret(&avps).map_err(unreadable)??;
            C::Answer::decode(&avps).map_err(unreadable)
        });

        let failure = answer.as_ref().err().map(tracing::field::display);
        tracing::debug!(command = C::NAME, session, failure, "Diameter request sent");
        let outcome = if answer.is_ok() { "success" } else { "failure" };
        metrics::counter!("scef_diameter_requests_sent_total", "command" => C::NAME, "outcome" => outcome)
            .increment(1);
        answer
    }

    /// Tries each route in turn, until a node that can act on the request answers it.
    pub(super) async fn deliver(
        &self,
        application: Application,
        to: &Destination,
        mut request: Message,
    ) -> Answer<Message> {
        let (mut failure, mut uncertain) = (Failure::NoRoute, false);
        let mut routes = VecDeque::from(self.0.peers.route(application, to));
        // Section 6.1.7: a peer that the request has come through is no route for it.
        let mut visited: Vec<NodeName> = request.avps.each_readable(&ROUTE_RECORD).collect();
        while let Some(link) = routes.pop_front() {
            if visited.contains(&link.peer.host) || link.withheld.rules_out(&request) {
                continue;
            }
            visited.push(link.peer.host.clone());
            if link.is_busy(&to.host) {
                failure = Failure::TooBusy;
                continue;
            }
            let mut request_here = request.clone();
            if to.host.is_none() && !link.relays {
                request_here.avps.0.push(DESTINATION_HOST.avp(&link.peer.host));
            }
            let outcome = link.exchange(request_here).await;
            // An agent's answers may each be another HSS's.
            if let Ok(Frame { message, .. }) = &outcome
                && !link.relays
                && link.withheld.note(message)
            {
                tracing::warn!(peer = %link.peer.host, "the HSS does not support NIDD authorization");
            }
            match outcome {
                Ok(Frame { message, flaw: Some(flaw) }) if !says_enough(application, &message) => {
                    tracing::warn!(peer = %link.peer.host, %flaw, "cannot read a Diameter answer");
                    return Err(Failure::Timeout);
                }
                Ok(Frame { message: answer, .. }) => match result::interpret(&answer.avps) {
                    Ok(Err(Failure::NoRoute)) => {
                        for host in redirect::hosts(&answer.avps).iter().rev() {
                            let target = self.0.peers.find(host).and_then(|slot| slot.link());
                            match target.filter(|target| target.speaks(application)) {
                                Some(target) => routes.push_front(target),
                                None => {
                                    tracing::warn!(%host, "redirected to a host that is not a connected peer")
                                }
                            }
                        }
                    }
                    Ok(Err(Failure::TooBusy)) => {
                        link.note_busy(to.host.clone());
                        failure = Failure::TooBusy;
                    }
                    // The refusal is of the copy. The first may have been acted on.
                    Ok(Err(_)) if uncertain => break,
                    _ => return Ok(answer),
                },
                Err(Unanswered::Closed) => {}
                Err(Unanswered::Full) => failure = Failure::TooBusy,
                Err(Unanswered::Lost) => {
                    request.header.flags |= Header::RETRANSMITTED;
                    uncertain = true;
                }
            }
        }
        Err(if uncertain { Failure::Timeout } else { failure })
    }
}

/// Whether the readable start of a broken answer can stand for it. On T6a the result is what
/// matters. Elsewhere a list may have been cut short, so the answer counts as lost.
fn says_enough(application: Application, answer: &Message) -> bool {
    application == Application::T6a && result::Code::read(&answer.avps).is_ok()
}

fn unreadable(error: result::ProtocolError) -> Failure {
    tracing::warn!(%error, "cannot read a Diameter answer");
    Failure::Rejected { code: error.code }
}
