//! `/admin/v1/backup`.

use axum::body::Body;
use axum::extract::State;
use axum::response::IntoResponse;
use futures_util::TryStreamExt;
use http::header::CONTENT_TYPE;
use scef_web::Problem;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::error::problem;
use crate::archive;
use crate::types::schema::ArchiveLine;

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(back_up))
}

/// Stream an archive of the store and the modules, for `scef import`
#[utoipa::path(
    get,
    path = "/admin/v1/backup",
    operation_id = "backUp",
    responses((
        status = 200,
        description = "JSON Lines. The schema is that of each line. An archive with no `end` line was cut short.",
        content_type = "application/jsonl",
        body = ArchiveLine,
    )),
)]
async fn back_up(State(admin): State<Admin>) -> Result<impl IntoResponse, Problem> {
    let archive = archive::export(&admin.store, admin.registry.modules.store.clone()).await;
    let archive = archive.map_err(|error| problem(error.into()))?;
    let archive = archive.inspect_err(|error| tracing::error!(%error, "a backup failed"));
    Ok(([(CONTENT_TYPE, "application/jsonl")], Body::from_stream(archive)))
}
