//! The configuration resources (TS 29.122 clauses 5.6.3.2 and 5.6.3.3).

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use scef_core::api::Api;
use scef_web::Problem;

use super::Call;
use super::listing::{self, Shape};
use crate::common::idempotency::IdempotentBody;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::nidd::bodies;
use crate::nidd::requests::{NiddConfiguration, NiddConfigurationPatch};
use crate::nidd::service::{ConfigurationView, Reader};

pub(super) async fn list(call: Call) -> Result<Response, Problem> {
    call.engine().authorize_reading(&call.caller, Api::Nidd).await.map_err(problem)?;
    let (nidd, links, partner) = call.finish();
    listing::respond(links, Reader::all(nidd, partner), Shape::Configurations).await
}

pub(super) async fn create(
    mut call: Call,
    IdempotentBody(body, key): IdempotentBody<NiddConfiguration>,
) -> Result<Response, Problem> {
    let links = call.links().clone();
    let partner = call.caller.partner.clone();
    let (id, response) = match call.find_earlier(key).await.map_err(problem)? {
        Some(earlier) => {
            let id = earlier.request.into();
            let stored = call.api().configuration(&call.caller, id).await.map_err(problem)?;
            (id, listing::respond_with_one(call, stored, Shape::Configuration).await?)
        }
        None => {
            let request = body.into_request(&call.frontend().guard)?;
            let ConfigurationView { configuration, deliveries } =
                call.api().configure(&call.caller, request).await.map_err(problem)?;
            let body = bodies::configuration(&links, &configuration, &deliveries);
            (configuration.id(), axum::Json(body).into_response())
        }
    };

    let location = links.configuration(&partner, id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], response).into_response())
}

pub(super) async fn read(call: Call) -> Result<Response, Problem> {
    let id = call.id("configurationId")?;
    let stored = call.api().configuration(&call.caller, id).await.map_err(problem)?;
    listing::respond_with_one(call, stored, Shape::Configuration).await
}

pub(super) async fn modify(
    call: Call,
    Body(body): Body<NiddConfigurationPatch>,
) -> Result<Response, Problem> {
    let id = call.id("configurationId")?;
    let patch = body.into_patch(&call.frontend().guard)?;
    let stored = call.api().modify_configuration(&call.caller, id, patch).await.map_err(problem)?;
    listing::respond_with_one(call, stored, Shape::Configuration).await
}

pub(super) async fn delete(call: Call) -> Result<StatusCode, Problem> {
    let id = call.id("configurationId")?;
    call.api().delete_configuration(&call.caller, id).await.map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}
