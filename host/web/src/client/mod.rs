//! An HTTP client by RFC 9110, which connects only where its [`Guard`] allows.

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
use hyper_util::client::legacy::connect::capture_connection;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use parking_lot::Mutex;
use scef_tls::{ClientConfig, ClientTls, FileError, Watched};
use tokio::time::{Instant, sleep, timeout_at};

use self::connector::Connector;
pub use self::retry_after::retry_after;
use crate::Guard;

const PRODUCT: &str = concat!("scef/", env!("CARGO_PKG_VERSION"));

/// So much of an unwanted body is read, to keep the connection.
const DRAINED: usize = 16 << 10;

/// Redirects and repeats of one request (section 15.4).
const FURTHER_REQUESTS: usize = 5;

/// The longest that one request sits out a `Retry-After`.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// The longest that a `Retry-After` keeps all requests from a server, in case it is a mistake.
const LONGEST_HOLD: Duration = Duration::from_hours(1);

/// Why a request has no usable answer.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// No server has acted on it.
    #[error("{0}")]
    Unreachable(String),
    /// The request may have taken effect.
    #[error("{0}")]
    Unanswered(String),
}

/// What a client does about a 429 or 503 that has `Retry-After`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WhenBusy {
    /// Returns it, and fails its other requests unsent until that time. For a client of one server.
    #[default]
    Hold,
    /// Waits and repeats the request, if that is idempotent (section 9.2.2) and the wait is short.
    Repeat,
    /// Only returns it, to a caller that keeps its own schedule.
    Return,
}

/// Cheap to clone; clones share their connections.
#[derive(Clone)]
pub struct Client {
    inner: hyper_util::client::legacy::Client<Connector, Full<Bytes>>,
    guard: Guard,
    max_answer_bytes: Option<usize>,
    when_busy: WhenBusy,
    held_until: Arc<Mutex<Option<Instant>>>,
}

impl Client {
    /// Trusts the system's certificate authorities. Without `max_answer_bytes`, answers are
    /// returned as soon as their status is known, with no body.
    pub fn new(guard: Guard, max_answer_bytes: Option<usize>) -> Result<Self, FileError> {
        Ok(Self::with_tls(
            guard,
            max_answer_bytes,
            ClientTls::default().watch("tls", scef_tls::HTTP)?,
        ))
    }

    /// As [`Client::new`], with these authorities and this certificate.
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

    /// The same client, with another way to honour `Retry-After`.
    pub fn when_busy(self, when_busy: WhenBusy) -> Self {
        Self { when_busy, ..self }
    }

    /// What it may call.
    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    /// With no limit on the time, or on the answer's length.
    pub async fn open(&self, request: Request<Bytes>) -> Result<Response<Incoming>, ClientError> {
        let response = self.exchange(request, None).await?;
        check_coding(&response)?;
        Ok(response)
    }

    /// `limit` is for all of it, with any redirects. A body that is cut short or too long is an error.
    pub async fn send(
        &self,
        mut request: Request<Bytes>,
        limit: Duration,
    ) -> Result<Response<Bytes>, ClientError> {
        let deadline = Instant::now() + limit;
        let connection = capture_connection(&mut request);
        let silence = |_| match *connection.connection_metadata() {
            Some(_) => ClientError::Unanswered(format!("no answer in {limit:?}")),
            None => ClientError::Unreachable(format!("no connection in {limit:?}")),
        };
        let response = timeout_at(deadline, self.exchange(request, Some(deadline))).await;
        let response = response.map_err(silence)??;
        let Some(most) = self.max_answer_bytes else {
            let (head, body) = response.into_parts();
            tokio::spawn(timeout_at(deadline, Limited::new(body, DRAINED).collect()));
            return Ok(Response::from_parts(head, Bytes::new()));
        };
        check_coding(&response)?;
        let (head, body) = response.into_parts();
        match timeout_at(deadline, Limited::new(body, most).collect()).await.map_err(silence)? {
            Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => {
                Err(ClientError::Unanswered(format!("the answer has over {most} bytes")))
            }
            Err(error) => Err(ClientError::Unanswered(format!("the answer is cut short: {error}"))),
        }
    }

    /// The last answer, after the redirects that may be followed and the waits that fit.
    async fn exchange(
        &self,
        mut request: Request<Bytes>,
        deadline: Option<Instant>,
    ) -> Result<Response<Incoming>, ClientError> {
        self.check_hold()?;
        add_usual_headers(&mut request);
        let mut further = 0..FURTHER_REQUESTS;
        loop {
            // hyper does not pass a literal address to the resolver.
            self.guard.check_uri(request.uri()).map_err(ClientError::Unreachable)?;
            let sending = self.inner.request(request.clone().map(Full::new));
            let response = sending.await.map_err(classify)?;
            if response.status().is_success() {
                return Ok(response);
            }
            let wait = retry_after(response.headers());
            let busy_for = wait.filter(|_| is_busy(response.status()));
            let wait = wait.unwrap_or_default();
            let has_time =
                wait <= LONGEST_WAIT && deadline.is_none_or(|end| Instant::now() + wait < end);
            let goes_on = match (busy_for, self.when_busy) {
                (None, _) => redirect::follow(&mut request, &response),
                (Some(_), WhenBusy::Repeat) => has_time && request.method().is_idempotent(),
                (Some(wait), WhenBusy::Hold) => {
                    *self.held_until.lock() = Some(Instant::now() + wait.min(LONGEST_HOLD));
                    false
                }
                (Some(_), WhenBusy::Return) => false,
            };
            if !goes_on || further.next().is_none() {
                return Ok(response);
            }
            drop(response);
            // A redirect that was never followed would lose more than one that is followed early.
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

/// Gateways refuse requests that lack these.
fn add_usual_headers(request: &mut Request<Bytes>) {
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

/// A coded body would be misread. An error's status says enough without its body.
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
    let root = std::iter::successors(error.source(), |&cause| cause.source()).last();
    let reason = scef_tls::explain(&error)
        .unwrap_or_else(|| root.map_or_else(|| error.to_string(), ToString::to_string));
    if error.is_connect() {
        ClientError::Unreachable(reason)
    } else {
        ClientError::Unanswered(reason)
    }
}
