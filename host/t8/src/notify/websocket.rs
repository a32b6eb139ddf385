//! Notifications over a WebSocket that the partner opens (TS 29.122 clause 5.2.5.4).

use std::collections::HashMap;
use std::future::ready;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::Response;
use axum::routing::get;
use futures_util::StreamExt;
use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use scef_cluster::Cluster;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::outbox::NotificationId;
use scef_core::policy;
use scef_core::refusal::Refusal;
use scef_web::{Problem, bearer};
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::access::Call;
use crate::problems::problem;
use crate::{Api, Gate};

const SEQUENCE: &str = "3GPP-WS-Notif-Seq:";

/// For one partner.
const MAX_SOCKETS: usize = 1024;

/// How often a socket is pinged and its token is looked at, and how long a write may take.
const HEARTBEAT: Duration = Duration::from_secs(30);

struct Outgoing {
    sequence: u32,
    body: String,
    status: oneshot::Sender<StatusCode>,
}

/// The open sockets: at most one for each resource.
#[derive(Clone, Default)]
pub struct Sockets {
    open: Arc<Mutex<HashMap<PartnerId, PartnerSockets>>>,
    /// Its other hosts may hold a socket that this one lacks.
    cluster: Option<Cluster>,
}

type PartnerSockets = HashMap<ResourceId, mpsc::Sender<Outgoing>>;

/// For whichever host has the resource's socket. Without a notification, that host is to close it.
#[derive(Serialize, Deserialize)]
struct ForSocket {
    partner: PartnerId,
    resource: ResourceId,
    notification: Option<(u32, String)>,
}

impl scef_cluster::Message for ForSocket {
    const NAME: &'static str = "websocket";
    type Reply = Option<u16>;
}

impl Sockets {
    pub fn shared(cluster: Cluster) -> Self {
        let own = Self::default();
        let sockets = Self { cluster: Some(cluster.clone()), ..own.clone() };
        cluster.offer(move |message| own.clone().serve(message));
        sockets
    }

    pub(super) async fn send(
        &self,
        partner: &PartnerId,
        id: NotificationId,
        body: String,
    ) -> Result<StatusCode, String> {
        // The same on each retry. A group's members count apart, so theirs are spread out.
        let spread = id.member.map_or(0, |member| (member + 1).wrapping_mul(0x9e37_79b9));
        let sequence = u32::try_from(id.sequence & 0xffff_ffff).unwrap_or(0).wrapping_add(spread);
        let message = ForSocket {
            partner: partner.clone(),
            resource: id.resource,
            notification: Some((sequence, body)),
        };
        let status = match &self.cluster {
            Some(cluster) if self.find(partner, id.resource).is_none() => {
                pin!(cluster.ask_others(&message, HEARTBEAT).filter_map(ready)).next().await
            }
            _ => self.clone().serve(message).await,
        };
        status
            .and_then(|it| StatusCode::from_u16(it).ok())
            .ok_or_else(|| "no WebSocket is open".to_owned())
    }

    fn find(&self, partner: &PartnerId, resource: ResourceId) -> Option<mpsc::Sender<Outgoing>> {
        self.open.lock().get(partner)?.get(&resource).filter(|socket| !socket.is_closed()).cloned()
    }

    async fn serve(self, ForSocket { partner, resource, notification }: ForSocket) -> Option<u16> {
        let Some((sequence, body)) = notification else {
            self.open.lock().get_mut(&partner)?.remove(&resource);
            return None;
        };
        let (status, answered) = oneshot::channel();
        let exchange = async {
            self.find(&partner, resource)?.send(Outgoing { sequence, body, status }).await.ok()?;
            answered.await.ok()
        };
        Some(timeout(HEARTBEAT, exchange).await.ok()??.as_u16())
    }

    /// A new socket takes the place of the resource's old one.
    fn open(
        &self,
        partner: &PartnerId,
        resource: ResourceId,
    ) -> Result<mpsc::Receiver<Outgoing>, Refusal> {
        if let Some(cluster) = &self.cluster {
            cluster.tell_others(&ForSocket {
                partner: partner.clone(),
                resource,
                notification: None,
            });
        }
        let mut all = self.open.lock();
        let sockets = all.entry(partner.clone()).or_default();
        sockets.retain(|id, socket| *id != resource && !socket.is_closed());
        if sockets.len() >= MAX_SOCKETS {
            return Err(Refusal::Full { what: "open WebSockets", limit: MAX_SOCKETS });
        }
        let (socket, queue) = mpsc::channel(16);
        sockets.insert(resource, socket);
        Ok(queue)
    }
}

pub(crate) fn routes() -> Router<Api> {
    Router::new().route("/notifications/v1/{scsAsId}/{api}/{resourceId}", get(connect))
}

async fn connect(
    State(api): State<Api>,
    call: Call,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Problem> {
    let kind = if call.id::<String>("api")? == policy::Api::Pfd.name() {
        policy::Api::Pfd
    } else {
        policy::Api::Nidd
    };
    let (resource, token) = (call.id("resourceId")?, bearer(&headers)?.to_owned());
    call.engine.check_websocket(&call.caller, kind, resource).await.map_err(problem)?;
    let upgrade = upgrade.map_err(|rejection| Problem::malformed(rejection.body_text()))?;
    let (queue, caller) =
        (api.sockets.open(&call.caller.partner, resource).map_err(problem)?, call.caller);
    Ok(upgrade.max_message_size(16 << 10).max_frame_size(16 << 10).on_upgrade(
        async move |socket| {
            api.engine.hurry_notifications(&caller, kind, resource).await;
            relay(socket, queue, &api.gate, &token).await;
        },
    ))
}

/// Ends when either side closes, when another socket takes over, or with the token.
async fn relay(
    mut socket: WebSocket,
    mut queue: mpsc::Receiver<Outgoing>,
    gate: &Gate,
    token: &str,
) {
    let mut awaiting = HashMap::<u32, oneshot::Sender<StatusCode>>::new();
    let mut heartbeat =
        tokio::time::interval_at(tokio::time::Instant::now() + HEARTBEAT, HEARTBEAT);
    loop {
        let message = tokio::select! {
            outgoing = queue.recv() => {
                let Some(Outgoing { sequence, body, status }) = outgoing else { break };
                awaiting.retain(|_, status| !status.is_closed());
                awaiting.insert(sequence, status);
                let head = format!("{SEQUENCE} {sequence}\r\nContent-Type: application/json\r\nContent-Length: {}", body.len());
                Message::binary(format!("{head}\r\n\r\n{body}"))
            }
            incoming = socket.recv() => {
                let Some(Ok(incoming)) = incoming else { return };
                if let Some((sequence, status)) = acknowledgement(&incoming.into_data()) {
                    awaiting.remove(&sequence).map(|sender| sender.send(status));
                }
                continue;
            }
            _ = heartbeat.tick() => Message::Ping(Default::default()),
        };
        if gate.partner(token).await.is_err()
            || !matches!(timeout(HEARTBEAT, socket.send(message)).await, Ok(Ok(())))
        {
            break;
        }
    }
    let _ = timeout(HEARTBEAT, socket.send(Message::Close(None))).await;
}

fn acknowledgement(frame: &[u8]) -> Option<(u32, StatusCode)> {
    let text = String::from_utf8_lossy(frame);
    let mut lines = text.lines();
    let sequence = lines.next()?.strip_prefix(SEQUENCE)?.trim().parse().ok()?;
    Some((sequence, lines.next()?.split(' ').next()?.parse().ok()?))
}
