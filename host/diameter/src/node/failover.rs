//! Sending a request on this host's links, with failover and redirects (RFC 6733 sections 5.5.4
//! and 6.1).

use std::collections::VecDeque;
use std::sync::Arc;

use scef_core::identity::NodeName;
use scef_core::network::{Answer, Failure};

use super::destination::Destination;
use super::link::{ExchangeError, Link};
use super::peers::PeerTable;
use super::redirect;
use crate::codec::{Avps, Frame, Header, Message};
use crate::dictionary::{DESTINATION_HOST, ROUTE_RECORD};
use crate::{Application, result};

/// Tries each route in turn, until a node that can act on the request answers it. The caller sets
/// the time limit.
pub(super) async fn send(
    peers: &PeerTable,
    application: Application,
    to: &Destination,
    mut request: Message,
) -> Answer<Message> {
    let mut routes = VecDeque::from(peers.routes(application, to));
    // Section 6.1.7: a peer that the request has come through is no route for it.
    let mut visited: Vec<NodeName> = request.avps.each_readable(&ROUTE_RECORD).collect();
    let mut failure = Failure::NoRoute;
    // Whether a copy was sent and never answered, and so may have been acted on.
    let mut copy_lost = false;

    while let Some(link) = routes.pop_front() {
        if visited.contains(&link.peer.host) || link.missing_features.rules_out(&request) {
            continue;
        }
        visited.push(link.peer.host.clone());
        if link.is_busy(&to.host) {
            failure = Failure::TooBusy;
            continue;
        }

        let mut copy = request.clone();
        if to.host.is_none() && !link.relays {
            copy.avps.0.push(DESTINATION_HOST.avp(&link.peer.host));
        }
        let Frame { message: answer, error } = match link.exchange(copy).await {
            Ok(frame) => frame,
            Err(ExchangeError::Closed) => continue,
            Err(ExchangeError::Full) => {
                failure = Failure::TooBusy;
                continue;
            }
            Err(ExchangeError::Lost) => {
                request.header.flags |= Header::RETRANSMITTED;
                copy_lost = true;
                continue;
            }
        };

        // An agent's answers may each come from a different HSS, so they say nothing of the link.
        if !link.relays && link.missing_features.learn_from(&answer) {
            tracing::warn!(peer = %link.peer.host, "the HSS does not support NIDD authorization");
        }
        if let Some(error) = error
            && !is_usable_in_part(application, &answer)
        {
            tracing::warn!(peer = %link.peer.host, flaw = %error, "cannot read a Diameter answer");
            return Err(Failure::Timeout);
        }

        match result::interpret(&answer.avps) {
            Ok(Err(Failure::NoRoute)) => {
                add_redirects(peers, application, &answer.avps, &mut routes)
            }
            Ok(Err(Failure::TooBusy)) => {
                link.mark_busy(to.host.clone());
                failure = Failure::TooBusy;
            }
            // Only the retransmission was refused. The lost copy may still have taken effect.
            Ok(Err(_)) if copy_lost => break,
            _ => return Ok(answer),
        }
    }
    Err(if copy_lost { Failure::Timeout } else { failure })
}

/// If `answer` is a redirect, puts the connected peers that it names at the front of `routes`.
fn add_redirects(
    peers: &PeerTable,
    application: Application,
    answer: &Avps,
    routes: &mut VecDeque<Arc<Link>>,
) {
    for host in redirect::hosts(answer).iter().rev() {
        let link = peers.find(host).and_then(|entry| entry.link());
        match link.filter(|link| link.speaks(application)) {
            Some(link) => routes.push_front(link),
            None => tracing::warn!(%host, "redirected to a host that is not a connected peer"),
        }
    }
}

/// Whether the readable start of a malformed answer can stand for all of it. On T6a only the result
/// matters. Elsewhere a list may have been cut short, so the answer counts as lost.
fn is_usable_in_part(application: Application, answer: &Message) -> bool {
    application == Application::T6a && result::Code::read(&answer.avps).is_ok()
}
