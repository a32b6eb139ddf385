//! The ManagePort resources (TS 29.122 clauses 5.6.3.9 and 5.6.3.11).

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use scef_core::id::ResourceId;
use scef_core::nidd::ports::{self, Progress};
use scef_core::nidd::rds::Ports;
use scef_core::refusal::Refusal;
use scef_engine::Error;
use scef_web::Problem;
use serde_json::{Value, json};

use super::Call;
use super::deliveries::retry_time;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::common::wire::without_nulls;
use crate::nidd::requests::ManagePort;
use crate::nidd::{bodies, links};

pub(super) async fn list(call: Call) -> Result<axum::Json<Vec<Value>>, Problem> {
    let id = call.id("configurationId")?;
    let stored = call.api().configuration(&call.caller, id).await.map_err(problem)?;
    let url = configuration_url(&call, id);
    let reservations = stored.configuration.rds.reservations.iter();
    Ok(axum::Json(reservations.map(|reservation| bodies::port(&url, reservation)).collect()))
}

pub(super) async fn read(call: Call) -> Result<axum::Json<Value>, Problem> {
    let (id, ports) = path_ids(&call)?;
    let stored = call.api().configuration(&call.caller, id).await.map_err(problem)?;
    let reservation = ports::find(&stored.configuration, ports).map_err(problem)?;
    Ok(axum::Json(bodies::port(&configuration_url(&call, id), reservation)))
}

pub(super) async fn reserve(call: Call, Body(body): Body<ManagePort>) -> Result<Response, Problem> {
    let (id, ports) = path_ids(&call)?;
    let reservation = body.into_reservation(ports)?;
    let outcome = call.api().reserve_port(&call.caller, id, &reservation).await;
    Ok(respond(outcome, || {
        let url = configuration_url(&call, id);
        let location = links::port_url(&url, ports);
        let body = axum::Json(bodies::port(&url, &reservation));
        (StatusCode::CREATED, [(LOCATION, location)], body).into_response()
    }))
}

pub(super) async fn release(call: Call) -> Result<Response, Problem> {
    let (id, ports) = path_ids(&call)?;
    let outcome = call.api().release_port(&call.caller, id, ports).await;
    Ok(respond(outcome, || StatusCode::NO_CONTENT.into_response()))
}

fn path_ids(call: &Call) -> Result<(ResourceId, Ports), Problem> {
    const FORM: &str = "a portId is ue0-ef0 to ue15-ef15";

    let port_id: String = call.id("portId")?;
    let configuration = call.id("configurationId")?;
    let malformed = || Problem::malformed(FORM).about("{portId}", FORM);
    Ok((configuration, parse_port_id(&port_id).ok_or_else(malformed)?))
}

/// Reads a port id, such as `ue1-ef2`.
fn parse_port_id(text: &str) -> Option<Ports> {
    let (ue, scef) = text.strip_prefix("ue")?.split_once("-ef")?;
    Ports::new(ue.parse().ok()?, scef.parse().ok()?)
}

fn configuration_url(call: &Call, id: ResourceId) -> String {
    call.links().configuration(&call.caller.partner, id)
}

/// Answers a reservation or a release. `done` makes the answer if the device need not be asked.
fn respond(outcome: Result<Progress, Error>, done: impl FnOnce() -> Response) -> Response {
    match outcome {
        Ok(Progress::Done) => done(),
        Ok(Progress::Asking) => StatusCode::ACCEPTED.into_response(),
        Err(error @ Error::Refused(Refusal::Undelivered(_))) => delivery_failure(error),
        Err(error) => problem(error).into_response(),
    }
}

/// An RdsDownlinkDataDeliveryFailure, which is a ProblemDetails with one more member.
fn delivery_failure(error: Error) -> Response {
    let retry_at = retry_time(&error);
    let problem = problem(error);
    let mut body = json!(problem);
    if let Value::Object(members) = &mut body {
        members.insert("requestedRetransmissionTime".into(), json!(retry_at));
    }
    problem.respond_with("application/problem+json", &without_nulls(body))
}
