//! A request's body that its handler did not read.
//!
//! On HTTP/1.1 it stands in the way of the next request. hyper would close the connection without
//! having said so, and a client that kept it would lose that request.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use parking_lot::Mutex;

/// More than this is not worth waiting for.
const BYTES: u64 = 64 << 10;
const TIME: Duration = Duration::from_secs(1);

/// Where one connection's unread body is put.
#[derive(Clone, Default)]
pub(crate) struct Leftover(Arc<Mutex<Option<Incoming>>>);

/// `body` is `None` once it has ended.
pub(crate) struct Lent {
    body: Option<Incoming>,
    back_to: Option<Leftover>,
}

impl Leftover {
    pub(crate) fn lend(&self, body: Incoming, wanted_back: bool) -> Lent {
        let body = Some(body).filter(|body| !body.is_end_stream());
        Lent { back_to: (wanted_back && body.is_some()).then(|| self.clone()), body }
    }

    /// Returns whether the connection can take another request.
    pub(crate) async fn clear(&self) -> bool {
        let Some(body) = self.0.lock().take() else { return true };
        body.size_hint().exact().is_some_and(|length| length <= BYTES)
            && matches!(Box::pin(tokio::time::timeout(TIME, body.collect())).await, Ok(Ok(_)))
    }
}

impl Body for Lent {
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

impl Drop for Lent {
    fn drop(&mut self) {
        if let Some((body, leftover)) = self.body.take().zip(self.back_to.take()) {
            *leftover.0.lock() = Some(body);
        }
    }
}
