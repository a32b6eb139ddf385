//! `/admin/v1/tokens`, `/admin/v1/me` and `/admin/v1/audit`.

use axum::Extension;
use axum::extract::State;
use http::StatusCode;
use scef_control::access::{AuditEntry, Operator, Role, Token};
use scef_core::identity::TokenName;
use scef_core::time::Timestamp;
use scef_policy::written::{Length, Time};
use scef_sandbox::view::with;
use scef_web::body::Json;
use scef_web::{Path, Problem, Query};
use serde::Deserialize;
use serde_json::{Value, json};

use super::gate::FILE_TOKEN;
use super::{Admin, page_size, problem};

type Reply = Result<axum::Json<Value>, Problem>;

fn show(name: &TokenName, token: &Token) -> Value {
    json!({"name": name, "role": token.role, "issued_at": Time(token.issued_at), "expires_at": token.expires_at.map(Time)})
}

fn reveal(name: &TokenName, (token, text): (Token, String)) -> axum::Json<Value> {
    axum::Json(with(show(name, &token), json!({"token": text})))
}

pub(super) async fn me(Extension(operator): Extension<Operator>) -> axum::Json<Operator> {
    axum::Json(operator)
}

pub(super) async fn list(State(admin): State<Admin>) -> Reply {
    let all = admin.gate.tokens.all().await.map_err(Problem::system)?;
    Ok(axum::Json(all.iter().map(|(name, token)| show(name, token)).collect()))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct New {
    name: TokenName,
    role: Role,
    lifetime: Option<Length>,
}

pub(super) async fn create(
    State(admin): State<Admin>,
    Json(New { name, role, lifetime }): Json<New>,
) -> Result<(StatusCode, axum::Json<Value>), Problem> {
    if [FILE_TOKEN, "scef"].contains(&name.as_str()) {
        return Err(Problem::invalid("name", format!("\"{name}\" is the host's own")));
    }
    let issued = admin.gate.tokens.create(&name, role, lifetime.map(|it| it.0)).await;
    Ok((StatusCode::CREATED, reveal(&name, issued.map_err(problem)?)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rotation {
    overlap: Option<Length>,
}

pub(super) async fn rotate(
    State(admin): State<Admin>,
    Path(name): Path<TokenName>,
    Json(Rotation { overlap }): Json<Rotation>,
) -> Reply {
    let issued = admin.gate.tokens.rotate(&name, overlap.map(|it| it.0).unwrap_or_default()).await;
    Ok(reveal(&name, issued.map_err(problem)?))
}

pub(super) async fn revoke(
    State(admin): State<Admin>,
    Path(name): Path<TokenName>,
) -> Result<StatusCode, Problem> {
    admin.gate.tokens.revoke(&name).await.map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Span {
    until: Option<Time>,
    limit: Option<usize>,
}

pub(super) async fn audit(State(admin): State<Admin>, Query(span): Query<Span>) -> Reply {
    let until = span.until.map_or(Timestamp::MAX, |time| time.0);
    let entries = admin.gate.audit.read(until, page_size(span.limit)?).await;
    let show = |it: &AuditEntry| {
        json!({
            "id": it.request.to_string(), "at": Time(it.at), "operator": it.operator.name, "role": it.operator.role,
            "from": it.from, "method": it.method, "path": it.path, "reason": it.reason, "status": it.status,
        })
    };
    Ok(axum::Json(entries.map_err(Problem::system)?.iter().map(show).collect()))
}
