//! Reaching a peer through another host of the same cluster, which holds the connection to it.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::future::BoxFuture;
use scef_core::identity::NodeName;
use scef_core::network::{Answer, Failure};
use serde::{Deserialize, Serialize};
use tokio_util::codec::Decoder;

use super::{Destination, Node};
use crate::Application;
use crate::codec::{Framing, Message};
use crate::dictionary::ORIGIN_HOST;

/// A request that its own host has no route for.
#[derive(Serialize, Deserialize)]
pub struct ForwardedRequest {
    pub to: Destination,
    #[serde(rename = "patience")]
    pub timeout: Duration,
    /// The name of that host.
    sender: NodeName,
    request: Bytes,
}

/// What came of a [`ForwardedRequest`].
#[derive(Serialize, Deserialize)]
pub enum ForwardOutcome {
    Answer(Bytes),
    NoRoute,
    TooBusy,
    Timeout,
}

/// The way to the other hosts.
pub trait ClusterRouter: Send + Sync {
    fn forward(&self, parcel: ForwardedRequest) -> BoxFuture<'_, ForwardOutcome>;
    /// The peers that they are connected to.
    fn connected_peers(&self) -> Vec<NodeName>;
}

fn decode(bytes: &[u8]) -> Option<Message> {
    Some(Framing::new(usize::MAX).decode(&mut BytesMut::from(bytes)).ok()??.message)
}

impl Node {
    /// By a connection of this host's if one leads there, and otherwise by another host's.
    pub(super) async fn route(
        &self,
        application: Application,
        to: &Destination,
        request: Message,
        patience: Duration,
    ) -> Answer<Message> {
        let exchange = async {
            let spare = self.0.detour.as_ref().map(|detour| (detour, request.clone()));
            let (detour, request) = match (self.deliver(application, to, request).await, spare) {
                (Err(Failure::NoRoute), Some(spare)) => spare,
                (answer, _) => return answer,
            };
            let parcel = ForwardedRequest {
                to: to.clone(),
                timeout: patience,
                sender: self.settings().host.clone(),
                request: request.encode(),
            };
            match detour.forward(parcel).await {
                ForwardOutcome::Answer(answer) => decode(&answer).ok_or(Failure::Timeout),
                ForwardOutcome::NoRoute => Err(Failure::NoRoute),
                ForwardOutcome::TooBusy => Err(Failure::TooBusy),
                ForwardOutcome::Timeout => Err(Failure::Timeout),
            }
        };
        tokio::time::timeout(patience, exchange).await.unwrap_or(Err(Failure::Timeout))
    }

    /// Sends another host's request as if it were this one's.
    pub async fn send_forwarded(
        self,
        ForwardedRequest { to, timeout: patience, sender, request }: ForwardedRequest,
    ) -> ForwardOutcome {
        let request = decode(&request)
            .and_then(|it| Some((Application::from_id(it.header.application)?, it)));
        let Some((application, mut request)) = request else { return ForwardOutcome::NoRoute };
        let theirs = ORIGIN_HOST.avp(&sender);
        for origin in request.avps.0.iter_mut().filter(|avp| **avp == theirs) {
            *origin = ORIGIN_HOST.avp(&self.settings().host);
        }
        // A shutdown waits for it, as for a peer's request.
        let sending = self.0.serving.track_future(self.deliver(application, &to, request));
        match tokio::time::timeout(patience, sending).await {
            Ok(Ok(answer)) => ForwardOutcome::Answer(answer.encode()),
            Ok(Err(Failure::NoRoute)) => ForwardOutcome::NoRoute,
            Ok(Err(Failure::TooBusy)) => ForwardOutcome::TooBusy,
            _ => ForwardOutcome::Timeout,
        }
    }
}
