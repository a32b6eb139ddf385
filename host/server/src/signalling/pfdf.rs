//! Where the PFDF sends its later reports.
//!
//! Nu has no credentials of its own, so the path ends in a secret, which only the PFDF is told.

use axum::Router;
use axum::extract::{FromRequest, Request};
use axum::routing::post;
use http::StatusCode;
use scef_engine::Engine;
use scef_store::{Key, Store, StoreError, Table};
use scef_web::body::Json;
use scef_web::{Path, Problem, request_id};
use serde_json::Value;
use subtle::ConstantTimeEq;

pub(crate) const PATH: &str = "/nuapplication/notification";

/// Made on the first start and then kept, since the PFDF remembers it.
pub(crate) async fn secret(store: &Store) -> Result<String, StoreError> {
    let key = Key::new(Table::Meta).text("nu-secret");
    store.get_or_insert(&key, &hex::encode(rand::random::<[u8; 16]>())).await
}

pub(crate) fn routes(engine: Engine, secret: String) -> Router {
    let take = async move |Path(given): Path<String>, request: Request| {
        if !bool::from(given.as_bytes().ct_eq(secret.as_bytes())) {
            return Err(Problem::unauthenticated(
                "this is not the address that the PFDF was given",
            ));
        }
        let Json(body) = Json::<Value>::from_request(request, &()).await?;
        let reports = scef_nu::wire::decode_reports(&body);
        if reports.is_empty() {
            return Err(Problem::missing(
                "notification-pfd-reports",
                "must hold at least one report",
            ));
        }
        engine.pfd_failures(&reports, request_id()).await.map_err(Problem::system)?;
        Ok(StatusCode::NO_CONTENT)
    };
    Router::new().route(&format!("{PATH}/{{secret}}"), post(take))
}
