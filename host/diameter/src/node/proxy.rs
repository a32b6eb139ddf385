//! Passing a request on as a proxy does (RFC 6733 sections 6.1.9 and 6.2.2), for an IWK-SCEF.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use scef_core::network::Failure;

use super::Node;
use super::destination::Destination;
use super::server::Request;
use crate::Application;
use crate::codec::Message;
use crate::dictionary::ROUTE_RECORD;

impl Node {
    /// Passes a peer's request on, and returns a future of the destination's own answer.
    ///
    /// The request is queued before this returns, so requests leave in the order in which they
    /// came.
    pub fn proxy(
        &self,
        request: &Request<'_>,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<Message, Failure>> {
        let mut message = request.message.clone();
        let previous_hop = request.from.via.as_ref().unwrap_or(&request.from.host);
        message.avps.0.push(ROUTE_RECORD.avp(previous_hop));

        let node = self.clone();
        let to = request.destination.clone();
        let hop_by_hop = message.header.hop_by_hop;
        let mut sending = async move {
            let mut answer = node.send(Application::T6a, &to, message, timeout).await?;
            answer.header.hop_by_hop = hop_by_hop;
            Ok(answer)
        }
        .boxed();

        // The first poll queues the request.
        match (&mut sending).now_or_never() {
            Some(outcome) => ready(outcome).boxed(),
            None => sending,
        }
    }

    /// The node that a request for `to` would reach, in the form that an IWK-SCEF stores in order
    /// to send there later. Returns `None` if there is no route, or if a relay would choose the
    /// host.
    pub fn resolve_destination(&self, to: &Destination) -> Option<scef_core::network::Node> {
        let link = self.shared.peers.routes(Application::T6a, to).into_iter().next()?;
        let host = to.host.clone().or_else(|| (!link.relays).then(|| link.peer.host.clone()))?;
        Some(link.node(host, to.realm.clone()))
    }
}
