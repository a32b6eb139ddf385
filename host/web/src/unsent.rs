//! Bounds the memory held by responses that clients have yet to read.
//!
//! Each response is charged to its client until its last byte has been written. A client may hold
//! only a share of what the listener has free, and beyond that its requests are refused until it
//! reads some answers. So each further client that stops reading gets less than the one before, and
//! no client is ever left with nothing.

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
use hyper::body::{Body as _, Frame, SizeHint};
use metrics::Gauge;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::Problem;

/// The bytes that all of a listener's clients may hold. Each may hold a quarter of what is free.
const CAPACITY: usize = 128 << 20;
/// The bytes that a client may hold however little is free.
const MIN_SHARE: usize = 1 << 20;
/// The least that a response is charged, since its headers and its stream take memory too.
const MIN_CHARGE: usize = 4 << 10;
/// The charge for a streamed response besides its chunks. It covers the page of items being read.
const STREAM_CHARGE: usize = 256 << 10;
/// How long a streamed response waits for its client to read earlier ones.
const STREAM_WAIT: Duration = Duration::from_secs(5);

tokio::task_local! {
    static CURRENT: RefCell<RequestState>;
}

/// One listener's unsent responses.
pub(crate) struct UnsentResponses {
    total: Arc<Total>,
    clients: Mutex<Clients>,
}

/// The bytes that all of a listener's clients hold.
struct Total {
    bytes: AtomicUsize,
    gauge: Gauge,
}

#[derive(Default)]
struct Clients {
    by_name: HashMap<String, Arc<Account>>,
    /// The size of the map at which the accounts that hold nothing are next removed.
    sweep_at: usize,
}

/// The bytes that one client holds.
struct Account {
    bytes: AtomicUsize,
    total: Arc<Total>,
    /// Orders the streamed responses that wait for room. The first of them holds it.
    queue: tokio::sync::Mutex<()>,
    released: Notify,
}

/// Bytes that count against a client until this is dropped.
struct Charge {
    client: Arc<Account>,
    bytes: usize,
}

/// What the current request's handler has said about its response.
struct RequestState {
    unsent: Arc<UnsentResponses>,
    /// Whether the request changes nothing, so that its answer can be refused.
    is_read: bool,
    client: Option<Arc<Account>>,
    reserved: Option<Charge>,
    kept: Option<Box<dyn Send + Sync>>,
}

/// Charges the current request's response to the client `name`, or refuses the request if that
/// client has too much unread. Outside a listener's own task it does nothing.
pub fn charge_to(name: &str) -> Result<(), Problem> {
    let charge = |state: &RefCell<RequestState>| {
        let mut state = state.borrow_mut();
        let client = state.unsent.client(name);
        if client.held() >= client.share() {
            return Err(too_much_unread());
        }
        state.client = Some(client);
        Ok(())
    };
    CURRENT.try_with(charge).unwrap_or(Ok(()))
}

/// Keeps `value` alive until the current request's response has been sent. Call [`charge_to`]
/// first.
pub fn keep_until_sent(value: impl Send + Sync + 'static) {
    let _ = CURRENT.try_with(|state| state.borrow_mut().kept = Some(Box::new(value)));
}

/// Waits until the client has room for a streamed response. Streams may take only half of its
/// share, so they never cause its other requests to be refused.
pub(crate) async fn reserve_stream() -> Result<(), Problem> {
    let reader = |state: &RefCell<RequestState>| {
        let state = state.borrow();
        state.client.clone().filter(|_| state.is_read)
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
    let _ = CURRENT.try_with(|state| state.borrow_mut().reserved = Some(charge));
    Ok(())
}

fn too_much_unread() -> Problem {
    Problem::congestion("too many of your earlier answers have yet to be read")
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
        let state =
            RequestState { unsent: self, is_read, client: None, reserved: None, kept: None };
        let counted =
            handler.map(|response| CURRENT.with(|state| state.borrow_mut().count(response)));
        CURRENT.scope(RefCell::new(state), counted)
    }

    fn client(&self, name: &str) -> Arc<Account> {
        let mut clients = self.clients.lock();
        if let Some(client) = clients.by_name.get(name) {
            return client.clone();
        }

        if clients.by_name.len() >= clients.sweep_at {
            clients.by_name.retain(|_, client| Arc::strong_count(client) > 1);
            clients.sweep_at = 2 * clients.by_name.len() + 1024;
        }

        let client = Arc::new(Account {
            bytes: AtomicUsize::new(0),
            total: self.total.clone(),
            queue: tokio::sync::Mutex::new(()),
            released: Notify::new(),
        });
        clients.by_name.insert(name.to_owned(), client.clone());
        client
    }
}

impl Account {
    fn held(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// The most that the client may hold at present.
    fn share(&self) -> usize {
        let free = CAPACITY.saturating_sub(self.total.bytes.load(Relaxed));
        (free / 4).max(MIN_SHARE)
    }
}

impl Charge {
    fn new(client: &Arc<Account>, bytes: usize) -> Self {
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

impl RequestState {
    fn count(&mut self, response: Response) -> Response {
        let Some(client) = self.client.take().filter(|_| !response.body().is_end_stream()) else {
            return response;
        };
        let length = response.body().size_hint().exact();
        let bytes = match length {
            Some(length) => usize::try_from(length).unwrap_or(CAPACITY).max(MIN_CHARGE),
            None => STREAM_CHARGE,
        };

        // Check again, because requests that came together all passed `charge_to` before any of
        // their answers was charged.
        let is_over = self.is_read && bytes > MIN_CHARGE && client.held() >= client.share();
        if is_over && self.reserved.is_none() {
            return too_much_unread().into_response();
        }

        let unsent = ResponseHold { charge: Charge::new(&client, bytes), _kept: self.kept.take() };
        let unsent = Arc::new(unsent);
        response.map(|body| Body::new(ChargedBody { body, unsent, streamed: length.is_none() }))
    }
}

/// What a response holds until the last of its chunks has been written, or its connection ends.
struct ResponseHold {
    charge: Charge,
    _kept: Option<Box<dyn Send + Sync>>,
}

/// A response body whose chunks each keep the response's charge alive.
struct ChargedBody {
    body: Body,
    unsent: Arc<ResponseHold>,
    streamed: bool,
}

/// One chunk of a body. The charge is tied to chunks because hyper drops a body as soon as it has
/// taken the last chunk, but drops a chunk only once it has been written.
struct Chunk {
    data: Bytes,
    _unsent: Arc<ResponseHold>,
    _charge: Option<Charge>,
}

impl AsRef<[u8]> for Chunk {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

impl hyper::body::Body for ChargedBody {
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
