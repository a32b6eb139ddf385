//! An HTTP client that connects only where its [`Guard`] allows.
//!
//! It follows redirects and honours `Retry-After`. Section numbers are those of RFC 9110.

mod connector;
mod redirect;
mod retry_after;
#[cfg(test)]
mod tests;

use std::error::Error as _;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_LENGTH, USER_AGENT};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper_util::client::legacy::ResponseFuture;
use hyper_util::client::legacy::connect::capture_connection;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use parking_lot::Mutex;
use scef_tls::{ClientConfig, ClientTls, FileError, Watched};
use tokio::time::{Instant, sleep, timeout_at};

use self::connector::Connector;
pub use self::retry_after::retry_after;
use crate::Guard;

const PRODUCT: &str = concat!("scef/", env!("CARGO_PKG_VERSION"));

/// How much of an unwanted body is read, so that its connection can be used again.
const MAX_DRAINED_BYTES: usize = 16 << 10;

/// How often one request may be redirected or repeated (section 15.4).
const MAX_FURTHER_REQUESTS: usize = 5;

/// The longest `Retry-After` that one request waits for.
const MAX_WAIT: Duration = Duration::from_secs(30);

/// The longest that a `Retry-After` keeps all requests from a server, in case it is a mistake.
const MAX_HOLD: Duration = Duration::from_hours(1);

/// Why a request has no usable answer.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// No server has acted on the request.
    #[error("{0}")]
    Unreachable(String),
    /// The request may have taken effect.
    #[error("{0}")]
    Unanswered(String),
}

/// What a client does about a 429 or 503 that has `Retry-After`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WhenBusy {
    /// Return the answer, and until that time fail other requests without sending them. This suits
    /// a client that calls only one server.
    #[default]
    Hold,
    /// Wait and repeat the request, if it is idempotent (section 9.2.2) and the wait is short.
    Repeat,
    /// Only return the answer. This suits a caller that schedules its own retries.
    Return,
}

/// An HTTP client with a pool of connections. It is cheap to clone, and clones share the pool.
#[derive(Clone)]
pub struct Client {
    inner: hyper_util::client::legacy::Client<Connector, Full<Bytes>>,
    guard: Guard,
    max_answer_bytes: Option<usize>,
    when_busy: WhenBusy,
    /// Under [`WhenBusy::Hold`], the time before which no request is sent.
    held_until: Arc<Mutex<Option<Instant>>>,
}

impl Client {
    /// A client that trusts the system's certificate authorities.
    ///
    /// Without `max_answer_bytes`, [`Client::send`] returns each answer as soon as its status is
    /// known, with an empty body.
    pub fn new(guard: Guard, max_answer_bytes: Option<usize>) -> Result<Self, FileError> {
        let tls = ClientTls::default().watch("tls", scef_tls::HTTP)?;
        Ok(Self::with_tls(guard, max_answer_bytes, tls))
    }

