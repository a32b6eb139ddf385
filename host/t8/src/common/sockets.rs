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

/// For one partner in production, and again for its sandbox.
const MAX_SOCKETS: usize = 1024;

/// For an acknowledgement.
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Outgoing {
    pub sequence: u32,
    pub body: String,
    pub status: oneshot::Sender<StatusCode>,
}

/// Keeps a sandbox's resources apart from production's, and from those that it had before a reset.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Space {
    Live,
    Sandbox(u64),
}

/// Whose notifications a socket gets.
#[derive(Clone, Serialize, Deserialize)]
pub struct SocketAddress {
    partner: PartnerId,
    space: Space,
    resource: ResourceId,
}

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

#[derive(Serialize, Deserialize)]
struct Close {
    partner: PartnerId,
    space: Space,
    /// Without one, all of them.
    resource: Option<ResourceId>,
}

impl Message for Close {
    const NAME: &'static str = "close-websockets";
    type Reply = ();
}

/// The open sockets: at most one for each resource.
#[derive(Clone)]
pub struct Sockets {
    here: Here,
    cluster: Cluster,
    space: Space,
}

impl Sockets {
    pub fn new(cluster: Cluster) -> Self {
        let here = Here::default();
        let (delivering, closing) = (here.clone(), here.clone());
        cluster.register_handler(move |message| delivering.clone().deliver(message));
        cluster.register_handler(move |message| {
            closing.close(&message);
            ready(())
        });
        Self { here, cluster, space: Space::Live }
    }

    /// Sockets of their own for a new sandbox, which must [`Sockets::close_all`] when it ends.
    pub fn for_sandbox(&self) -> Self {
        Self { space: Space::Sandbox(rand::random()), ..self.clone() }
    }

    pub fn close_all(&self, partner: &PartnerId) {
        self.close(&Close { partner: partner.clone(), space: self.space, resource: None });
    }

    pub(super) fn address(&self, partner: &PartnerId, resource: ResourceId) -> SocketAddress {
        SocketAddress { partner: partner.clone(), space: self.space, resource }
    }

    /// The partner's status, or `None` if no socket is open.
    pub(super) async fn send(
        &self,
        partner: &PartnerId,
        id: NotificationId,
        body: String,
    ) -> Option<StatusCode> {
        // The same on each retry. A group's members count apart, so theirs are spread out.
        let spread = id.member.map_or(0, |member| (member + 1).wrapping_mul(0x9e37_79b9));
        let sequence = u32::try_from(id.sequence & 0xffff_ffff).unwrap_or(0).wrapping_add(spread);
        let message = Deliver { to: self.address(partner, id.resource), sequence, body };
        let status = match self.here.find(&message.to) {
            Some(_) => self.here.clone().deliver(message).await,
            None => {
                pin!(self.cluster.ask_others(&message, PATIENCE).filter_map(ready)).next().await
            }
        };
        StatusCode::from_u16(status?).ok()
    }

    /// A new socket takes the place of the resource's old one.
    pub(super) fn open(&self, address: SocketAddress) -> Result<mpsc::Receiver<Outgoing>, Refusal> {
        let SocketAddress { partner, space, resource } = address;
        self.close(&Close { partner: partner.clone(), space, resource: Some(resource) });
        let mut all = self.here.0.lock();
        let sockets = all.entry(partner).or_default();
        let alike = |(other, _): &&(Space, _)| (*other == Space::Live) == (space == Space::Live);
        if sockets.keys().filter(alike).count() >= MAX_SOCKETS {
            return Err(Refusal::Full { what: "open WebSockets", limit: MAX_SOCKETS });
        }
        let (socket, queue) = mpsc::channel(16);
        sockets.insert((space, resource), socket);
        Ok(queue)
    }

    fn close(&self, which: &Close) {
        self.here.close(which);
        self.cluster.broadcast(which);
    }
}

/// This host's share of them.
#[derive(Clone, Default)]
struct Here(Arc<Mutex<HashMap<PartnerId, PartnerSockets>>>);

type PartnerSockets = HashMap<(Space, ResourceId), mpsc::Sender<Outgoing>>;

impl Here {
    fn find(&self, address: &SocketAddress) -> Option<mpsc::Sender<Outgoing>> {
        let all = self.0.lock();
        let socket = all.get(&address.partner)?.get(&(address.space, address.resource));
        socket.filter(|it| !it.is_closed()).cloned()
    }

    async fn deliver(self, Deliver { to, sequence, body }: Deliver) -> Option<u16> {
        let (status, answered) = oneshot::channel();
        let exchange = async {
            self.find(&to)?.send(Outgoing { sequence, body, status }).await.ok()?;
            answered.await.ok()
        };
        Some(timeout(PATIENCE, exchange).await.ok()??.as_u16())
    }

    /// Also forgets those that the partner has closed.
    fn close(&self, which: &Close) {
        let mut all = self.0.lock();
        let Some(sockets) = all.get_mut(&which.partner) else { return };
        sockets.retain(|(space, resource), socket| {
            let named = *space == which.space && which.resource.is_none_or(|it| it == *resource);
            !named && !socket.is_closed()
        });
        if sockets.is_empty() {
            all.remove(&which.partner);
        }
    }
}
