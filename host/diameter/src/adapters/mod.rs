//! Joins the procedures' network ports to a [`Node`](crate::node::Node), in both directions.
//!
//! Each API has a module here. Its client implements the API's port to the network, and its
//! [`Commands`] pass the network's requests to the API's handler.

pub mod cp;
pub mod interworking;
pub mod nidd;

use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::network::FutureAnswer;
use tracing::Instrument;

use crate::Command;
use crate::node::{Handler, Request, Served};

/// Added to the wait for a node's answer. The node may answer at the very end of its wait time,
/// which the wire rounds up to a second.
const ANSWER_MARGIN: Duration = Duration::from_secs(2);

/// The requests that one API serves.
pub trait Commands: Send + Sync + 'static {
    /// Starts to serve `request`, as [`Handler::handle`] does. Returns `None` if it is not this API's.
    fn serve(&self, request: &Request<'_>) -> Option<Served>;
}

/// The first API that knows a request serves it.
impl Handler for Vec<Box<dyn Commands>> {
    fn handle(&self, request: &Request<'_>) -> Served {
        let served = self.iter().find_map(|commands| commands.serve(request));
        served.unwrap_or_else(|| Err(request.unsupported()))
    }
}

fn new_request_id() -> RequestId {
    RequestId::new(rand::random())
}

/// Serves `request` if it is a `C`. It is given an id of ours, which is logged beside its Session-Id.
fn serve<C: Command + 'static>(
    request: &Request<'_>,
    handler: impl FnOnce(C, RequestId) -> FutureAnswer<C::Answer>,
) -> Option<Served> {
    if !request.is::<C>() {
        return None;
    }
    let id = new_request_id();
    let span = tracing::info_span!("diameter", %id, command = C::NAME, session = request.session);
    Some(request.serve(|command: C| {
        let answer = handler(command, id);
        let logged = async {
            let answer = answer.await;
            tracing::debug!(
                failure = answer.as_ref().err().map(tracing::field::display),
                "answered"
            );
            answer
        };
        logged.instrument(span)
    }))
}
