//! Drains a request's body that its handler did not read.
//!
//! On HTTP/1.1 such a body blocks the next request. hyper would close the connection without saying
//! so, and a client that reused the connection would lose that next request.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::Version;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use parking_lot::Mutex;

// Beyond either of these limits, closing the connection is cheaper than draining it.
const MAX_DRAINED_BYTES: u64 = 64 << 10;
const MAX_DRAIN_TIME: Duration = Duration::from_secs(1);

/// Holds the body that a handler on one connection dropped unread, if there is one.
#[derive(Clone, Default)]
pub(crate) struct UnreadBody {
    slot: Arc<Mutex<Option<Incoming>>>,
}

/// A request's body, which moves into its connection's [`UnreadBody`] if it is dropped early.
pub(crate) struct TrackedBody {
    /// This is `None` once the body has ended.
    body: Option<Incoming>,
    return_to: Option<UnreadBody>,
}

impl UnreadBody {
    /// Wraps a request's body. From HTTP/2 on, an unread body blocks nothing and is not kept.
    pub(crate) fn track(&self, body: Incoming, version: Version) -> TrackedBody {
        let body = Some(body).filter(|body| !body.is_end_stream());
        let may_block = version < Version::HTTP_2 && body.is_some();
        TrackedBody { body, return_to: may_block.then(|| self.clone()) }
    }

    /// Reads and discards any unread body. Returns whether the connection can take another request.
    pub(crate) async fn drain(&self) -> bool {
        let body = self.slot.lock().take();
        let Some(body) = body else { return true };
        if body.size_hint().exact().is_none_or(|length| length > MAX_DRAINED_BYTES) {
            return false;
        }
        let draining = Box::pin(tokio::time::timeout(MAX_DRAIN_TIME, body.collect()));
        matches!(draining.await, Ok(Ok(_)))
    }
}

impl Body for TrackedBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(body).poll_frame(context));
        self.body.take_if(|body| frame.is_none() || body.is_end_stream());
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.as_ref().map_or_else(|| SizeHint::with_exact(0), Body::size_hint)
    }
}

impl Drop for TrackedBody {
    fn drop(&mut self) {
        if let Some(body) = self.body.take()
            && let Some(unread) = self.return_to.take()
        {
            *unread.slot.lock() = Some(body);
        }
    }
}
