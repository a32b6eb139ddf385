//! The configuration resources (clauses 5.6.3.2 and 5.6.3.3).

use crate::nidd::service::{ConfigurationView, Reader, StoredConfiguration};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use scef_core::api::Api;
use scef_web::Problem;

use super::Call;
use super::listing::{self, Shape};
use crate::common::idempotency::Keyed;
use crate::common::members::Body;
use crate::common::problems::problem;
use crate::nidd::bodies;
use crate::nidd::requests::{NiddConfiguration, NiddConfigurationPatch};

pub(super) async fn list(call: Call) -> Result<Response, Problem> {
    call.engine().authorize_reading(&call.caller, Api::Nidd).await.map_err(problem)?;
    let (nidd, links, partner) = call.finish();
    listing::respond(links, Reader::all(nidd, partner), Shape::Configurations).await
}

pub(super) async fn create(
    mut call: Call,
    Keyed(body, key): Keyed<NiddConfiguration>,
) -> Result<Response, Problem> {
    let links = call.links().clone();
    let partner = call.caller.partner.clone();
    let (id, response) = match call.repeats(key).await.map_err(problem)? {
        Some(earlier) => {
            let id = earlier.request.into();
            let stored = call.api().configuration(&call.caller, id).await.map_err(problem)?;
            (id, show(call, stored, Shape::Configuration).await?)
        }
        None => {
            let view = call
                .api()
                .configure(&call.caller, body.into_request(&call.frontend().guard)?)
                .await;
            let ConfigurationView { configuration, deliveries } = view.map_err(problem)?;
            let body = bodies::configuration(&links, &configuration, &deliveries);
            (configuration.id(), axum::Json(body).into_response())
        }
    };
    let location = links.configuration(&partner, id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], response).into_response())
}

pub(super) async fn read(call: Call) -> Result<Response, Problem> {
    let stored = call.api().configuration(&call.caller, call.id("configurationId")?).await;
    show(call, stored.map_err(problem)?, Shape::Configuration).await
}

pub(super) async fn modify(
    call: Call,
    Body(body): Body<NiddConfigurationPatch>,
) -> Result<Response, Problem> {
    let (id, patch) = (call.id("configurationId")?, body.into_patch(&call.frontend().guard)?);
    let stored = call.api().modify_configuration(&call.caller, id, patch).await;
    show(call, stored.map_err(problem)?, Shape::Configuration).await
}

pub(super) async fn show(
    call: Call,
    stored: StoredConfiguration,
    shape: Shape,
) -> Result<Response, Problem> {
    let (nidd, links, _) = call.finish();
    listing::respond(links, Reader::one(nidd, stored), shape).await
}

pub(super) async fn delete(call: Call) -> Result<StatusCode, Problem> {
    call.api()
        .delete_configuration(&call.caller, call.id("configurationId")?)
        .await
        .map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}
