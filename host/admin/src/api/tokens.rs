//! `/admin/v1/me`, `/admin/v1/tokens` and `/admin/v1/audit`.

use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::response::Response;
use http::{StatusCode, Uri};
use scef_control::access;
use scef_core::identity::TokenName;
use scef_core::time::Timestamp;
use scef_policy::text::DurationText;
use scef_store::Key;
use scef_web::body::Json;
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem, Query, paging};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::access::FILE_TOKEN_NAME;
use super::error::{Conflict, invalid_cursor, problem};
use super::lists::List;
use super::response::Sorted;
use crate::types::{
    AuditEntry, AuditQuery, Input, IssuedToken, ListQuery, NewToken, Operator, Rotation, Token,
};

const DEFAULT_AUDIT_PAGE: usize = 50;

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(me))
        .routes(routes!(list, create))
        .routes(routes!(revoke))
        .routes(routes!(rotate))
        .routes(routes!(audit))
}

/// Show whose the token is
#[utoipa::path(
    get,
    path = "/admin/v1/me",
    operation_id = "getOperator",
    responses((status = 200, description = "The caller.", body = Operator)),
)]
async fn me(Extension(caller): Extension<access::Operator>) -> Sorted<Operator> {
    Sorted(Operator { name: caller.name, role: caller.role.into() })
}

/// List the named tokens, without their text
#[utoipa::path(
    get,
    path = "/admin/v1/tokens",
    operation_id = "listTokens",
    params(ListQuery),
    responses(
        (status = 200, description = "At most 1000.", body = [Token]),
        (status = 400, response = Invalid),
    ),
)]
async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let stored = admin.access.tokens.all().await.map_err(Problem::system)?;
    let tokens = stored.iter().map(|(name, token)| Token::new(name, token)).collect();
    list.of(tokens, |token| token.operator.name.clone(), |token| token).await
}

/// Issue a named token
#[utoipa::path(
    post,
    path = "/admin/v1/tokens",
    operation_id = "createToken",
    request_body = NewToken,
    responses(
        (status = 201, description = "The token. Its text cannot be read again.", body = IssuedToken),
        (status = 400, response = Invalid),
        (status = 409, response = Conflict),
    ),
)]
async fn create(
    State(admin): State<Admin>,
    Json(NewToken { name, role, lifetime }): Json<NewToken>,
) -> Result<(StatusCode, Sorted<IssuedToken>), Problem> {
    if [FILE_TOKEN_NAME, "scef"].contains(&name.as_str()) {
        return Err(Problem::invalid("name", format!("\"{name}\" is the host's own")));
    }

    let created = admin.access.tokens.create(&name, role.into(), duration(lifetime)?).await;
    let (stored, token) = created.map_err(problem)?;
    Ok((StatusCode::CREATED, Sorted(IssuedToken { details: Token::new(&name, &stored), token })))
}

/// Revoke a token, and any that it replaced
#[utoipa::path(
    delete,
    path = "/admin/v1/tokens/{name}",
    operation_id = "revokeToken",
    params(("name" = Name, Path)),
    responses(
        (status = 204, description = "Done."),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn revoke(
    State(admin): State<Admin>,
    Path(name): Path<TokenName>,
) -> Result<StatusCode, Problem> {
    admin.access.tokens.revoke(&name).await.map_err(problem)?;
    Ok(StatusCode::NO_CONTENT)
}

/// Replace a token with one of the same role and lifetime
#[utoipa::path(
    post,
    path = "/admin/v1/tokens/{name}/rotate",
    operation_id = "rotateToken",
    params(("name" = Name, Path)),
    request_body = Rotation,
    responses(
        (status = 200, description = "The token. Its text cannot be read again.", body = IssuedToken),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn rotate(
    State(admin): State<Admin>,
    Path(name): Path<TokenName>,
    Json(rotation): Json<Rotation>,
) -> Result<Sorted<IssuedToken>, Problem> {
    let overlap = duration(rotation.overlap)?.unwrap_or_default();
    let (stored, token) = admin.access.tokens.rotate(&name, overlap).await.map_err(problem)?;
    Ok(Sorted(IssuedToken { details: Token::new(&name, &stored), token }))
}

fn duration(member: Option<Input<DurationText>>) -> Result<Option<Duration>, Problem> {
    let member = member.map(Input::parse).transpose()?;
    Ok(member.map(|DurationText(duration)| duration))
}

/// List what operators have done, latest first
#[utoipa::path(
    get,
    path = "/admin/v1/audit",
    operation_id = "getAuditLog",
    params(AuditQuery),
    responses(
        (status = 200, description = "A page.", body = [AuditEntry]),
        (status = 400, response = Invalid),
    ),
)]
async fn audit(
    State(admin): State<Admin>,
    uri: Uri,
    Query(query): Query<AuditQuery>,
) -> Result<Response, Problem> {
    let until = query.until.map_or(Ok(Timestamp::MAX), Input::parse)?;
    let limit = paging::size(query.limit, DEFAULT_AUDIT_PAGE)?;
    let after = query.after.map(hex::decode).transpose().map_err(|_| invalid_cursor())?;
    let after = after.map(|bytes| Key::from_bytes(&bytes));

    let entries = admin.access.audit.read(until, after, limit).await.map_err(Problem::system)?;
    let next = entries.get(limit - 1).map(|last| hex::encode(last.key().as_bytes()));
    let entries: Vec<_> = entries.into_iter().map(AuditEntry::from).collect();
    Ok(paging::page(&uri, Sorted(entries), next))
}
