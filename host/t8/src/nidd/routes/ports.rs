//! The ManagePort resources (clauses 5.6.3.9 and 5.6.3.11).

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use scef_core::id::ResourceId;
use scef_core::nidd::ports::{self, Progress, Reservation};
use scef_core::nidd::rds::Ports;
use scef_core::pointer::Pointer;
use scef_core::refusal::Refusal;
use scef_engine::Error;
use scef_web::Problem;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Call;
use super::deliveries::retry_time;
use crate::common::members::{Body, short_text};
use crate::common::problems::problem;
use crate::common::wire::object;
use crate::nidd::bodies;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct ManagePort {
    app_id: String,
    skip_ue_inquiry: Option<bool>,
}

/// The port id is written `ue1-ef2`.
fn ids(call: &Call) -> Result<(ResourceId, Ports), Problem> {
    let text = call.id::<String>("portId")?;
    let numbers = text.strip_prefix("ue").and_then(|rest| rest.split_once("-ef"));
    let ports = numbers.and_then(|(ue, scef)| Ports::new(ue.parse().ok()?, scef.parse().ok()?));
    const FORM: &str = "a portId is ue0-ef0 to ue15-ef15";
    let wrong = || Problem::malformed(FORM).about("{portId}", FORM);
    Ok((call.id("configurationId")?, ports.ok_or_else(wrong)?))
}

fn render(call: &Call, id: ResourceId, reservation: &Reservation) -> Value {
    bodies::port(&call.links().configuration(&call.caller.partner, id), reservation)
}

pub(super) async fn list(call: Call) -> Result<axum::Json<Vec<Value>>, Problem> {
    let id = call.id("configurationId")?;
    let view = call.api().configuration(&call.caller, id).await.map_err(problem)?;
    Ok(axum::Json(
        view.configuration.rds.reservations.iter().map(|it| render(&call, id, it)).collect(),
    ))
}

pub(super) async fn read(call: Call) -> Result<axum::Json<Value>, Problem> {
    let (id, ports) = ids(&call)?;
    let view = call.api().configuration(&call.caller, id).await.map_err(problem)?;
    Ok(axum::Json(render(&call, id, ports::find(&view.configuration, ports).map_err(problem)?)))
}

pub(super) async fn reserve(call: Call, Body(body): Body<ManagePort>) -> Result<Response, Problem> {
    let (id, ports) = ids(&call)?;
    let application = short_text(&Pointer::to("appId"), body.app_id)?;
    let wanted = Reservation {
        ports,
        application,
        by_device: false,
        skip_inquiry: body.skip_ue_inquiry == Some(true),
    };
    Ok(respond(call.api().reserve_port(&call.caller, id, &wanted).await, || {
        let location =
            bodies::port_link(&call.links().configuration(&call.caller.partner, id), ports);
        (StatusCode::CREATED, [(LOCATION, location)], axum::Json(render(&call, id, &wanted)))
            .into_response()
    }))
}

pub(super) async fn release(call: Call) -> Result<Response, Problem> {
    let (id, ports) = ids(&call)?;
    Ok(respond(call.api().release_port(&call.caller, id, ports).await, || {
        StatusCode::NO_CONTENT.into_response()
    }))
}

fn respond(outcome: Result<Progress, Error>, done: impl FnOnce() -> Response) -> Response {
    match outcome {
        Ok(Progress::Done) => done(),
        Ok(Progress::Asking) => StatusCode::ACCEPTED.into_response(),
        // RdsDownlinkDataDeliveryFailure is ProblemDetails with one more member.
        Err(error @ Error::Refused(Refusal::Undelivered(_))) => {
            let (retry_at, problem) = (json!(retry_time(&error)), problem(error));
            let mut body = json!(problem);
            body.as_object_mut()
                .map(|members| members.insert("requestedRetransmissionTime".into(), retry_at));
            problem.respond_with("application/problem+json", &object(body, None))
        }
        Err(error) => problem(error).into_response(),
    }
}
