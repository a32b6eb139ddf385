//! Sandboxes in a cluster.
//!
//! A sandbox is in the memory of one host, its home. The other hosts forward its partner's calls
//! there.

use std::future::ready;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{FromRequestParts, Request, State, WebSocketUpgrade};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use scef_cluster::{HostId, Message};
use scef_core::id::RequestId;
use scef_core::identity::PartnerId;
use scef_store::{Commit, CommitError, Expect, Key, StoreError, Table};
use scef_t8::{HeldElsewhere, SocketAddress};
use scef_web::body::{MAX_JSON_BYTES, read_any};
use scef_web::{Problem, bearer, request_id, with_request_id};
use serde::{Deserialize, Serialize};
use tower_service::Service;

use crate::sandboxes::{CALL_TIMEOUT, Sandboxes, busy};

const MAX_RESPONSE_BYTES: usize = 64 << 20;

type Headers = Vec<(String, Bytes)>;

/// An HTTP request on its way to the sandbox's home.
#[derive(Serialize, Deserialize)]
struct Call {
    id: RequestId,
    method: String,
    uri: String,
    headers: Headers,
    body: Bytes,
    /// Whether the request asks for a WebSocket, which the forwarding host would hold.
    upgrade: bool,
}

#[derive(Serialize, Deserialize)]
enum Reply {
    Response {
        status: u16,
        headers: Headers,
        body: Bytes,
    },
    /// The forwarding host is to accept the WebSocket, under this address.
    Upgrade(SocketAddress),
}

impl Message for Call {
    const NAME: &'static str = "sandbox";
    type Reply = Option<Reply>;
}

/// Tells a host to drop the sandbox of a partner that has been removed.
#[derive(Serialize, Deserialize)]
struct Forget(PartnerId);

impl Message for Forget {
    const NAME: &'static str = "forget-sandbox";
    type Reply = ();
}

impl Sandboxes {
    /// Ends the sandbox of a partner that has been removed, on whichever host it is.
    pub fn forget(&self, partner: &PartnerId) {
        self.reset(partner);
        self.parts.cluster.broadcast(&Forget(partner.clone()));
    }

    /// Starts to answer the other hosts' messages. Their calls go to `routes`.
    pub(crate) fn serve_other_hosts(&self, routes: Router) {
        let cluster = &self.parts.cluster;
        let sandboxes = self.clone();
        cluster.register_handler(move |Forget(partner)| {
            sandboxes.reset(&partner);
            ready(())
        });
        cluster.register_handler(move |call: Call| {
            with_request_id(call.id, serve(routes.clone(), call))
        });
    }

    /// The host that has the partner's sandbox. If no running host has it, this one claims it.
    async fn home(&self, partner: &PartnerId) -> Result<HostId, StoreError> {
        let store = &self.parts.store;
        let cluster = &self.parts.cluster;
        let key = Key::new(Table::Host).text("sandbox").text(partner.as_str());
        loop {
            let stored = store.get::<HostId>(&key).await?;
            if let Some(home) = stored.as_ref().map(|stored| stored.value)
                && !cluster.is_gone(home).await
            {
                return Ok(home);
            }

            let mut commit = Commit::default();
            commit.put(key.clone(), Expect::as_read(stored.as_ref()), &cluster.me(), None)?;
            match store.commit(commit).await {
                // Any sandbox that this host still has is from before the partner's was elsewhere.
                Ok(()) => self.reset(partner),
                Err(CommitError::Store(error)) => return Err(error),
                // Another host has claimed it first.
                Err(_) => {}
            }
        }
    }
}

/// Middleware that serves a request here if this host is the sandbox's home, and otherwise there.
pub(crate) async fn forward_to_home(
    State(sandboxes): State<Sandboxes>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let parts = &sandboxes.parts;
    let partner = sandboxes.authenticate(request.headers()).await?;
    let home = sandboxes.home(&partner).await.map_err(Problem::system)?;
    if home == parts.cluster.me() {
        return Ok(next.run(request).await);
    }

    let (mut head, body) = request.into_parts();
    let upgrade = WebSocketUpgrade::from_request_parts(&mut head, &()).await.ok();
    let call = Call {
        id: request_id(),
        method: head.method.to_string(),
        uri: head.uri.to_string(),
        headers: encode_headers(&head.headers),
        body: read_any(body, MAX_JSON_BYTES).await?,
        upgrade: upgrade.is_some(),
    };
    let timeout = CALL_TIMEOUT + Duration::from_secs(1);
    let reply = parts.cluster.ask(home, &call, timeout).await.ok().flatten();

    match (reply, upgrade) {
        (Some(Reply::Response { status, headers, body }), _) => {
            let status = StatusCode::from_u16(status).map_err(Problem::system)?;
            Ok((status, decode_headers(headers), Body::from(body)).into_response())
        }
        (Some(Reply::Upgrade(address)), Some(upgrade)) => {
            let token = bearer(&head.headers)?;
            parts.sockets.accept(address, upgrade, parts.authenticator.clone(), token, ready(()))
        }
        _ => Err(busy("the host that has your sandbox did not answer")),
    }
}

/// Serves a call that another host has forwarded.
async fn serve(mut routes: Router, call: Call) -> Option<Reply> {
    let request = Request::builder().method(call.method.as_str()).uri(call.uri);
    let mut request = request.body(Body::from(call.body)).ok()?;
    *request.headers_mut() = decode_headers(call.headers);
    if call.upgrade {
        request.extensions_mut().insert(HeldElsewhere);
    }

    let Ok(response) = routes.call(request).await;
    let (mut head, body) = response.into_parts();
    if let Some(address) = head.extensions.remove() {
        return Some(Reply::Upgrade(address));
    }
    Some(Reply::Response {
        status: head.status.as_u16(),
        headers: encode_headers(&head.headers),
        body: axum::body::to_bytes(body, MAX_RESPONSE_BYTES).await.ok()?,
    })
}

fn encode_headers(headers: &HeaderMap) -> Headers {
    headers
        .iter()
        .map(|(name, value)| (name.to_string(), Bytes::copy_from_slice(value.as_bytes())))
        .collect()
}

fn decode_headers(headers: Headers) -> HeaderMap {
    let decode = |(name, value): (String, Bytes)| {
        Some((HeaderName::try_from(name).ok()?, HeaderValue::from_maybe_shared(value).ok()?))
    };
    headers.into_iter().filter_map(decode).collect()
}
