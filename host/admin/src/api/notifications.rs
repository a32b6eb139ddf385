//! `/admin/v1/partners/{id}/notifications`.

use axum::extract::{FromRequestParts, State};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use http::request::Parts;
use http::{StatusCode, Uri};
use scef_core::identity::PartnerId;
use scef_core::notification::NotificationName;
use scef_t8::undelivered::{Filter, Undelivered};
use scef_web::{Path, Problem, Query};
use serde_json::Value;

use super::{Admin, partners};

pub(super) fn routes() -> Router<Admin> {
    Router::new()
        .route("/admin/v1/partners/{id}/notifications", get(list))
        .route("/admin/v1/partners/{id}/notifications/{notification}", get(read).delete(delete))
        .route("/admin/v1/partners/{id}/notifications/{notification}/skip", post(skip))
        .route("/admin/v1/partners/{id}/notifications/{notification}/resend", post(resend))
}

fn undelivered(admin: &Admin, partner: PartnerId) -> Result<Undelivered, Problem> {
    admin.registry.partner(&partner).ok_or_else(|| partners::unknown(&partner))?;
    Ok(Undelivered { engine: admin.engine.clone(), links: admin.links.clone(), partner })
}

/// The notification that a path names.
struct Named(Undelivered, NotificationName);

impl FromRequestParts<Admin> for Named {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, admin: &Admin) -> Result<Self, Problem> {
        let Path((partner, name)) =
            Path::<(PartnerId, String)>::from_request_parts(parts, admin).await?;
        let name = name.parse().map_err(|error| Problem::invalid("notification", error))?;
        Ok(Self(undelivered(admin, partner)?, name))
    }
}

async fn list(
    State(admin): State<Admin>,
    Path(partner): Path<PartnerId>,
    uri: Uri,
    Query(filter): Query<Filter>,
) -> Result<Response, Problem> {
    undelivered(&admin, partner)?.list(&uri, filter).await
}

async fn read(Named(undelivered, name): Named) -> Result<Json<Value>, Problem> {
    undelivered.read(name).await
}

async fn delete(Named(undelivered, name): Named) -> Result<StatusCode, Problem> {
    undelivered.delete(name).await
}

async fn skip(Named(undelivered, name): Named) -> Result<StatusCode, Problem> {
    undelivered.skip(name).await
}

async fn resend(Named(undelivered, name): Named) -> Result<StatusCode, Problem> {
    undelivered.resend(name).await
}
