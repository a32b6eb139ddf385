//! Joins the engine to the network, in both directions.

mod interworking;
mod outbound;
mod patterns;
pub(crate) mod pfdf;

use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::network::{
    Answer, AuthorizationUpdate, ConnectionRequest, MemberSegment, MoData, PatternsCancelled,
    TriggerReport,
};
use scef_diameter::node::{Handler, Request, Served};
use scef_diameter::{Command, HssReport};
use scef_engine::{Engine, new_request_id};
use tracing::Instrument;

pub(crate) use self::interworking::Interworking;
pub(crate) use self::outbound::Outbound;
pub(crate) use self::patterns::Provisioner;

/// A node may answer at the very end of its wait time, which the wire rounds up to a second.
const ANSWER_TRAVEL: Duration = Duration::from_secs(2);

/// The network's requests to the engine.
pub(crate) struct Inbound(pub Engine);

impl Handler for Inbound {
    fn handle(&self, request: &Request<'_>) -> Served {
        let engine = &self.0;
        if request.is::<MoData>() {
            traced(request, |uplink, id| {
                engine.uplink(request.from.clone(), uplink, Some(request.fingerprint()), id)
            })
        } else if request.is::<ConnectionRequest>() {
            traced(request, |it, id| {
                engine.connection_request(request.from.clone(), it, Some(request.fingerprint()), id)
            })
        } else if request.is::<TriggerReport>() {
            traced(request, |report, id| engine.trigger_report(report, id))
        } else if request.is::<PatternsCancelled>() {
            traced(request, |news, id| engine.clone().patterns_cancelled(news, id))
        } else if request.is::<HssReport>() {
            patterns::take_report(request)
        } else if request.is::<MemberSegment>() {
            traced(request, |segment, _| engine.member_segment(segment))
        } else if request.is::<AuthorizationUpdate>() {
            traced(request, |update, id| engine.authorization_update(update, id))
        } else {
            Err(request.unsupported())
        }
    }
}

/// Gives a request an id of ours, and logs it beside the peer's Session-Id.
fn traced<C, F>(request: &Request<'_>, serve: impl FnOnce(C, RequestId) -> F) -> Served
where
    C: Command + 'static,
    F: Future<Output = Answer<C::Answer>> + Send + 'static,
{
    let id = new_request_id();
    let span = tracing::info_span!("diameter", %id, command = C::NAME, session = request.session);
    request.serve(|command: C| {
        let answer = serve(command, id);
        async {
            let answer = answer.await;
            tracing::debug!(
                failure = answer.as_ref().err().map(tracing::field::display),
                "answered"
            );
            answer
        }
        .instrument(span)
    })
}
