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
use crate::common::api::Api;
use crate::common::authentication::Authenticator;
use crate::common::problems::problem;
use crate::common::sockets::{Outgoing, SocketAddress, Sockets};

const NO_SOCKET: Refusal = Refusal::NotFound("WebSocket");

const SEQUENCE_HEADER: &str = "3GPP-WS-Notif-Seq:";

/// How often a socket is pinged and its token is checked, and how long a write may take.
const HEARTBEAT: Duration = Duration::from_secs(30);

/// The largest message that is read. A partner sends only acknowledgements.
const MAX_MESSAGE_BYTES: usize = 16 << 10;

/// A request extension which says that the partner's connection is on another host. If the socket
/// is allowed, the response has a [`SocketAddress`] extension, with which that host can
/// [`Sockets::accept`] it.
#[derive(Clone)]
pub struct HeldElsewhere;

/// Opens the WebSocket for one resource's notifications.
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
    let opened = resume_notifications(
        call.engine().clone(),
        api.clone(),
        call.caller.partner.clone(),
        resource,
    );
    let token = bearer(&headers)?;
    frontend.sockets.accept(address, upgrade, frontend.authenticator.clone(), token, opened)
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

/// Sends waiting notifications at once, because the partner can be reached again. If the store
/// fails, the outbox's pause ends by itself.
async fn resume_notifications(
    engine: Engine,
    api: Arc<dyn Api>,
    partner: PartnerId,
    resource: ResourceId,
) {
    // An outbox that an older host has paused is in no list of backlogs.
    if let Ok(false) = engine.resume_backlogs(&partner, Some(resource)).await
        && let Ok(Some(subject)) = api.subject_of(&partner, resource).await
    {
        _ = engine.resume_outbox(&subject, resource).await;
    }
}

impl Sockets {
    /// Completes the upgrade, and runs `opened` once the socket is open. The socket stays open only
    /// while `authenticator` accepts `token`.
    pub fn accept(
        &self,
        address: SocketAddress,
        upgrade: WebSocketUpgrade,
        authenticator: Authenticator,
        token: &str,
        opened: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Response, Problem> {
        let queue = self.open(address).map_err(problem)?;
        let token = token.to_owned();
        let upgrade = upgrade.max_message_size(MAX_MESSAGE_BYTES).max_frame_size(MAX_MESSAGE_BYTES);
        Ok(upgrade.on_upgrade(async move |socket| {
            tokio::join!(opened, relay(socket, queue, &authenticator, &token));
        }))
    }
}

/// Writes notifications to the socket, and passes their acknowledgements back. It ends when either
/// side closes, when another socket takes over, or when the token is no longer valid.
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
                notification_frame(sequence, &body)
            }
            incoming = socket.recv() => {
                let Some(Ok(incoming)) = incoming else { return };
                if let Some((sequence, status)) = parse_acknowledgement(&incoming.into_data()) {
                    awaiting.remove(&sequence).map(|sender| sender.send(status));
                }
                continue;
            }
            _ = heartbeat.tick() => Message::Ping(Default::default()),
        };

        if authenticator.partner(token).await.is_err() {
            break;
        }
        let Ok(Ok(())) = timeout(HEARTBEAT, socket.send(message)).await else { break };
    }
    let _ = timeout(HEARTBEAT, socket.send(Message::Close(None))).await;
}

fn notification_frame(sequence: u32, body: &str) -> Message {
    let length = body.len();
    Message::binary(format!(
        "{SEQUENCE_HEADER} {sequence}\r\n\
         Content-Type: application/json\r\n\
         Content-Length: {length}\r\n\r\n{body}"
    ))
}

/// Reads the sequence number from the first line, and the status from the second.
fn parse_acknowledgement(frame: &[u8]) -> Option<(u32, StatusCode)> {
    let text = String::from_utf8_lossy(frame);
    let mut lines = text.lines();
    let sequence = lines.next()?.strip_prefix(SEQUENCE_HEADER)?.trim().parse().ok()?;
    let status = lines.next()?.split(' ').next()?.parse().ok()?;
    Some((sequence, status))
}
