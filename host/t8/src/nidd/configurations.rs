//! The configuration resources (clauses 5.6.3.2 and 5.6.3.3).

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use scef_core::policy;
use scef_engine::nidd::{ConfigurationView, Reader, StoredConfiguration};
use scef_web::Problem;

use super::listing::{self, Shape};
use super::requests::{NiddConfiguration, NiddConfigurationPatch};
use super::responses;
use crate::Api;
use crate::access::Call;
use crate::idempotency::Keyed;
use crate::members::Body;
use crate::problems::problem;

pub(super) async fn list(call: Call) -> Result<Response, Problem> {
    call.engine.authorize_reading(&call.caller, policy::Api::Nidd).await.map_err(problem)?;
    let (engine, links, partner) = call.finish();
    listing::respond(links, Reader::all(engine, partner), Shape::Configurations).await
}

pub(super) async fn create(
    State(api): State<Api>,
    mut call: Call,
    Keyed(body, key): Keyed<NiddConfiguration>,
) -> Result<Response, Problem> {
    let links = call.links.clone();
    let partner = call.caller.partner.clone();
    let (id, response) = match call.repeats(key).await.map_err(problem)? {
        Some(earlier) => {
            let id = earlier.request.into();
            let stored = call.engine.configuration(&call.caller, id).await.map_err(problem)?;
            (id, show(call, stored, Shape::Configuration).await?)
        }
        None => {
            let view = call.engine.configure(&call.caller, body.into_request(&api.guard)?).await;
            let ConfigurationView { configuration, deliveries } = view.map_err(problem)?;
            let body = responses::configuration(&links, &configuration, &deliveries);
            (configuration.id(), axum::Json(body).into_response())
        }
    };
    let location = links.configuration(&partner, id);
    Ok((StatusCode::CREATED, [(LOCATION, location)], response).into_response())
}

pub(super) async fn read(call: Call) -> Result<Response, Problem> {
    let stored = call.engine.configuration(&call.caller, call.id("configurationId")?).await;
    show(call, stored.map_err(problem)?, Shape::Configuration).await
}

pub(super) async fn modify(
    State(api): State<Api>,
    call: Call,
    Body(body): Body<NiddConfigurationPatch>,
) -> Result<Response, Problem> {
    let (id, patch) = (call.id("configurationId")?, body.into_patch(&api.guard)?);
    let stored = call.engine.modify_configuration(&call.caller, id, patch).await;
    show(call, stored.map_err(problem)?, Shape::Configuration).await
}

pub(super) async fn show(
    call: Call,
    stored: StoredConfiguration,
    shape: Shape,
) -> Result<Response, Problem> {
    let (engine, links, _) = call.finish();
    listing::respond(links, Reader::one(engine, stored), shape).await
}

pub(super) async fn delete(call: Call) -> Result<StatusCode, Problem> {
    call.engine
        .delete_configuration(&call.caller, call.id("configurationId")?)
        .await
        .map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}
