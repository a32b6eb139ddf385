//! A sandbox is in one host's memory. In a cluster, the others pass its partner's calls there.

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
use scef_web::{Problem, bearer, request_id, unsent, with_request_id};
use serde::{Deserialize, Serialize};
use tower_service::Service;

use crate::Sandboxes;
use crate::sandboxes::{PATIENCE, busy};

type Headers = Vec<(String, Bytes)>;

#[derive(Serialize, Deserialize)]
struct Call {
    id: RequestId,
    method: String,
    uri: String,
    headers: Headers,
    body: Bytes,
    /// Whether it asks for a WebSocket, which the calling host would hold.
    upgrade: bool,
}

#[derive(Serialize, Deserialize)]
enum Reply {
    Response { status: u16, headers: Headers, body: Bytes },
    Upgrade(SocketAddress),
}

impl Message for Call {
    const NAME: &'static str = "sandbox";
    type Reply = Option<Reply>;
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Forget(pub PartnerId);

impl Message for Forget {
    const NAME: &'static str = "forget-sandbox";
    type Reply = ();
}

fn pack(headers: &HeaderMap) -> Headers {
    headers
        .iter()
        .map(|(name, value)| (name.to_string(), Bytes::copy_from_slice(value.as_bytes())))
        .collect()
}

fn unpack(headers: Headers) -> HeaderMap {
    let header = |(name, value): (String, Bytes)| {
        Some((HeaderName::try_from(name).ok()?, HeaderValue::from_maybe_shared(value).ok()?))
    };
    headers.into_iter().filter_map(header).collect()
}

impl Sandboxes {
    /// Serves the calls that other hosts pass on, by `routes`.
    pub(crate) fn take_calls(&self, routes: Router) {
        let (cluster, all) = (&self.0.parts.cluster, self.clone());
        cluster.register_handler(move |Forget(partner)| {
            all.reset(&partner);
            ready(())
        });
        cluster.register_handler(move |Call { id, method, uri, headers, body, upgrade }| {
            let mut routes = routes.clone();
            with_request_id(id, async move {
                let mut request = Request::builder()
                    .method(method.as_str())
                    .uri(uri)
                    .body(Body::from(body))
                    .ok()?;
                *request.headers_mut() = unpack(headers);
                if upgrade {
                    request.extensions_mut().insert(HeldElsewhere);
                }
                let Ok(response) = routes.call(request).await;
                let (mut head, body) = response.into_parts();
                if let Some(address) = head.extensions.remove() {
                    return Some(Reply::Upgrade(address));
                }
                Some(Reply::Response {
                    status: head.status.as_u16(),
                    headers: pack(&head.headers),
                    body: axum::body::to_bytes(body, 64 << 20).await.ok()?,
                })
            })
        });
    }

    /// The host that has the partner's sandbox, which is this one if no other has.
    async fn home(&self, partner: &PartnerId) -> Result<HostId, StoreError> {
        let (store, cluster) = (&self.0.parts.store, &self.0.parts.cluster);
        let key = Key::new(Table::Host).text("sandbox").text(partner.as_str());
        loop {
            let stored = store.get::<HostId>(&key).await?;
            if let Some(home) = stored.as_ref().map(|it| it.value)
                && !cluster.is_gone(home).await
            {
                return Ok(home);
            }
            let mut commit = Commit::default();
            commit.put(key.clone(), Expect::as_read(stored.as_ref()), &cluster.me(), None)?;
            match store.commit(commit).await {
                // What this host may still have is from before the sandbox was elsewhere.
                Ok(()) => self.reset(partner),
                Err(CommitError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
    }
}

pub(crate) async fn pass_on(
    State(all): State<Sandboxes>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let (parts, cluster) = (&all.0.parts, &all.0.parts.cluster);
    let partner = parts.gate.partner(bearer(request.headers())?).await?;
    unsent::charge_to(partner.as_str())?;
    let home = all.home(&partner).await.map_err(Problem::system)?;
    if home == cluster.me() {
        return Ok(next.run(request).await);
    }
    let (mut head, body) = request.into_parts();
    let upgrade = WebSocketUpgrade::from_request_parts(&mut head, &()).await.ok();
    let call = Call {
        id: request_id(),
        method: head.method.to_string(),
        uri: head.uri.to_string(),
        headers: pack(&head.headers),
        body: read_any(body, MAX_JSON_BYTES).await?,
        upgrade: upgrade.is_some(),
    };
    let reply = cluster.ask(home, &call, PATIENCE + Duration::from_secs(1)).await.ok().flatten();
    match (reply, upgrade) {
        (Some(Reply::Response { status, headers, body }), _) => {
            let status = StatusCode::from_u16(status).map_err(Problem::system)?;
            Ok((status, unpack(headers), Body::from(body)).into_response())
        }
        (Some(Reply::Upgrade(address)), Some(upgrade)) => {
            let (gate, token) = (parts.gate.clone(), bearer(&head.headers)?);
            parts.sockets.accept(address, upgrade, gate, token, ready(()))
        }
        _ => Err(busy("the host that has your sandbox did not answer")),
    }
}
