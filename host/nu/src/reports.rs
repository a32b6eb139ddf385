//! Where the PFDF sends its later reports.
//!
//! Nu has no credentials of its own, so the path ends in a secret, which only the PFDF is told.

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequest, Request};
use axum::routing::post;
use http::StatusCode;
use scef_core::pfd::network::PfdHandler;
use scef_web::body::Json;
use scef_web::{Path, Problem, request_id};
use serde_json::Value;
use subtle::ConstantTimeEq;

use crate::wire;

const PATH: &str = "/nuapplication/notification";

/// The address that the PFDF is to report to, on a host that it reaches at `root`.
pub fn uri(root: &str, secret: &str) -> String {
    format!("{}{PATH}/{secret}", root.trim_end_matches('/'))
}

/// The route at that address, which passes the reports to `handler`.
pub fn routes(handler: Arc<dyn PfdHandler>, secret: String) -> Router {
    let take = async move |Path(given): Path<String>, request: Request| {
        if !bool::from(given.as_bytes().ct_eq(secret.as_bytes())) {
            return Err(Problem::unauthenticated(
                "this is not the address that the PFDF was given",
            ));
        }
        let Json(body) = Json::<Value>::from_request(request, &()).await?;
        let reports = wire::decode_reports(&body);
        if reports.is_empty() {
            return Err(Problem::missing(
                "notification-pfd-reports",
                "must hold at least one report",
            ));
        }
        handler.deployment_failed(reports, request_id()).await.map_err(Problem::system)?;
        Ok(StatusCode::NO_CONTENT)
    };
    Router::new().route(&format!("{PATH}/{{secret}}"), post(take))
}
