//! Counts each response until its last byte has gone, against whoever asked for it.
//!
//! A client can leave any number of answers unread, and each keeps its memory. So a client may hold
//! only a share of what a listener has free, and is refused until it has read some. Each further
//! client that stops reading gets less than the one before, and none is ever left with nothing.

use std::cell::RefCell;
use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::FutureExt;
use http::StatusCode;
use hyper::body::{Body as _, Frame, SizeHint};
use metrics::Gauge;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::Problem;

/// For all of a listener's clients. Each may hold a quarter of what is free.
const CAPACITY: usize = 128 << 20;
/// What a client may hold however little is free.
const LEAST_SHARE: usize = 1 << 20;
/// The least that a response counts for, since its headers and its stream take memory too.
const LEAST_CHARGE: usize = 4 << 10;
/// What a streamed response counts for, besides its chunks: the page that it is working through.
const STREAM_CHARGE: usize = 256 << 10;
/// How long a streamed response waits for its client's earlier ones.
const STREAM_WAIT: Duration = Duration::from_secs(5);

tokio::task_local! {
    static CURRENT: RefCell<Exchange>;
}

/// One listener's unsent responses.
pub(crate) struct UnsentResponses {
    total: Arc<Total>,
    clients: Mutex<Clients>,
}

struct Total {
    bytes: AtomicUsize,
    gauge: Gauge,
}

#[derive(Default)]
struct Clients {
    by_name: HashMap<String, Arc<Client>>,
    /// The length at which those that hold nothing are next removed.
    sweep_at: usize,
}

struct Client {
    bytes: AtomicUsize,
    total: Arc<Total>,
    /// Held by the first of the streamed responses that wait for room.
    queue: tokio::sync::Mutex<()>,
    released: Notify,
}

/// Bytes that count against a client until this is dropped.
struct Charge {
    client: Arc<Client>,
    bytes: usize,
}

/// What a handler has said about the response that it is making.
struct Exchange {
    unsent: Arc<UnsentResponses>,
    /// Whether the request changes nothing, so that its answer can be refused.
    is_read: bool,
    client: Option<Arc<Client>>,
    reserved: Option<Charge>,
    kept: Option<Box<dyn Send + Sync>>,
}

/// Has the current request's response count against `name`, or refuses the request if too much of
/// that client's is unread. Outside a listener's own task it does nothing.
pub fn charge_to(name: &str) -> Result<(), Problem> {
    let charge = |exchange: &RefCell<Exchange>| {
        let mut exchange = exchange.borrow_mut();
        let client = exchange.unsent.client(name);
        if client.held() >= client.share() {
            return Err(too_much_unread());
        }
        exchange.client = Some(client);
        Ok(())
    };
    CURRENT.try_with(charge).unwrap_or(Ok(()))
}

/// Drops `value` only when the current request's response has gone. It needs [`charge_to`] first.
pub fn keep_until_sent(value: impl Send + Sync + 'static) {
    let _ = CURRENT.try_with(|exchange| exchange.borrow_mut().kept = Some(Box::new(value)));
}

/// Waits until the client has room for a streamed response. Streams may take only half of its share,
/// so they never cause its other requests to be refused.
pub(crate) async fn reserve_stream() -> Result<(), Problem> {
    let reader = |exchange: &RefCell<Exchange>| {
        let exchange = exchange.borrow();
        exchange.client.clone().filter(|_| exchange.is_read)
    };
    let Ok(Some(client)) = CURRENT.try_with(reader) else { return Ok(()) };
    let reserve = async {
        let _first = client.queue.lock().await;
        while client.held() >= client.share() / 2 {
            client.released.notified().await;
        }
        Charge::new(&client, STREAM_CHARGE)
    };
    let charge = tokio::time::timeout(STREAM_WAIT, reserve).await.map_err(|_| too_much_unread())?;
    let _ = CURRENT.try_with(|exchange| exchange.borrow_mut().reserved = Some(charge));
    Ok(())
}

fn too_much_unread() -> Problem {
    let detail = "too many of your earlier answers have yet to be read";
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, "NF_CONGESTION", detail)
        .retry_after(Some(Duration::from_secs(1)))
}

