//! One connection, for as long as its client makes use of it.
//!
//! A client can stall in its first bytes, in its headers, between requests or while reading an
//! answer, in either version of HTTP. One rule covers them all: a connection with no request in
//! hand, and to which next to nothing is being written, is closed.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use http::header::CONNECTION;
use http::{HeaderValue, Version};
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
use crate::unread::Leftover;

/// For the TLS handshake, and again for the first request's headers.
pub(crate) const FIRST_WORD: Duration = Duration::from_secs(10);
const IDLE: Duration = Duration::from_secs(60);
const FAREWELL: Duration = Duration::from_millis(500);
/// Bytes that a client must take between two looks to count as reading.
const TRICKLE: usize = 4 << 10;
const MAX_HEADER_BYTES: u32 = 32 << 10;
/// Requests that one HTTP/2 connection may have open, and the bytes that they may send ahead.
const STREAMS: u32 = 256;
const WINDOW: u32 = 128 << 10;

#[derive(Default)]
struct Activity {
    begun: AtomicUsize,
    ended: AtomicUsize,
    written: AtomicUsize,
}

impl Activity {
    /// `first` is the time allowed for the first request, and `idle` that between two looks.
    async fn until_idle(&self, first: Duration, idle: Duration) {
        let look = || [&self.begun, &self.ended, &self.written].map(|count| count.load(Relaxed));
        sleep(first).await;
        let mut before = look();
        while before[0] > 0 {
            sleep(idle).await;
            let now @ [begun, ended, written] = look();
            if begun == ended && ended == before[1] && written - before[2] < TRICKLE {
                return;
            }
            before = now;
        }
    }
}

/// Counts a request as ended, even if hyper drops it.
struct InHand(Arc<Activity>);

impl Drop for InHand {
    fn drop(&mut self) {
        self.0.ended.fetch_add(1, Relaxed);
    }
}

pub(crate) async fn serve(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    (peer, proxies): (IpAddr, Arc<[IpNet]>),
    routes: Router,
    stopping: CancellationToken,
) {
    let (activity, leftover) = (Arc::<Activity>::default(), Leftover::default());
    let service = hyper::service::service_fn(|mut request: http::Request<Incoming>| {
        activity.begun.fetch_add(1, Relaxed);
        let remote = ClientAddress::find(peer, request.headers(), &proxies);
        request.extensions_mut().insert(remote);
        let (leftover, in_turn) = (leftover.clone(), request.version() < Version::HTTP_2);
        let request = request.map(|body| leftover.lend(body, in_turn));
        let (in_hand, answer) = (InHand(activity.clone()), routes.clone().call(request));
        async move {
            let (Ok(mut response), _in_hand) = (answer.await, in_hand);
            if !leftover.clear().await {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(response)
        }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(MAX_HEADER_BYTES as usize).header_read_timeout(None);
    builder
        .http2()
        .max_concurrent_streams(STREAMS)
        .max_header_list_size(MAX_HEADER_BYTES)
        .max_send_buf_size(CHUNK_BYTES)
        .initial_connection_window_size(WINDOW);
    let stream = TokioIo::new(Metered { stream, activity: activity.clone() });
    let mut connection = pin!(builder.serve_connection_with_upgrades(stream, service));
    tokio::select! {
        biased;
        outcome = &mut connection => {
            return outcome.unwrap_or_else(|error| tracing::debug!(%error, "a connection ended badly"));
        }
        () = stopping.cancelled() => {}
        () = activity.until_idle(FIRST_WORD, IDLE) => {}
    }
    connection.as_mut().graceful_shutdown();
    // An HTTP/2 client that is not reading never acknowledges the farewell.
    tokio::select! {
        _ = connection => {}
        () = activity.until_idle(Duration::ZERO, FAREWELL) => {}
    }
}

struct Metered<S> {
    stream: S,
    activity: Arc<Activity>,
}

impl<S> Metered<S> {
    fn count(&self, outcome: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        outcome.map_ok(|bytes| (self.activity.written.fetch_add(bytes, Relaxed), bytes).1)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Metered<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Metered<S> {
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