    /// Like [`Client::new`], with the certificate authorities and the client certificate in `tls`.
    pub fn with_tls(
        guard: Guard,
        max_answer_bytes: Option<usize>,
        tls: Watched<ClientConfig>,
    ) -> Self {
        let inner = hyper_util::client::legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(30))
            .pool_max_idle_per_host(64)
            .build(Connector::new(guard.clone(), tls));
        Self {
            inner,
            guard,
            max_answer_bytes,
            when_busy: WhenBusy::default(),
            held_until: Arc::default(),
        }
    }

    /// Sets how the client honours `Retry-After`.
    pub fn when_busy(self, when_busy: WhenBusy) -> Self {
        Self { when_busy, ..self }
    }

    /// The guard that decides what the client may call.
    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    /// Sends a request, and returns an answer whose body is still to be read. There is no limit on
    /// the time or on the body's length.
    pub async fn open(&self, request: Request<Bytes>) -> Result<Response<Incoming>, ClientError> {
        let response = self.exchange(request, None).await?;
        check_coding(&response)?;
        Ok(response)
    }

    /// Sends a request, and reads the whole answer within `limit`, including any redirects. A body
    /// that is cut short or too long is an error.
    pub async fn send(
        &self,
        mut request: Request<Bytes>,
        limit: Duration,
    ) -> Result<Response<Bytes>, ClientError> {
        let deadline = Instant::now() + limit;
        let connection = capture_connection(&mut request);
        let timed_out = |_| match *connection.connection_metadata() {
            Some(_) => ClientError::Unanswered(format!("no answer in {limit:?}")),
            None => ClientError::Unreachable(format!("no connection in {limit:?}")),
        };
        let response = timeout_at(deadline, self.exchange(request, Some(deadline))).await;
        let response = response.map_err(timed_out)??;

        let Some(max_bytes) = self.max_answer_bytes else {
            let (head, body) = response.into_parts();
            tokio::spawn(timeout_at(deadline, Limited::new(body, MAX_DRAINED_BYTES).collect()));
            return Ok(Response::from_parts(head, Bytes::new()));
        };

        check_coding(&response)?;
        let (head, body) = response.into_parts();
        match timeout_at(deadline, Limited::new(body, max_bytes).collect())
            .await
            .map_err(timed_out)?
        {
            Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => {
                Err(ClientError::Unanswered(format!("the answer has over {max_bytes} bytes")))
            }
            Err(error) => Err(ClientError::Unanswered(format!("the answer is cut short: {error}"))),
        }
    }

    /// Hands one request to hyper. This is not `async`, so that hyper's generic client is compiled
    /// here, and not again in each crate that awaits a request.
    fn dispatch(&self, request: Request<Bytes>) -> ResponseFuture {
        self.inner.request(request.map(Full::new))
    }

    /// Sends a request, follows the redirects and repeats that are allowed, and returns the last
    /// answer.
    async fn exchange(
        &self,
        mut request: Request<Bytes>,
        deadline: Option<Instant>,
    ) -> Result<Response<Incoming>, ClientError> {
        self.check_hold()?;
        add_default_headers(&mut request);

        let mut further = 0..MAX_FURTHER_REQUESTS;
        loop {
            // hyper does not pass a literal address to the resolver.
            self.guard.check_uri(request.uri()).map_err(ClientError::Unreachable)?;
            let response = self.dispatch(request.clone()).await.map_err(classify)?;
            if response.status().is_success() {
                return Ok(response);
            }

            let wait = retry_after(response.headers());
            let busy_for = wait.filter(|_| is_busy(response.status()));
            let wait = wait.unwrap_or_default();
            let has_time =
                wait <= MAX_WAIT && deadline.is_none_or(|end| Instant::now() + wait < end);
            let try_again = match (busy_for, self.when_busy) {
                (None, _) => redirect::follow(&mut request, &response),
                (Some(_), WhenBusy::Repeat) => has_time && request.method().is_idempotent(),
                (Some(wait), WhenBusy::Hold) => {
                    *self.held_until.lock() = Some(Instant::now() + wait.min(MAX_HOLD));
                    false
                }
                (Some(_), WhenBusy::Return) => false,
            };
            if !try_again || further.next().is_none() {
                return Ok(response);
            }

            drop(response);
            // If there is no time to wait, follow a redirect early. That is better than not at all.
            if has_time {
                sleep(wait).await;
            }
        }
    }

    fn check_hold(&self) -> Result<(), ClientError> {
        if self.when_busy != WhenBusy::Hold {
            return Ok(());
        }
        let now = Instant::now();
        let Some(until) = self.held_until.lock().filter(|until| *until > now) else {
            return Ok(());
        };
        let seconds = (until - now).as_millis().div_ceil(1000);
        Err(ClientError::Unreachable(format!("it has asked not to be called for {seconds}s more")))
    }
}

fn is_busy(status: StatusCode) -> bool {
    matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE)
}

/// Adds the headers without which some gateways refuse a request.
fn add_default_headers(request: &mut Request<Bytes>) {
    // Section 8.6. hyper gives the length only of a body that is not empty.
    let lacks_length = request.body().is_empty()
        && matches!(*request.method(), Method::POST | Method::PUT | Method::PATCH);
    let headers = request.headers_mut();
    if lacks_length {
        headers.insert(CONTENT_LENGTH, HeaderValue::from_static("0"));
    }
    headers.entry(USER_AGENT).or_insert(const { HeaderValue::from_static(PRODUCT) });
    headers.entry(ACCEPT).or_insert(const { HeaderValue::from_static("*/*") });
    // Section 12.5.3: without it, the server may choose any coding.
    headers.entry(ACCEPT_ENCODING).or_insert(const { HeaderValue::from_static("identity") });
}

/// Refuses a compressed body, which would be misread. An error's body does not matter, because its
/// status says enough.
fn check_coding(response: &Response<Incoming>) -> Result<(), ClientError> {
    // Servers put other things in this header too, such as a character set.
    const COMPRESSIONS: [&str; 5] = ["br", "compress", "deflate", "gzip", "zstd"];
    let is_coded = |codings: &&HeaderValue| {
        let codings = String::from_utf8_lossy(codings.as_bytes()).to_ascii_lowercase();
        codings
            .split(',')
            .any(|coding| COMPRESSIONS.contains(&coding.trim().trim_start_matches("x-")))
    };
    match response.headers().get(CONTENT_ENCODING).filter(is_coded) {
        Some(coding) if response.status().is_success() => Err(ClientError::Unanswered(format!(
            "the answer has the Content-Encoding {coding:?}, which was not asked for"
        ))),
        _ => Ok(()),
    }
}

fn classify(error: hyper_util::client::legacy::Error) -> ClientError {
    let root_cause = std::iter::successors(error.source(), |&cause| cause.source()).last();
    let reason = scef_tls::explain(&error)
        .or_else(|| root_cause.map(ToString::to_string))
        .unwrap_or_else(|| error.to_string());
    if error.is_connect() {
        ClientError::Unreachable(reason)
    } else {
        ClientError::Unanswered(reason)
    }
}
