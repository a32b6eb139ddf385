//! Notifications over a WebSocket that the partner opens (TS 29.122 clause 5.2.5.4).

use std::collections::HashMap;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode};
use scef_core::policy;
use scef_web::{Problem, bearer};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::sockets::{Outgoing, SocketAddress, Sockets};
use crate::access::Call;
use crate::problems::problem;
use crate::{Api, Gate};

const SEQUENCE: &str = "3GPP-WS-Notif-Seq:";

/// How often a socket is pinged and its token is looked at, and how long a write may take.
const HEARTBEAT: Duration = Duration::from_secs(30);

/// An extension of a request whose connection is on another host. If the socket is allowed, the
/// response's extension is the [`SocketAddress`] with which that host can [`Sockets::accept`] it.
#[derive(Clone)]
pub struct HeldElsewhere;

pub(super) async fn connect(
    State(api): State<Api>,
    call: Call,
    headers: HeaderMap,
    elsewhere: Option<Extension<HeldElsewhere>>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Problem> {
    let kind = if call.id::<String>("api")? == policy::Api::Pfd.name() {
        policy::Api::Pfd
    } else {
        policy::Api::Nidd
    };
    let (resource, caller, engine) = (call.id("resourceId")?, call.caller, call.engine);
    engine.check_websocket(&caller, kind, resource).await.map_err(problem)?;
    let address = api.sockets.address(&caller.partner, resource);
    if elsewhere.is_some() {
        return Ok((StatusCode::SWITCHING_PROTOCOLS, Extension(address)).into_response());
    }
    let upgrade = upgrade.map_err(|rejection| Problem::malformed(rejection.body_text()))?;
    let hurry = async move { engine.hurry_notifications(&caller, kind, resource).await };
    api.sockets.accept(address, upgrade, api.gate, bearer(&headers)?, hurry)
}

impl Sockets {
    /// Runs `opened` once the socket is open, and keeps it so while `gate` honours `token`.
    pub fn accept(
        &self,
        address: SocketAddress,
        upgrade: WebSocketUpgrade,
        gate: Gate,
        token: &str,
        opened: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Response, Problem> {
        let (queue, token) = (self.open(address).map_err(problem)?, token.to_owned());
        let upgrade = upgrade.max_message_size(16 << 10).max_frame_size(16 << 10);
        Ok(upgrade.on_upgrade(async move |socket| {
            tokio::join!(opened, relay(socket, queue, &gate, &token));
        }))
    }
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
