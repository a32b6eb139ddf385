//! The configuration resources (clauses 5.6.3.2 and 5.6.3.3).

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use scef_core::policy;
use scef_web::Problem;
use scef_web::body::Json;
use serde_json::Value;

use super::requests::{NiddConfiguration, NiddConfigurationPatch};
use super::responses;
use crate::access::Call;
use crate::idempotency::Keyed;
use crate::problems::problem;
use crate::{Api, listing};

pub(super) async fn list(call: Call) -> Result<Response, Problem> {
    call.engine.authorize_reading(&call.caller, policy::Api::Nidd).await.map_err(problem)?;
    listing::array(move |after| {
        let (engine, links, partner) =
            (call.engine.clone(), call.links.clone(), call.caller.partner.clone());
        async move {
            let (views, next) = engine.configurations(&partner, after).await?;
            Ok((views.iter().map(|view| responses::configuration(&links, view)).collect(), next))
        }
    })
    .await
}

pub(super) async fn create(
    State(api): State<Api>,
    mut call: Call,
    Keyed(body, key): Keyed<NiddConfiguration>,
) -> Result<Response, Problem> {
    let view = match call.repeats(key).await.map_err(problem)? {
        Some(earlier) => call.engine.configuration(&call.caller, earlier.request.into()).await,
        None => call.engine.configure(&call.caller, body.into_request(&api.guard)?).await,
    };
    let view = view.map_err(problem)?;
    let location = call.links.configuration(&call.caller.partner, view.configuration.id());
    let body = axum::Json(responses::configuration(&call.links, &view));
    Ok((StatusCode::CREATED, [(LOCATION, location)], body).into_response())
}

pub(super) async fn read(call: Call) -> Result<axum::Json<Value>, Problem> {
    let view = call.engine.configuration(&call.caller, call.id("configurationId")?).await;
    Ok(axum::Json(responses::configuration(&call.links, &view.map_err(problem)?)))
}

pub(super) async fn modify(
    State(api): State<Api>,
    call: Call,
    Json(body): Json<NiddConfigurationPatch>,
) -> Result<axum::Json<Value>, Problem> {
    let (id, patch) = (call.id("configurationId")?, body.into_patch(&api.guard)?);
    let view = call.engine.modify_configuration(&call.caller, id, patch).await;
    Ok(axum::Json(responses::configuration(&call.links, &view.map_err(problem)?)))
}

pub(super) async fn delete(call: Call) -> Result<StatusCode, Problem> {
    call.engine
        .delete_configuration(&call.caller, call.id("configurationId")?)
        .await
        .map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}
