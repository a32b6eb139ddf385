//! What a host serves to partners, to Diameter peers and to the operator.

use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use scef_accounting::Accounting;
use scef_admin::{Admin, ClusterStatus, console};
use scef_control::access::{Audit, Issuer, TokenHash};
use scef_diameter::node::Role;
use scef_sandbox::Sandboxes;
use scef_t8::{Authenticator, Frontend, token_route};
use scef_tls::Watched;
use scef_web::RouteLabels;

use super::networks;
use super::services::Services;
use crate::config::Config;
use crate::connectors::Clients;
use crate::telemetry;

/// The APIs of the T8 listener.
pub(super) struct PartnerApis {
    pub routes: Router,
    pub labels: RouteLabels,
    pub sandboxes: Sandboxes,
}

impl PartnerApis {
    pub(super) fn start(
        config: &Config,
        services: &Services,
        clients: &Clients,
        issuer: Option<Issuer>,
    ) -> Result<Self> {
        let authenticator =
            Authenticator { registry: services.registry.clone(), issuer: issuer.map(Arc::new) };
        let sandboxes = Sandboxes::start(scef_sandbox::Parts {
            settings: config.sandbox.clone(),
            live: services.apis.clone(),
            authenticator: authenticator.clone(),
            store: services.store.clone(),
            cluster: services.cluster.clone(),
            root: services.api_root.clone(),
            client: clients.sandbox_callbacks.clone(),
            sockets: services.sockets.clone(),
        })?;
        if config.diameter.role == Role::IwkScef {
            // An IWK-SCEF has no partners.
            return Ok(Self { routes: Router::new(), labels: RouteLabels::new(), sandboxes });
        }

        let t8 = services.apis.routes(Frontend {
            authenticator,
            links: services.links.clone(),
            guard: clients.callbacks.guard().clone(),
            sockets: services.sockets.clone(),
        });
        let routes = t8
            .router
            .merge(token_route(
                services.registry.clone(),
                services.clock.clone(),
                config.t8.token_lifetime,
            ))
            .merge(networks::nu_routes(&services.apis, &services.nu_secret))
            .merge(sandboxes.routes(&t8.prefixes))
            .merge(console::routes("partner.html"));
        Ok(Self { routes, labels: t8.labels, sandboxes })
    }
}

/// What the admin API needs besides the host's [`Services`].
pub(super) struct AdminParts {
    pub host_id: String,
    pub file_token: Watched<TokenHash>,
    pub issuer: Option<Issuer>,
    pub sandboxes: Sandboxes,
    pub accounting: Arc<Accounting>,
}

/// The APIs of the admin listener.
pub(super) struct AdminApis {
    pub routes: Router,
    pub access: Arc<scef_admin::AccessControl>,
    pub cluster_status: ClusterStatus,
}

impl AdminApis {
    pub(super) fn new(
        config: &Config,
        services: &Services,
        clients: &Clients,
        parts: AdminParts,
    ) -> Self {
        let Services { engine, clock, store, cluster, registry, node, links, .. } = services;
        let audit = Audit { store: store.clone(), kept_for: config.admin.keep_audit_for };
        let access = Arc::new(scef_admin::AccessControl::new(
            parts.file_token,
            parts.issuer,
            audit,
            clock.clone(),
        ));
        let cluster_status = ClusterStatus {
            id: parts.host_id,
            cluster: cluster.clone(),
            registry: registry.clone(),
            node: node.clone(),
        };

        let admin = Admin {
            registry: registry.clone(),
            access: access.clone(),
            store: store.clone(),
            apis: services.apis.clone(),
            engine: engine.clone(),
            links: links.clone(),
            cluster_status: cluster_status.clone(),
            sandboxes: parts.sandboxes,
            accounting: parts.accounting,
            max_module_bytes: config.policy.max_module_bytes,
            callback_guard: clients.callbacks.guard().clone(),
            oci_client: clients.oci.clone(),
            metrics: telemetry::metrics::renderer(engine.clone(), store.clone(), node.clone()),
        };
        let routes = admin.routes().merge(console::routes("operator.html"));
        Self { routes, access, cluster_status }
    }
}
