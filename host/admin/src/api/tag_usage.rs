//! `/admin/v1/tag-usage`.

use axum::extract::State;
use axum::response::Response;
use http::Uri;
use scef_t8::tag_usage::{self, NOT_COUNTED, TAG_PAGE, TagQuery, TagTotal};
use scef_web::openapi::Invalid;
use scef_web::{Path, Problem, Query};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(list_all)).routes(routes!(list_partner))
}

/// List every partner's usage by tag, for a day, a month or a range
#[utoipa::path(
    get,
    path = "/admin/v1/tag-usage",
    operation_id = "listTagUsage",
    params(TagQuery),
    responses(
        (status = 200, description = TAG_PAGE, body = [TagTotal]),
        (status = 400, response = Invalid),
        (status = 409, description = NOT_COUNTED),
    ),
)]
async fn list_all(
    State(admin): State<Admin>,
    uri: Uri,
    Query(query): Query<TagQuery>,
) -> Result<Response, Problem> {
    page(&admin, None, &uri, query).await
}

/// List one partner's usage by tag, for a day, a month or a range
#[utoipa::path(
    get,
    path = "/admin/v1/tag-usage/{partner}",
    operation_id = "listPartnerTagUsage",
    params(("partner" = String, Path, description = "At an IWK-SCEF it is a home realm."), TagQuery),
    responses(
        (status = 200, description = TAG_PAGE, body = [TagTotal]),
        (status = 400, response = Invalid),
        (status = 409, description = NOT_COUNTED),
    ),
)]
async fn list_partner(
    State(admin): State<Admin>,
    Path(partner): Path<String>,
    uri: Uri,
    Query(query): Query<TagQuery>,
) -> Result<Response, Problem> {
    page(&admin, Some(&partner), &uri, query).await
}

/// Exports the records first, so that the totals have every delivery so far.
async fn page(
    admin: &Admin,
    partner: Option<&str>,
    uri: &Uri,
    query: TagQuery,
) -> Result<Response, Problem> {
    admin.accounting.export().await.map_err(Problem::system)?;
    tag_usage::page(&admin.engine, partner, uri, query).await
}
