//! The admin API's routes, which `docs/operator.md` describes.
//!
//! Each module serves one kind of resource. A handler's `#[utoipa::path]` both routes it and
//! describes it in `docs/api/admin.yaml`, with its doc comment as the summary. The role that a
//! route needs is set in `access`.

pub(crate) mod access;
mod alerts;
mod apply;
mod backup;
mod balances;
mod decisions;
mod definition;
mod devices;
mod edit;
mod error;
mod hosts;
mod lists;
mod modules;
mod notifications;
#[cfg(test)]
mod openapi;
mod partners;
mod policies;
mod response;
mod rollouts;
mod tables;
mod tag_usage;
mod tokens;
mod usage;
mod warnings;

use std::sync::Arc;

use axum::Router;
use axum::middleware::{from_fn_with_state, map_response};
use scef_accounting::Accounting;
use scef_control::Registry;
use scef_engine::Engine;
use scef_store::Store;
use utoipa_axum::router::OpenApiRouter;

use self::access::AccessControl;
use crate::cluster_status::ClusterStatus;

/// Renders the host's metrics in Prometheus's text format.
pub type RenderMetrics = Arc<dyn Fn() -> String + Send + Sync>;

/// The parts of a host that the admin API reads and changes.
#[derive(Clone)]
pub struct Admin {
    /// Partners, modules, policies and the decision log.
    pub registry: Arc<Registry>,
    /// Checks tokens and roles, and keeps the audit log.
    pub access: Arc<AccessControl>,
    /// The store, for backups and format upgrades.
    pub store: Store,
    /// The engine, for its clock and for notifications.
    pub engine: Engine,
    /// The T8 APIs, which run on that engine.
    pub apis: scef_t8::Apis,
    /// Makes the URLs of partners' T8 resources.
    pub links: scef_t8::Links,
    /// The cluster's hosts.
    pub cluster_status: ClusterStatus,
    /// Partners' sandboxes, which are removed with their partners.
    pub sandboxes: scef_sandbox::Sandboxes,
    /// The totals of delivered traffic.
    pub accounting: Arc<Accounting>,
    /// The size of the largest module that may be uploaded or pulled.
    pub max_module_bytes: usize,
    /// Says which addresses partners may be notified at.
    pub callback_guard: scef_web::Guard,
    /// The client that pulls modules from OCI registries.
    pub oci_client: scef_web::Client,
    /// Renders the body of `/metrics`.
    pub metrics: RenderMetrics,
}

impl Admin {
    /// Returns the API's routes, each behind the access control.
    pub fn routes(self) -> Router {
        Router::from(described_routes())
            .route_layer(from_fn_with_state(self.access.clone(), access::authorize))
            .route_layer(map_response(access::forbid_caching))
            .with_state(self)
    }
}

/// All routes, together with their OpenAPI description.
fn described_routes() -> OpenApiRouter<Admin> {
    let resources = [
        partners::routes,
        devices::routes,
        balances::routes,
        notifications::routes,
        modules::routes,
        policies::routes,
        rollouts::routes,
        tables::routes,
        decisions::routes,
        apply::routes,
        usage::routes,
        tag_usage::routes,
        tokens::routes,
        backup::routes,
        hosts::routes,
    ];
    resources.into_iter().fold(OpenApiRouter::default(), |all, routes| all.merge(routes()))
}
