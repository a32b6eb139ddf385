//! A partner's choices for all of its notifications, and the secrets that sign them.

use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::StatusCode;
use http::header::CACHE_CONTROL;
use scef_core::notification::{Preferences, Secret};
use scef_web::Problem;
use scef_web::body::{Json, joined};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Call, signature};
use crate::common::problems::problem;

/// The largest `set_aside_after` that a partner may choose.
const MAX_FAILURES: u32 = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    set_aside_after: Option<u32>,
}

fn settings_body(preferences: &Preferences) -> axum::Json<Value> {
    axum::Json(json!({"set_aside_after": preferences.set_aside_after}))
}

fn secret_body(secret: &Secret) -> Value {
    json!({"id": secret.id.to_string(), "created_at": secret.created_at})
}

pub(super) async fn read(call: Call) -> Result<axum::Json<Value>, Problem> {
    let preferences = call.engine().preferences(&call.caller.partner).await.map_err(problem)?;
    Ok(settings_body(&preferences))
}

pub(super) async fn put(
    call: Call,
    Json(Settings { set_aside_after }): Json<Settings>,
) -> Result<axum::Json<Value>, Problem> {
    if set_aside_after.is_some_and(|failures| !(1..=MAX_FAILURES).contains(&failures)) {
        let reason = format!("must be from 1 to {MAX_FAILURES}, or null for strict order");
        return Err(Problem::invalid("set_aside_after", reason));
    }

    let change = call.engine().change_preferences(&call.caller.partner, |preferences| {
        preferences.set_aside_after = set_aside_after;
        Ok(())
    });
    Ok(settings_body(&change.await.map_err(problem)?))
}

pub(super) async fn list_secrets(call: Call) -> Result<axum::Json<Value>, Problem> {
    let preferences = call.engine().preferences(&call.caller.partner).await.map_err(problem)?;
    Ok(axum::Json(preferences.secrets.iter().map(secret_body).collect()))
}

/// Makes a signing secret. This answer is the only one that shows it.
pub(super) async fn add_secret(call: Call) -> Result<Response, Problem> {
    let secret = Secret {
        id: call.caller.request.into(),
        key: Bytes::copy_from_slice(&rand::random::<[u8; 32]>()),
        created_at: call.engine().clock().now(),
    };
    let add = |preferences: &mut Preferences| preferences.add_secret(secret.clone());
    call.engine().change_preferences(&call.caller.partner, add).await.map_err(problem)?;

    let body = joined(secret_body(&secret), json!({"secret": signature::encode_secret(&secret)}));
    Ok((StatusCode::CREATED, [(CACHE_CONTROL, "no-store")], axum::Json(body)).into_response())
}

pub(super) async fn remove_secret(call: Call) -> Result<StatusCode, Problem> {
    let id = call.id("secretId")?;
    let remove = |preferences: &mut Preferences| preferences.remove_secret(id);
    call.engine().change_preferences(&call.caller.partner, remove).await.map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}
