//! Notifications over a WebSocket that the partner opens (TS 29.122 clause 5.2.5.4).

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode};
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::refusal::Refusal;
use scef_engine::{Engine, Error};
use scef_web::{Problem, bearer};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::Call;
use crate::common::sockets::{Outgoing, SocketAddress, Sockets};
use crate::common::api::Api;
use crate::common::authentication::Authenticator;
use crate::common::problems::problem;

const NO_SOCKET: Refusal = Refusal::NotFound("WebSocket");

const SEQUENCE: &str = "3GPP-WS-Notif-Seq:";

/// How often a socket is pinged and its token is looked at, and how long a write may take.
const HEARTBEAT: Duration = Duration::from_secs(30);

/// An extension of a request whose connection is on another host. If the socket is allowed, the
/// response's extension is the [`SocketAddress`] with which that host can [`Sockets::accept`] it.
#[derive(Clone)]
pub struct HeldElsewhere;

pub(super) async fn connect(
    call: Call,
    headers: HeaderMap,
    elsewhere: Option<Extension<HeldElsewhere>>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Problem> {
    let name: String = call.id("api")?;
    let api = call.api().iter().find(|api| api.id().name() == name);
    let api = api.ok_or_else(|| problem(NO_SOCKET))?;
    let resource = call.id("resourceId")?;
    check_access(&call, &**api, resource).await.map_err(problem)?;

    let frontend = call.frontend();
    let address = frontend.sockets.address(&call.caller.partner, resource);
    if elsewhere.is_some() {
        return Ok((StatusCode::SWITCHING_PROTOCOLS, Extension(address)).into_response());
    }
    let upgrade = upgrade.map_err(|rejection| Problem::malformed(rejection.body_text()))?;
    let opened = hurry(call.engine().clone(), api.clone(), call.caller.partner.clone(), resource);
    frontend.sockets.accept(
        address,
        upgrade,
        frontend.authenticator.clone(),
        bearer(&headers)?,
        opened,
    )
}

/// Checks that the caller may open a WebSocket for this resource's notifications. It may after the
/// resource has ended too, for as long as any of them is undelivered.
async fn check_access(call: &Call, api: &dyn Api, resource: ResourceId) -> Result<(), Error> {
    let caller = &call.caller;
    let callback = match api.callback(caller, resource).await {
        Err(ended @ Error::Refused(Refusal::NotFound(_))) => {
            let last =
                call.engine().last_callback(&caller.partner, resource).await?.ok_or(ended)?;
            call.engine().authorize_reading(caller, api.id()).await?;
            Some(last)
        }
        callback => callback?,
    };
    if callback.is_some_and(|callback| callback.websocket) { Ok(()) } else { Err(NO_SOCKET.into()) }
}

/// The partner can be reached again, so what waits for it is sent at once. If the store fails, the
/// outbox's pause ends by itself.
async fn hurry(engine: Engine, api: Arc<dyn Api>, partner: PartnerId, resource: ResourceId) {
    // An outbox that an older host has paused is in no list of backlogs.
    if let Ok(false) = engine.hurry_backlogs(&partner, Some(resource)).await
        && let Ok(Some(subject)) = api.subject_of(&partner, resource).await
    {
        _ = engine.hurry_outbox(&subject, resource).await;
    }
}

impl Sockets {
    /// Runs `opened` once the socket is open, and keeps it so while `authenticator` honours `token`.
    pub fn accept(
        &self,
        address: SocketAddress,
        upgrade: WebSocketUpgrade,
        authenticator: Authenticator,
        token: &str,
        opened: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Response, Problem> {
        let (queue, token) = (self.open(address).map_err(problem)?, token.to_owned());
        let upgrade = upgrade.max_message_size(16 << 10).max_frame_size(16 << 10);
        Ok(upgrade.on_upgrade(async move |socket| {
            tokio::join!(opened, relay(socket, queue, &authenticator, &token));
        }))
    }
}

/// Ends when either side closes, when another socket takes over, or with the token.
async fn relay(
    mut socket: WebSocket,
    mut queue: mpsc::Receiver<Outgoing>,
    authenticator: &Authenticator,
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
        if authenticator.partner(token).await.is_err()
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
