//! Serves one connection, for as long as its client makes use of it.
//!
//! A client can stall in its first bytes, in its headers, between requests or while reading an
//! answer, in either version of HTTP. One rule covers all of these: a connection is closed if it
//! has no open request and almost nothing is being written to it.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use http::HeaderValue;
use http::header::CONNECTION;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use ipnet::IpNet;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tower_service::Service;

use crate::ClientAddress;
use crate::streaming::CHUNK_BYTES;
use crate::unread::UnreadBody;

/// The time allowed for the TLS handshake, and again for the first request's headers.
pub(crate) const OPENING_TIMEOUT: Duration = Duration::from_secs(10);

/// How often a connection is checked for idleness, in normal use and while it is closing.
const IDLE_INTERVAL: Duration = Duration::from_secs(60);
const CLOSING_INTERVAL: Duration = Duration::from_millis(500);

/// A client counts as reading if it takes this many bytes between two checks.
const MIN_PROGRESS_BYTES: usize = 4 << 10;

const MAX_HEADER_BYTES: u32 = 32 << 10;

/// How many requests one HTTP/2 connection may have open.
const MAX_STREAMS: u32 = 256;

/// How many bytes those requests together may send before they are read.
const WINDOW_BYTES: u32 = 128 << 10;

/// Running totals for one connection.
#[derive(Default)]
struct Activity {
    requests_begun: AtomicUsize,
    requests_ended: AtomicUsize,
    bytes_written: AtomicUsize,
}

/// The totals of an [`Activity`] at one moment.
struct Snapshot {
    requests_begun: usize,
    requests_ended: usize,
    bytes_written: usize,
}

impl Activity {
    fn snapshot(&self) -> Snapshot {
        Snapshot {
            requests_begun: self.requests_begun.load(Relaxed),
            requests_ended: self.requests_ended.load(Relaxed),
            bytes_written: self.bytes_written.load(Relaxed),
        }
    }

    /// Returns if no request has begun after `first`, or once a whole `interval` has been idle.
    async fn until_idle(&self, first: Duration, interval: Duration) {
        sleep(first).await;
        let mut before = self.snapshot();
        while before.requests_begun > 0 {
            sleep(interval).await;
            let now = self.snapshot();
            let none_open = now.requests_begun == now.requests_ended;
            let none_ended = now.requests_ended == before.requests_ended;
            let is_reading = now.bytes_written - before.bytes_written >= MIN_PROGRESS_BYTES;
            if none_open && none_ended && !is_reading {
                return;
            }
            before = now;
        }
    }
}

/// Counts a request as ended when it is dropped, so that one that hyper cancels is counted too.
struct OpenRequest {
    activity: Arc<Activity>,
}

impl OpenRequest {
    fn begin(activity: &Arc<Activity>) -> Self {
        activity.requests_begun.fetch_add(1, Relaxed);
        Self { activity: activity.clone() }
    }
}

impl Drop for OpenRequest {
    fn drop(&mut self) {
        self.activity.requests_ended.fetch_add(1, Relaxed);
    }
}

/// Serves `routes` on a connection from `peer`, until it ends, is idle or the server stops.
/// `proxies` are the networks whose `X-Forwarded-For` is believed.
pub(crate) async fn serve(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    (peer, proxies): (IpAddr, Arc<[IpNet]>),
    routes: Router,
    stopping: CancellationToken,
) {
    let activity = Arc::<Activity>::default();
    let unread = UnreadBody::default();
    let service = hyper::service::service_fn(|mut request: http::Request<Incoming>| {
        let open_request = OpenRequest::begin(&activity);
        let address = ClientAddress::find(peer, request.headers(), &proxies);
        request.extensions_mut().insert(address);
        let version = request.version();
        let request = request.map(|body| unread.track(body, version));

        let answer = routes.clone().call(request);
        let unread = unread.clone();
        async move {
            let _open_request = open_request;
            let Ok(mut response) = answer.await;
            if !unread.drain().await {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(response)
        }
    });

    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(MAX_HEADER_BYTES as usize).header_read_timeout(None);
    builder
        .http2()
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(MAX_HEADER_BYTES)
        .max_send_buf_size(CHUNK_BYTES)
        .initial_connection_window_size(WINDOW_BYTES);

    let stream = TokioIo::new(CountingStream { stream, activity: activity.clone() });
    let mut connection = pin!(builder.serve_connection_with_upgrades(stream, service));
    tokio::select! {
        biased;
        outcome = &mut connection => {
            return outcome.unwrap_or_else(|error| tracing::debug!(%error, "a connection ended badly"));
        }
        () = stopping.cancelled() => {}
        () = activity.until_idle(OPENING_TIMEOUT, IDLE_INTERVAL) => {}
    }

    connection.as_mut().graceful_shutdown();
    // An HTTP/2 client that is not reading never acknowledges the GOAWAY.
    tokio::select! {
        _ = connection => {}
        () = activity.until_idle(Duration::ZERO, CLOSING_INTERVAL) => {}
    }
}

/// Adds the bytes that are written to a stream to its connection's [`Activity`].
struct CountingStream<S> {
    stream: S,
    activity: Arc<Activity>,
}

impl<S> CountingStream<S> {
    fn count(&self, outcome: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if let Poll::Ready(Ok(bytes)) = outcome {
            self.activity.bytes_written.fetch_add(bytes, Relaxed);
        }
        outcome
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for CountingStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for CountingStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.count(outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.count(outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
