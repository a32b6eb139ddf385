//! Sending a request within its time limit, from this host or through another of the cluster.

use std::time::Duration;

use bytes::BytesMut;
use scef_core::network::{Answer, Failure};
use tokio_util::codec::Decoder;

use super::cluster::{ForwardOutcome, ForwardedRequest};
use super::destination::Destination;
use super::{Node, failover};
use crate::Application;
use crate::codec::{Framing, Message};
use crate::dictionary::ORIGIN_HOST;

impl Node {
    /// Sends `request` on one of this host's links if one leads to the destination, and otherwise
    /// through another host.
    pub(super) async fn send(
        &self,
        application: Application,
        to: &Destination,
        request: Message,
        timeout: Duration,
    ) -> Answer<Message> {
        let exchange = async {
            let fallback = self.shared.cluster.as_ref().map(|cluster| (cluster, request.clone()));
            let answer = failover::send(&self.shared.peers, application, to, request).await;
            let (Err(Failure::NoRoute), Some((cluster, request))) = (&answer, fallback) else {
                return answer;
            };

            let forwarded = ForwardedRequest {
                to: to.clone(),
                timeout,
                sender: self.settings().host.clone(),
                request: request.encode(),
            };
            match cluster.forward(forwarded).await {
                ForwardOutcome::Answer(answer) => decode(&answer).ok_or(Failure::Timeout),
                ForwardOutcome::NoRoute => Err(Failure::NoRoute),
                ForwardOutcome::TooBusy => Err(Failure::TooBusy),
                ForwardOutcome::Timeout => Err(Failure::Timeout),
            }
        };
        tokio::time::timeout(timeout, exchange).await.unwrap_or(Err(Failure::Timeout))
    }

    /// Sends another host's request as if it were this host's own. It is never forwarded again.
    pub async fn send_forwarded(self, forwarded: ForwardedRequest) -> ForwardOutcome {
        let ForwardedRequest { to, timeout, sender, request } = forwarded;
        let Some(mut request) = decode(&request) else { return ForwardOutcome::NoRoute };
        let Some(application) = Application::from_id(request.header.application) else {
            return ForwardOutcome::NoRoute;
        };

        let their_origin = ORIGIN_HOST.avp(&sender);
        for origin in request.avps.0.iter_mut().filter(|avp| **avp == their_origin) {
            *origin = ORIGIN_HOST.avp(&self.settings().host);
        }

        let sending = failover::send(&self.shared.peers, application, &to, request);
        // A shutdown waits for this request, as it does for those of peers.
        let sending = self.shared.serving.track_future(sending);
        match tokio::time::timeout(timeout, sending).await {
            Ok(Ok(answer)) => ForwardOutcome::Answer(answer.encode()),
            Ok(Err(Failure::NoRoute)) => ForwardOutcome::NoRoute,
            Ok(Err(Failure::TooBusy)) => ForwardOutcome::TooBusy,
            _ => ForwardOutcome::Timeout,
        }
    }
}

fn decode(bytes: &[u8]) -> Option<Message> {
    let frame = Framing::new(usize::MAX).decode(&mut BytesMut::from(bytes)).ok()??;
    Some(frame.message)
}
