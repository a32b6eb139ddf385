//! `/admin/v1/partners/{id}/notifications`. The answers are those that the partner itself gets.

use axum::extract::{FromRequestParts, State};
use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{StatusCode, Uri};
use scef_core::identity::PartnerId;
use scef_core::notification::NotificationName;
use scef_t8::undelivered::{PAGE_DESCRIPTION, RemovalResponses, ResendResponses, Undelivered};
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem, Query};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::error::unknown_partner;
use crate::types::{Notification, NotificationFilter, NotificationId, NotificationWithBody};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(list))
        .routes(routes!(read, delete))
        .routes(routes!(skip))
        .routes(routes!(resend))
}

fn undelivered(admin: &Admin, partner: PartnerId) -> Result<Undelivered, Problem> {
    admin.registry.partner(&partner).ok_or_else(|| unknown_partner(&partner))?;
    Ok(Undelivered { engine: admin.engine.clone(), links: admin.links.clone(), partner })
}

/// The notification that a path names.
struct Target {
    undelivered: Undelivered,
    name: NotificationName,
}

impl FromRequestParts<Admin> for Target {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, admin: &Admin) -> Result<Self, Problem> {
        let Path((partner, name)) =
            Path::<(PartnerId, String)>::from_request_parts(parts, admin).await?;
        let name = name.parse().map_err(|error| Problem::invalid("notification", error))?;
        Ok(Self { undelivered: undelivered(admin, partner)?, name })
    }
}

/// List a page of a partner's waiting and abandoned notifications
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/notifications",
    operation_id = "listNotifications",
    params(("id" = Name, Path, description = "The partner's `scsAsId`."), NotificationFilter),
    responses(
        (status = 200, description = PAGE_DESCRIPTION, body = [Notification]),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn list(
    State(admin): State<Admin>,
    Path(partner): Path<PartnerId>,
    uri: Uri,
    Query(filter): Query<NotificationFilter>,
) -> Result<Response, Problem> {
    undelivered(&admin, partner)?.list(&uri, filter).await
}

/// Fetch a notification with its body, which is audited
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/notifications/{notification}",
    operation_id = "getNotification",
    params(
        ("id" = Name, Path, description = "The partner's `scsAsId`."),
        ("notification" = NotificationId, Path),
    ),
    responses(
        (status = 200, description = "The notification.", body = NotificationWithBody),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn read(target: Target) -> Result<impl IntoResponse, Problem> {
    target.undelivered.read(target.name).await
}

/// Delete an abandoned notification, or the first of a queue
#[utoipa::path(
    delete,
    path = "/admin/v1/partners/{id}/notifications/{notification}",
    operation_id = "deleteNotification",
    params(
        ("id" = Name, Path, description = "The partner's `scsAsId`."),
        ("notification" = NotificationId, Path),
    ),
    responses(
        RemovalResponses,
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn delete(target: Target) -> Result<StatusCode, Problem> {
    target.undelivered.delete(target.name).await
}

/// Abandon the first of a queue, so that the next goes at once
#[utoipa::path(
    post,
    path = "/admin/v1/partners/{id}/notifications/{notification}/skip",
    operation_id = "skipNotification",
    params(
        ("id" = Name, Path, description = "The partner's `scsAsId`."),
        ("notification" = NotificationId, Path),
    ),
    responses(
        RemovalResponses,
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn skip(target: Target) -> Result<StatusCode, Problem> {
    target.undelivered.skip(target.name).await
}

/// Send an abandoned notification once more, or end the pause of one that waits
#[utoipa::path(
    post,
    path = "/admin/v1/partners/{id}/notifications/{notification}/resend",
    operation_id = "resendNotification",
    params(
        ("id" = Name, Path, description = "The partner's `scsAsId`."),
        ("notification" = NotificationId, Path),
    ),
    responses(
        ResendResponses,
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn resend(target: Target) -> Result<StatusCode, Problem> {
    target.undelivered.resend(target.name).await
}
