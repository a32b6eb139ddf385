//! The operator's API, which `docs/operator.md` describes.

pub(crate) mod access;
mod apply;
mod decisions;
mod devices;
mod edit;
mod hosts;
mod lists;
mod modules;
mod notifications;
mod partners;
mod policies;
mod rollouts;
mod tokens;
mod usage;

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use futures_util::TryStreamExt;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use scef_accounting::Accounting;
use scef_control::{ControlError, Registry};
use scef_engine::Engine;
use scef_store::{Store, StoreError};
use scef_web::{Problem, paging};
use serde_json::json;

use self::access::AccessControl;
use self::lists::List;
use crate::archive;
use crate::roster::Roster;

/// Renders the host's metrics in Prometheus's text format.
pub type RenderMetrics = Arc<dyn Fn() -> String + Send + Sync>;

#[derive(Clone)]
pub struct Admin {
    pub registry: Arc<Registry>,
    pub access: Arc<AccessControl>,
    pub store: Store,
    pub engine: Engine,
    /// The T8 APIs, which run on that engine.
    pub apis: scef_t8::Apis,
    pub links: scef_t8::Links,
    pub roster: Roster,
    pub sandboxes: scef_sandbox::Sandboxes,
    pub accounting: Arc<Accounting>,
    pub max_module_bytes: usize,
    pub oci_client: scef_web::Client,
    pub metrics: RenderMetrics,
}

impl Admin {
    pub fn routes(self) -> Router {
        Router::new()
            .route("/admin/v1/partners", get(partners::list))
            .route(
                "/admin/v1/partners/{id}",
                get(partners::read).put(partners::put).delete(partners::delete),
            )
            .route("/admin/v1/partners/{id}/devices", get(devices::list))
            .merge(notifications::routes())
            .route("/admin/v1/rollouts", get(rollouts::list))
            .route("/admin/v1/modules", get(modules::list).post(modules::upload))
            .route("/admin/v1/modules/pull", post(modules::pull))
            .route("/admin/v1/policies", get(policies::list))
            .route(
                "/admin/v1/policies/{name}",
                get(policies::read).put(policies::put).delete(policies::delete),
            )
            .route("/admin/v1/policies/{name}/revisions", get(policies::revisions))
            .route("/admin/v1/policies/{name}/history", get(policies::history))
            .route(
                "/admin/v1/policies/{name}/rollout",
                get(rollouts::read).put(rollouts::put).delete(rollouts::withdraw),
            )
            .route("/admin/v1/policies/{name}/promote", post(rollouts::promote))
            .route("/admin/v1/policies/{name}/rollback", post(policies::roll_back))
            .route("/admin/v1/decisions", get(decisions::search))
            .route("/admin/v1/decisions/{id}", get(decisions::explain))
            .route("/admin/v1/replay", post(decisions::replay))
            .route("/admin/v1/apply", post(apply::apply))
            .route("/admin/v1/usage", get(usage::partners))
            .route("/admin/v1/usage/{partner}", get(usage::devices))
            .route("/admin/v1/usage/{partner}/{device}", get(usage::device))
            .route("/admin/v1/peers", get(peers))
            .route("/admin/v1/hosts", get(hosts::list))
            .route("/admin/v1/hosts/upgrade", post(hosts::upgrade))
            .route("/admin/v1/me", get(tokens::me))
            .route("/admin/v1/tokens", get(tokens::list).post(tokens::create))
            .route("/admin/v1/tokens/{name}", delete(tokens::revoke))
            .route("/admin/v1/tokens/{name}/rotate", post(tokens::rotate))
            .route("/admin/v1/audit", get(tokens::audit))
            .route("/admin/v1/backup", get(backup))
            .route("/metrics", get(metrics))
            .route_layer(from_fn_with_state(self.access.clone(), access::guard))
            .route_layer(map_response(access::forbid_caching))
            .with_state(self)
    }
}

async fn peers(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    list.of(admin.roster.node.cluster_peers(), |peer| peer.host.to_string(), |peer| {
        json!({"host": peer.host, "realm": peer.realm, "role": peer.role.to_string(), "connected": peer.connected})
    })
    .await
}

async fn backup(State(admin): State<Admin>) -> Result<impl IntoResponse, Problem> {
    let archive = archive::export(&admin.store, admin.registry.modules.store.clone()).await;
    let archive = archive.map_err(|error| problem(error.into()))?;
    let archive = archive.inspect_err(|error| tracing::error!(%error, "a backup failed"));
    Ok(([(CONTENT_TYPE, "application/jsonl")], Body::from_stream(archive)))
}

async fn metrics(State(admin): State<Admin>) -> impl IntoResponse {
    let text = (admin.metrics)();
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

fn problem(error: ControlError) -> Problem {
    match &error {
        ControlError::Invalid { field, reason } => Problem::invalid(field, reason),
        ControlError::NotFound(_) => Problem::not_found(error),
        ControlError::Conflict(_) | ControlError::Store(StoreError::Busy) => {
            Problem::new(StatusCode::CONFLICT, "CONFLICT", error)
        }
        ControlError::Module(scef_policy::ModuleError::Compiler(_)) => Problem::system(error),
        ControlError::Untrusted(_) => {
            Problem::new(StatusCode::FORBIDDEN, "MODULE_UNTRUSTED", error)
        }
        ControlError::Module(_) => Problem::new(StatusCode::BAD_REQUEST, "MODULE_REFUSED", error),
        ControlError::Rejected { rejection, .. } => {
            let mut problem = Problem::invalid(&rejection.path, &rejection.message);
            (problem.cause, problem.detail) = ("REJECTED_BY_POLICY", error.to_string());
            problem
        }
        ControlError::Busy | ControlError::Store(_) | ControlError::Internal(_) => {
            Problem::system(error)
        }
    }
}

/// The status of a PUT.
fn put_status(existed: bool) -> StatusCode {
    if existed { StatusCode::OK } else { StatusCode::CREATED }
}
