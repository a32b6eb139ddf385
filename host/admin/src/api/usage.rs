//! `/admin/v1/usage`.

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use http::Uri;
use scef_accounting::Total;
use scef_core::identity::UserId;
use scef_web::{Path, Problem, Query};
use serde::Deserialize;

use super::Admin;
use super::paging::{self, LARGEST_PAGE};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Paging {
    after: Option<String>,
    limit: Option<usize>,
}

async fn page(
    admin: &Admin,
    partner: Option<&str>,
    uri: &Uri,
    Paging { after, limit }: Paging,
) -> Result<Response, Problem> {
    let limit = paging::size(limit, LARGEST_PAGE)?;
    let totals =
        admin.accounting.totals(partner, after.as_deref(), limit).await.map_err(Problem::system)?;
    Ok(paging::page(uri, &totals, totals.get(limit - 1).map(|last| last.name().to_owned())))
}

pub(super) async fn partners(
    State(admin): State<Admin>,
    uri: Uri,
    Query(paging): Query<Paging>,
) -> Result<Response, Problem> {
    page(&admin, None, &uri, paging).await
}

pub(super) async fn devices(
    State(admin): State<Admin>,
    Path(partner): Path<String>,
    uri: Uri,
    Query(paging): Query<Paging>,
) -> Result<Response, Problem> {
    page(&admin, Some(&partner), &uri, paging).await
}

pub(super) async fn device(
    State(admin): State<Admin>,
    Path((partner, device)): Path<(String, String)>,
) -> Result<Json<Total>, Problem> {
    let device = device.parse::<UserId>().map_err(Problem::malformed)?;
    let total = admin.accounting.total(&partner, device.as_str()).await.map_err(Problem::system)?;
    total
        .map(Json)
        .ok_or_else(|| Problem::not_found(format!("nothing has been delivered for {device}")))
}
