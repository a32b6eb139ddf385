//! Finding a resource's WebSocket, on whichever host the partner has opened it.

use std::collections::HashMap;
use std::future::ready;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use http::StatusCode;
use parking_lot::Mutex;
use scef_cluster::{Cluster, Message};
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::NotificationId;
use scef_core::refusal::Refusal;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

/// How many sockets a partner may have open on one host. Its sandbox may have as many again.
const MAX_SOCKETS: usize = 1024;

/// How long to wait for a partner's acknowledgement.
const ACK_TIMEOUT: Duration = Duration::from_secs(30);

/// A notification on its way to a socket, with the channel for the partner's status.
pub(super) struct Outgoing {
    pub sequence: u32,
    pub body: String,
    pub status: oneshot::Sender<StatusCode>,
}

/// Keeps a sandbox's resources apart from production's, and from those that it had before a reset.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Namespace {
    Live,
    Sandbox(u64),
}

/// Names the resource whose notifications a socket gets.
#[derive(Clone, Serialize, Deserialize)]
pub struct SocketAddress {
    partner: PartnerId,
    space: Namespace,
    resource: ResourceId,
}

/// Asks the host that has the socket to send a notification. The reply is the partner's status.
#[derive(Serialize, Deserialize)]
struct Deliver {
    to: SocketAddress,
    sequence: u32,
    body: String,
}

impl Message for Deliver {
    const NAME: &'static str = "websocket";
    type Reply = Option<u16>;
}

/// Tells every host to close some of a partner's sockets.
#[derive(Serialize, Deserialize)]
struct Close {
    partner: PartnerId,
    space: Namespace,
    /// `None` closes the sockets of all the partner's resources.
    resource: Option<ResourceId>,
}

impl Message for Close {
    const NAME: &'static str = "close-websockets";
    type Reply = ();
}

/// The open sockets: at most one for each resource.
#[derive(Clone)]
pub struct Sockets {
    local: LocalSockets,
    cluster: Cluster,
    space: Namespace,
}

impl Sockets {
    /// Sockets for live traffic. This also starts serving what other hosts ask of them.
    pub fn new(cluster: Cluster) -> Self {
        let local = LocalSockets::default();
        let delivering = local.clone();
        cluster.register_handler(move |message| delivering.clone().deliver(message));
        let closing = local.clone();
        cluster.register_handler(move |message| {
            closing.close(&message);
            ready(())
        });
        Self { local, cluster, space: Namespace::Live }
    }

    /// Sockets of their own for a new sandbox, which must [`Sockets::close_all`] when it ends.
    pub fn for_sandbox(&self) -> Self {
        Self { space: Namespace::Sandbox(rand::random()), ..self.clone() }
    }

    /// Closes all of a partner's sockets, on every host.
    pub fn close_all(&self, partner: &PartnerId) {
        self.close(&Close { partner: partner.clone(), space: self.space, resource: None });
    }

    pub(super) fn address(&self, partner: &PartnerId, resource: ResourceId) -> SocketAddress {
        SocketAddress { partner: partner.clone(), space: self.space, resource }
    }

    /// Sends a notification. Returns the partner's status, or `None` if no socket is open.
    pub(super) async fn send(
        &self,
        partner: &PartnerId,
        id: NotificationId,
        body: String,
    ) -> Option<StatusCode> {
        // The sequence number is the same on each retry. Each member of a group counts from the
        // same start, so an offset keeps their numbers apart.
        let offset = id.member.map_or(0, |member| (member + 1).wrapping_mul(0x9e37_79b9));
        let sequence = u32::try_from(id.sequence & 0xffff_ffff).unwrap_or(0).wrapping_add(offset);

        let message = Deliver { to: self.address(partner, id.resource), sequence, body };
        let status = if self.local.find(&message.to).is_some() {
            self.local.clone().deliver(message).await
        } else {
            let replies = self.cluster.ask_others(&message, ACK_TIMEOUT);
            pin!(replies.filter_map(ready)).next().await
        };
        StatusCode::from_u16(status?).ok()
    }

    /// Registers a socket in place of the resource's old one. Returns the queue of what it must
    /// send.
    pub(super) fn open(&self, address: SocketAddress) -> Result<mpsc::Receiver<Outgoing>, Refusal> {
        let SocketAddress { partner, space, resource } = address;
        self.close(&Close { partner: partner.clone(), space, resource: Some(resource) });

        let mut all = self.local.by_partner.lock();
        let sockets = all.entry(partner).or_default();
        let is_live = space == Namespace::Live;
        let open = sockets.keys().filter(|(other, _)| (*other == Namespace::Live) == is_live);
        if open.count() >= MAX_SOCKETS {
            return Err(Refusal::Full { what: "open WebSockets", limit: MAX_SOCKETS });
        }
        let (socket, queue) = mpsc::channel(16);
        sockets.insert((space, resource), socket);
        Ok(queue)
    }

    fn close(&self, close: &Close) {
        self.local.close(close);
        self.cluster.broadcast(close);
    }
}

/// The sockets that are open on this host.
#[derive(Clone, Default)]
struct LocalSockets {
    by_partner: Arc<Mutex<HashMap<PartnerId, PartnerSockets>>>,
}

type PartnerSockets = HashMap<(Namespace, ResourceId), mpsc::Sender<Outgoing>>;

impl LocalSockets {
    fn find(&self, address: &SocketAddress) -> Option<mpsc::Sender<Outgoing>> {
        let all = self.by_partner.lock();
        let socket = all.get(&address.partner)?.get(&(address.space, address.resource));
        socket.filter(|socket| !socket.is_closed()).cloned()
    }

    async fn deliver(self, Deliver { to, sequence, body }: Deliver) -> Option<u16> {
        let (status, answered) = oneshot::channel();
        let exchange = async {
            self.find(&to)?.send(Outgoing { sequence, body, status }).await.ok()?;
            answered.await.ok()
        };
        Some(timeout(ACK_TIMEOUT, exchange).await.ok()??.as_u16())
    }

    /// Closes the named sockets, and forgets any others that the partner has closed.
    fn close(&self, close: &Close) {
        let mut all = self.by_partner.lock();
        let Some(sockets) = all.get_mut(&close.partner) else { return };
        sockets.retain(|(space, resource), socket| {
            let is_named =
                *space == close.space && close.resource.is_none_or(|only| only == *resource);
            !is_named && !socket.is_closed()
        });
        if sockets.is_empty() {
            all.remove(&close.partner);
        }
    }
}
