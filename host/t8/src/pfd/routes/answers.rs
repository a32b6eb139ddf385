//! Writing out PFDs. A partner may have megabytes of them, which would hold up a serving thread.

use axum::response::{IntoResponse, Response};
use scef_core::identity::PartnerId;
use scef_core::pfd::Application;
use scef_engine::Shedding;
use scef_web::Problem;
use serde_json::Value;

use super::Call;
use crate::common::links::Links;
use crate::common::problems::problem;

/// Writing PFDs of about this size takes a millisecond.
const LONG_BYTES: usize = 32 << 10;

/// Whether an answer that shows these applications is too long to write on a serving thread.
pub(super) fn is_long<'a>(applications: impl IntoIterator<Item = &'a Application>) -> bool {
    let sizes = applications.into_iter().map(|application| application.pfds.size());
    sizes.sum::<usize>() > LONG_BYTES
}

/// Answers 200 with the body that `write` makes. A long body is made off the serving threads.
pub(super) async fn respond(
    call: &Call,
    is_long: bool,
    shedding: Shedding,
    write: impl FnOnce(&Links, &PartnerId) -> Value + Send + 'static,
) -> Result<Response, Problem> {
    let links = call.links().clone();
    let partner = call.caller.partner.clone();
    let serialize = move || axum::Json(write(&links, &partner)).into_response();
    if !is_long {
        return Ok(serialize());
    }
    call.engine().offload(&call.caller.partner, shedding, serialize).await.map_err(problem)
}
