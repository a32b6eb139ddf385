//! `/admin/v1/tokens`, `/admin/v1/me` and `/admin/v1/audit`.

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use http::{StatusCode, Uri};
use scef_control::access::{AuditEntry, Operator, Role, Token};
use scef_core::identity::TokenName;
use scef_core::time::Timestamp;
use scef_policy::text::DurationText;
use scef_store::Key;
use scef_web::body::{Json, joined};
use scef_web::{Path, Problem, Query};
use serde::Deserialize;
use serde_json::{Value, json};

use super::access::FILE_TOKEN;
use super::lists::List;
use super::{Admin, paging, problem};

type Reply = Result<axum::Json<Value>, Problem>;

fn show(name: &TokenName, token: &Token) -> Value {
    json!({"name": name, "role": token.role, "issued_at": token.issued_at, "expires_at": token.expires_at})
}

fn reveal(name: &TokenName, (token, text): (Token, String)) -> axum::Json<Value> {
    axum::Json(joined(show(name, &token), json!({"token": text})))
}

pub(super) async fn me(Extension(operator): Extension<Operator>) -> axum::Json<Operator> {
    axum::Json(operator)
}

pub(super) async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let all = admin.access.tokens.all().await.map_err(Problem::system)?;
    let shown = all.iter().map(|(name, token)| (name.to_string(), show(name, token))).collect();
    list.of(shown, |(name, _)| name.clone(), |(_, token)| token.clone()).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct New {
    name: TokenName,
    role: Role,
    lifetime: Option<DurationText>,
}

pub(super) async fn create(
    State(admin): State<Admin>,
    Json(New { name, role, lifetime }): Json<New>,
) -> Result<(StatusCode, axum::Json<Value>), Problem> {
    if [FILE_TOKEN, "scef"].contains(&name.as_str()) {
        return Err(Problem::invalid("name", format!("\"{name}\" is the host's own")));
    }
    let issued = admin.access.tokens.create(&name, role, lifetime.map(|it| it.0)).await;
    Ok((StatusCode::CREATED, reveal(&name, issued.map_err(problem)?)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rotation {
    overlap: Option<DurationText>,
}

pub(super) async fn rotate(
    State(admin): State<Admin>,
    Path(name): Path<TokenName>,
    Json(Rotation { overlap }): Json<Rotation>,
) -> Reply {
    let issued =
        admin.access.tokens.rotate(&name, overlap.map(|it| it.0).unwrap_or_default()).await;
    Ok(reveal(&name, issued.map_err(problem)?))
}

pub(super) async fn revoke(
    State(admin): State<Admin>,
    Path(name): Path<TokenName>,
) -> Result<StatusCode, Problem> {
    admin.access.tokens.revoke(&name).await.map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Span {
    until: Option<Timestamp>,
    after: Option<String>,
    limit: Option<usize>,
}

pub(super) async fn audit(
    State(admin): State<Admin>,
    uri: Uri,
    Query(span): Query<Span>,
) -> Result<Response, Problem> {
    let (until, limit) = (span.until.unwrap_or(Timestamp::MAX), paging::size(span.limit, 50)?);
    let after = span
        .after
        .map(hex::decode)
        .transpose()
        .map_err(|_| Problem::invalid("after", "must come from a Link header"))?;
    let entries = admin
        .access
        .audit
        .read(until, after.map(|it| Key::from_bytes(&it)), limit)
        .await
        .map_err(Problem::system)?;
    let next = entries.get(limit - 1).map(|last| hex::encode(last.key().as_bytes()));
    let show = |it: &AuditEntry| {
        json!({
            "id": it.request.to_string(), "at": it.at, "operator": it.operator.name, "role": it.operator.role,
            "from": it.from, "method": it.method, "path": it.path, "reason": it.reason, "status": it.status,
        })
    };
    Ok(paging::page(&uri, Vec::from_iter(entries.iter().map(show)), next))
}
