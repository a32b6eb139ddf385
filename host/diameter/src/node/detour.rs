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
pub struct Parcel {
    pub to: Destination,
    pub patience: Duration,
    /// The name of that host.
    sender: NodeName,
    request: Bytes,
}

/// What came of a [`Parcel`].
#[derive(Serialize, Deserialize)]
pub enum Carried {
    Answer(Bytes),
    NoRoute,
    TooBusy,
    Timeout,
}

/// The way to the other hosts.
pub trait Detour: Send + Sync {
    fn carry(&self, parcel: Parcel) -> BoxFuture<'_, Carried>;
    /// The peers that they are connected to.
    fn links(&self) -> Vec<NodeName>;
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
            let parcel = Parcel {
                to: to.clone(),
                patience,
                sender: self.settings().host.clone(),
                request: request.encode(),
            };
            match detour.carry(parcel).await {
                Carried::Answer(answer) => decode(&answer).ok_or(Failure::Timeout),
                Carried::NoRoute => Err(Failure::NoRoute),
                Carried::TooBusy => Err(Failure::TooBusy),
                Carried::Timeout => Err(Failure::Timeout),
            }
        };
        tokio::time::timeout(patience, exchange).await.unwrap_or(Err(Failure::Timeout))
    }

    /// Sends another host's request as if it were this one's.
    pub async fn carry(self, Parcel { to, patience, sender, request }: Parcel) -> Carried {
        let request = decode(&request)
            .and_then(|it| Some((Application::from_id(it.header.application)?, it)));
        let Some((application, mut request)) = request else { return Carried::NoRoute };
        let theirs = ORIGIN_HOST.avp(&sender);
        for origin in request.avps.0.iter_mut().filter(|avp| **avp == theirs) {
            *origin = ORIGIN_HOST.avp(&self.settings().host);
        }
        // A shutdown waits for it, as for a peer's request.
        let sending = self.0.serving.track_future(self.deliver(application, &to, request));
        match tokio::time::timeout(patience, sending).await {
            Ok(Ok(answer)) => Carried::Answer(answer.encode()),
            Ok(Err(Failure::NoRoute)) => Carried::NoRoute,
            Ok(Err(Failure::TooBusy)) => Carried::TooBusy,
            _ => Carried::Timeout,
        }
    }
}
