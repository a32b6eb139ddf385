//! The downlink data delivery resources (TS 29.122 clauses 5.6.3.4 and 5.6.3.5).

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::UserId;
use scef_core::nidd::amendment::Amendment;
use scef_core::nidd::buffer::Downlink;
use scef_core::pointer::Pointer;
use scef_core::refusal::{Refusal, Undelivered};
use scef_engine::{EarlierRequest, Error};
use scef_web::Problem;
use scef_web::body::JSON;
use serde_json::{Value, json};

use super::Call;
use super::listing::{self, Shape};
use crate::common::idempotency::IdempotentBody;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::common::wire::{DateTime, without_nulls};
use crate::nidd::bodies;
use crate::nidd::delivery::Delivery;
use crate::nidd::requests::DownlinkDataTransfer;

fn path_ids(call: &Call) -> Result<(ResourceId, PacketId), Problem> {
    Ok((call.id("configurationId")?, call.id("downlinkDataDeliveryId")?))
}

fn delivery_body(call: &Call, configuration: ResourceId, delivery: &Delivery) -> Value {
    bodies::delivery(call.links(), &call.caller.partner, configuration, delivery)
}

pub(super) async fn list(call: Call) -> Result<Response, Problem> {
    let id = call.id("configurationId")?;
    let stored = call.api().configuration(&call.caller, id).await.map_err(problem)?;
    listing::respond_with_one(call, stored, Shape::Deliveries).await
}

/// Takes a downlink. The answer is 200 if it has been delivered, and 201 if it is pending.
pub(super) async fn submit(
    mut call: Call,
    IdempotentBody(body, key): IdempotentBody<DownlinkDataTransfer>,
) -> Result<Response, Problem> {
    let id = call.id("configurationId")?;
    let (user, downlink) = body.into_parts(&Pointer::ROOT)?;

    let outcome = match call.find_earlier(key).await {
        Ok(Some(EarlierRequest { request, status: Some(status) })) => {
            Ok(Delivery { id: request.into(), user, downlink, status })
        }
        Ok(_) => call.api().submit(&call.caller, id, user, downlink).await,
        Err(error) => Err(error),
    };
    let delivery = match outcome {
        Ok(delivery) => delivery,
        Err(error) => return Ok(failure_response(error)),
    };

    let body = axum::Json(delivery_body(&call, id, &delivery));
    if !delivery.status.is_pending() {
        return Ok(body.into_response());
    }
    let location = call.links().delivery(&call.caller.partner, id, delivery.id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], body).into_response())
}

pub(super) async fn read(call: Call) -> Result<axum::Json<Value>, Problem> {
    let (configuration, id) = path_ids(&call)?;
    let delivery = call.api().delivery(&call.caller, configuration, id).await.map_err(problem)?;
    Ok(axum::Json(delivery_body(&call, configuration, &delivery)))
}

pub(super) async fn replace(
    call: Call,
    Body(body): Body<DownlinkDataTransfer>,
) -> Result<Response, Problem> {
    let (user, Downlink { data, options }) = body.into_parts(&Pointer::ROOT)?;
    amend(&call, Some(user), Amendment::Replace { data, options }).await
}

pub(super) async fn modify(
    call: Call,
    Body(body): Body<DownlinkDataTransfer>,
) -> Result<Response, Problem> {
    let (user, amendment) = body.into_modification()?;
    amend(&call, user, amendment).await
}

async fn amend(
    call: &Call,
    user: Option<UserId>,
    amendment: Amendment,
) -> Result<Response, Problem> {
    let (configuration, id) = path_ids(call)?;
    Ok(match call.api().amend(&call.caller, configuration, id, user, amendment).await {
        Ok(Some(delivery)) => {
            axum::Json(delivery_body(call, configuration, &delivery)).into_response()
        }
        Ok(None) => StatusCode::NO_CONTENT.into_response(),
        Err(error) => failure_response(error),
    })
}

pub(super) async fn cancel(call: Call) -> Result<StatusCode, Problem> {
    let (configuration, id) = path_ids(&call)?;
    call.api().cancel(&call.caller, configuration, id).await.map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}

/// The answer to a downlink that has failed. It differs from the API's other errors in two ways:
/// clause 4.4.5.3.1 makes a denial a 401, and a 500 has a NiddDownlinkDataDeliveryFailure body.
fn failure_response(error: Error) -> Response {
    let is_denied = matches!(error, Error::Refused(Refusal::Denied { .. }));
    let retry_at = retry_time(&error);
    let mut problem = problem(error);
    if is_denied {
        problem.status = StatusCode::UNAUTHORIZED;
    }
    if problem.status != StatusCode::INTERNAL_SERVER_ERROR {
        return problem.into_response();
    }
    let body = json!({"problemDetail": problem, "requestedRetransmissionTime": retry_at});
    problem.respond_with(JSON, &without_nulls(body))
}

/// When the device is expected to be reachable.
pub(super) fn retry_time(error: &Error) -> Option<DateTime> {
    match error {
        Error::Refused(Refusal::Undelivered(Undelivered::Unreachable { retry_at })) => {
            retry_at.map(DateTime)
        }
        _ => None,
    }
}
