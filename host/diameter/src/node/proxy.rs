//! Passing a request on as a proxy does (RFC 6733 sections 6.1.9 and 6.2.2), for an IWK-SCEF.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use scef_core::network::Failure;

use super::{Destination, Node, Request};
use crate::Application;
use crate::codec::Message;
use crate::dictionary::ROUTE_RECORD;

impl Node {
    /// Sends the request on before it returns, so that requests leave in the order in which they
    /// came. The answer is the far end's own.
    pub fn proxy(
        &self,
        request: &Request<'_>,
        patience: Duration,
    ) -> BoxFuture<'static, Result<Message, Failure>> {
        let (node, to, mut message) =
            (self.clone(), request.destination.clone(), request.message.clone());
        let header = message.header;
        message
            .avps
            .0
            .push(ROUTE_RECORD.avp(request.from.via.as_ref().unwrap_or(&request.from.host)));
        let mut sending = async move {
            let mut answer = node.route(Application::T6a, &to, message, patience).await?;
            answer.header.hop_by_hop = header.hop_by_hop;
            Ok(answer)
        }
        .boxed();
        match (&mut sending).now_or_never() {
            Some(outcome) => ready(outcome).boxed(),
            None => sending,
        }
    }

    /// The node that a request is for, as an IWK-SCEF must remember it in order to send there later.
    pub fn resolve_destination(&self, to: &Destination) -> Option<scef_core::network::Node> {
        let link = self.0.peers.route(Application::T6a, to).into_iter().next()?;
        let host = to.host.clone().or_else(|| (!link.relays).then(|| link.peer.host.clone()))?;
        Some(link.node(host, to.realm.clone()))
    }
}