impl UnsentResponses {
    pub(crate) fn new(listener: &'static str) -> Self {
        let gauge = metrics::gauge!("scef_http_unsent_bytes", "listener" => listener);
        let total = Arc::new(Total { bytes: AtomicUsize::new(0), gauge });
        Self { total, clients: Mutex::default() }
    }

    /// Runs a request's handler, and counts its response against the client that it has named.
    pub(crate) fn count(
        self: Arc<Self>,
        is_read: bool,
        handler: impl Future<Output = Response>,
    ) -> impl Future<Output = Response> {
        let exchange = Exchange { unsent: self, is_read, client: None, reserved: None, kept: None };
        let counted =
            handler.map(|response| CURRENT.with(|exchange| exchange.borrow_mut().count(response)));
        CURRENT.scope(RefCell::new(exchange), counted)
    }

    fn client(&self, name: &str) -> Arc<Client> {
        let mut clients = self.clients.lock();
        if let Some(client) = clients.by_name.get(name) {
            return client.clone();
        }
        if clients.by_name.len() >= clients.sweep_at {
            clients.by_name.retain(|_, client| Arc::strong_count(client) > 1);
            clients.sweep_at = 2 * clients.by_name.len() + 1024;
        }
        let client = Arc::new(Client {
            bytes: AtomicUsize::new(0),
            total: self.total.clone(),
            queue: tokio::sync::Mutex::new(()),
            released: Notify::new(),
        });
        clients.by_name.insert(name.to_owned(), client.clone());
        client
    }
}

impl Client {
    fn held(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    fn share(&self) -> usize {
        (CAPACITY.saturating_sub(self.total.bytes.load(Relaxed)) / 4).max(LEAST_SHARE)
    }
}

impl Charge {
    fn new(client: &Arc<Client>, bytes: usize) -> Self {
        client.bytes.fetch_add(bytes, Relaxed);
        client.total.bytes.fetch_add(bytes, Relaxed);
        client.total.gauge.increment(bytes as f64);
        Self { client: client.clone(), bytes }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.client.bytes.fetch_sub(self.bytes, Relaxed);
        self.client.total.bytes.fetch_sub(self.bytes, Relaxed);
        self.client.total.gauge.decrement(self.bytes as f64);
        self.client.released.notify_one();
    }
}

impl Exchange {
    fn count(&mut self, response: Response) -> Response {
        let Some(client) = self.client.take().filter(|_| !response.body().is_end_stream()) else {
            return response;
        };
        let length = response.body().size_hint().exact();
        let bytes = match length {
            Some(length) => usize::try_from(length).unwrap_or(CAPACITY).max(LEAST_CHARGE),
            None => STREAM_CHARGE,
        };
        // Requests that came together were all let in before any of their answers was counted.
        let is_over = self.is_read && bytes > LEAST_CHARGE && client.held() >= client.share();
        if is_over && self.reserved.is_none() {
            return too_much_unread().into_response();
        }
        let unsent = Unsent { charge: Charge::new(&client, bytes), _kept: self.kept.take() };
        let unsent = Arc::new(unsent);
        response.map(|body| Body::new(Counted { body, unsent, streamed: length.is_none() }))
    }
}

/// What a response holds until the last of its chunks has been written, or its connection ends.
struct Unsent {
    charge: Charge,
    _kept: Option<Box<dyn Send + Sync>>,
}

struct Counted {
    body: Body,
    unsent: Arc<Unsent>,
    streamed: bool,
}

/// hyper drops a body as soon as it has taken the last chunk, and a chunk only once that is written.
struct Chunk {
    data: Bytes,
    _unsent: Arc<Unsent>,
    _charge: Option<Charge>,
}

impl AsRef<[u8]> for Chunk {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

impl hyper::body::Body for Counted {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = Pin::new(&mut self.body).poll_frame(context);
        let count = |data: Bytes| {
            let charge = self.streamed.then(|| Charge::new(&self.unsent.charge.client, data.len()));
            Bytes::from_owner(Chunk { data, _unsent: self.unsent.clone(), _charge: charge })
        };
        frame.map_ok(|frame| frame.map_data(count))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
