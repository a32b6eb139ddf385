//! `/admin/v1/usage`.

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use http::Uri;
use scef_core::identity::UserId;
use scef_web::openapi::{DeviceName, Invalid, NotFound};
use scef_web::paging::{self, LARGEST_PAGE};
use scef_web::{Path, Problem, Query};
use serde::Serialize;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use crate::types::{DeviceTotal, Total, UsageQuery};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(list_partners))
        .routes(routes!(list_devices))
        .routes(routes!(read_device))
}

/// List each partner's totals, by name
#[utoipa::path(
    get,
    path = "/admin/v1/usage",
    operation_id = "listUsage",
    params(UsageQuery),
    responses(
        (status = 200, description = "A page.", body = [Total]),
        (status = 400, response = Invalid),
    ),
)]
async fn list_partners(
    State(admin): State<Admin>,
    uri: Uri,
    Query(query): Query<UsageQuery>,
) -> Result<Response, Problem> {
    page::<Total>(&admin, None, &uri, query).await
}

/// List the totals of a partner's devices, by name
#[utoipa::path(
    get,
    path = "/admin/v1/usage/{partner}",
    operation_id = "listDeviceUsage",
    params(
        ("partner" = String, Path, description = "At an IWK-SCEF it is a home realm."),
        UsageQuery,
    ),
    responses(
        (status = 200, description = "A page. It is empty for an unknown partner.", body = [DeviceTotal]),
        (status = 400, response = Invalid),
    ),
)]
async fn list_devices(
    State(admin): State<Admin>,
    Path(partner): Path<String>,
    uri: Uri,
    Query(query): Query<UsageQuery>,
) -> Result<Response, Problem> {
    page::<DeviceTotal>(&admin, Some(&partner), &uri, query).await
}

/// Show one device's totals
#[utoipa::path(
    get,
    path = "/admin/v1/usage/{partner}/{device}",
    operation_id = "getDeviceUsage",
    params(
        ("partner" = String, Path, description = "At an IWK-SCEF it is a home realm."),
        ("device" = DeviceName, Path, description = "At an IWK-SCEF it is an IMSI."),
    ),
    responses(
        (status = 200, description = "The totals.", body = DeviceTotal),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn read_device(
    State(admin): State<Admin>,
    Path((partner, device)): Path<(String, String)>,
) -> Result<Json<DeviceTotal>, Problem> {
    let device = device.parse::<UserId>().map_err(Problem::malformed)?;
    match admin.accounting.total(&partner, device.as_str()).await.map_err(Problem::system)? {
        Some(total) => Ok(Json(total.into())),
        None => Err(Problem::not_found(format!("nothing has been delivered for {device}"))),
    }
}

/// Answers with a page of a partner's devices or, without a partner, of the partners.
async fn page<T: From<scef_accounting::Total> + Serialize>(
    admin: &Admin,
    partner: Option<&str>,
    uri: &Uri,
    query: UsageQuery,
) -> Result<Response, Problem> {
    let limit = paging::size(query.limit, LARGEST_PAGE)?;
    let totals = admin.accounting.totals(partner, query.after.as_deref(), limit).await;
    let totals = totals.map_err(Problem::system)?;

    let next = totals.get(limit - 1).map(|last| last.name().to_owned());
    let totals: Vec<T> = totals.into_iter().map(T::from).collect();
    Ok(paging::page(uri, totals, next))
}
