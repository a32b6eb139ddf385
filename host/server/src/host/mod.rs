//! Starting a host, and shutting it down.

mod apis;
mod listeners;
mod networks;
mod services;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use scef_accounting::Accounting;
use scef_admin::archive;
use scef_cluster::{Membership, common_clock};
use scef_control::Registry;
use scef_diameter::node::Node;
use scef_engine::{Clock, Engine};
use scef_store::Store;
use scef_t8::Apis;
use scef_web::{RouteLabels, Server, ServerOptions, observed};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::apis::{AdminApis, AdminParts, PartnerApis};
pub use self::listeners::Listeners;
use self::services::Services;
pub use self::services::open_registry;
use crate::config::Config;
use crate::connectors::Connectors;
use crate::probes::Probes;
use crate::storage::{Storage, follow_format};
use crate::{cluster, telemetry, token_file};

/// How long each stage of a shutdown waits for work that is in progress.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(15);

/// A running host.
pub struct Host {
    /// The T8 APIs, which run on the engine.
    pub apis: Apis,
    /// The engine that serves live traffic.
    pub engine: Engine,
    /// The host's Diameter node.
    pub node: Node,
    /// The HTTP server for partners.
    pub t8: Server,
    /// The HTTP server for the operator.
    pub admin: Server,
    probes: Probes,
    storage: Storage,
    registry: Arc<Registry>,
    accounting: Arc<Accounting>,
    /// Present if the host is one of a cluster.
    membership: Option<Membership>,
    /// Background tasks, which are aborted when the host is dropped.
    tasks: JoinSet<()>,
}

impl Host {
    /// Opens the host's storage, assembles its parts, and starts serving on `listeners`.
    pub fn start(
        config: &Config,
        listeners: Listeners,
        clock: Clock,
    ) -> BoxFuture<'_, Result<Self>> {
        // An unboxed future is compiled again by each crate that awaits it, with all that it calls.
        Box::pin(Self::assemble(config, listeners, clock))
    }

    async fn assemble(config: &Config, listeners: Listeners, clock: Clock) -> Result<Self> {
        telemetry::metrics::recorder();

        // Open the store, and read the files that the configuration names.
        let storage = Storage::open(config).await?;
        let clock = match (clock, &storage.cluster) {
            (Clock::Steady(..), Some(context)) => common_clock(context).await?,
            (clock, _) => clock,
        };
        let connectors = Connectors::new(config, &clock)?;
        let file_token = token_file::watch(&config.admin.token_file)?;
        archive::check_complete(&storage.store).await?;

        // Assemble the engine, and the APIs on top of it.
        let api_root = listeners.api_root(config)?;
        let clients = &connectors.clients;
        let services =
            Services::start(config, &storage, clock, api_root, clients, connectors.trusted_keys)
                .await?;
        let accounting = Arc::new(accounting(config, &storage, &services.clock));
        let partner_apis = PartnerApis::start(config, &services, clients, connectors.t8_issuer)?;
        let admin_parts = AdminParts {
            host_id: storage.host_id.clone(),
            file_token,
            issuer: connectors.admin_issuer,
            sandboxes: partner_apis.sandboxes,
            accounting: accounting.clone(),
        };
        let admin_apis = AdminApis::new(config, &services, clients, admin_parts);
        let endpoint = networks::diameter_endpoint(config, &services.node, &services.apis);

        // Connect to the other hosts and the peers, and start the background work.
        let mut tasks = JoinSet::new();
        let membership = join_cluster(&storage, &services, &admin_apis, &mut tasks).await?;
        let Services { apis, engine, clock, store, cluster, registry, node, .. } = services;
        endpoint.start(listeners.diameter, connectors.diameter_tls);
        tasks.spawn(engine.clone().run_timers());
        tasks.spawn(accounting.clone().export_periodically(cluster));
        tasks.spawn(registry.clone().withdraw_failed_canaries());
        tasks.spawn(registry.clone().keep_up_tables());
        tasks.spawn(telemetry::metrics::run_upkeep());
        tasks.spawn(index_names(apis.clone()));

        // Take requests.
        let probes = Probes::new(node.clone(), store, clock, config.t8.stop_notice);
        let t8 = serve(
            listeners.t8,
            partner_apis.routes,
            partner_apis.labels,
            &probes,
            connectors.t8_server,
        )?;
        let admin = serve(
            listeners.admin,
            admin_apis.routes,
            RouteLabels::new(),
            &probes,
            connectors.admin_server,
        )?;
        Ok(Self {
            apis,
            engine,
            node,
            t8,
            admin,
            probes,
            storage,
            registry,
            accounting,
            membership,
            tasks,
        })
    }

    /// The store that holds the host's records.
    pub fn store(&self) -> &Store {
        &self.storage.store
    }

    /// The host's partners and policies.
    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    /// Waits for the work that follows an answer: transactions that are due, the accounting export
    /// and the decision log.
    pub async fn wait_until_idle(&self) -> Result<()> {
        self.engine.settle().await?;
        self.accounting.export().await?;
        self.registry.decisions.flush().await;
        Ok(())
    }

    /// Stops taking requests, finishes those in progress, and disconnects from the peers.
    pub fn shut_down(self) -> BoxFuture<'static, ()> {
        Box::pin(self.drain())
    }

    async fn drain(self) {
        self.probes.announce_shutdown().await;
        let servers = async { tokio::join!(self.t8.shut_down(), self.admin.shut_down()) };
        let _ = timeout(DRAIN_TIMEOUT, servers).await;
        let _ = timeout(DRAIN_TIMEOUT, self.engine.shut_down()).await;

        self.node.shut_down().await;
        // The peers' last requests may have started notifications.
        let _ = timeout(DRAIN_TIMEOUT, self.engine.shut_down()).await;
        if let Some(membership) = self.membership {
            membership.leave().await;
        }

        // Any records that this misses are exported after the next start.
        let _ = timeout(DRAIN_TIMEOUT, self.accounting.close()).await;
        let _ = timeout(DRAIN_TIMEOUT, self.registry.decisions.flush()).await;
        drop(self.tasks);
        self.storage.store.close().await;
    }
}

fn accounting(config: &Config, storage: &Storage, clock: &Clock) -> Accounting {
    let settings = config.accounting.clone();
    let directory =
        settings.directory.clone().unwrap_or_else(|| config.data_dir.join("accounting"));
    Accounting::new(storage.store.clone(), &storage.host_id, clock.clone(), directory, settings)
}

/// Indexes the names of the devices that an older release has stored, before anybody asks for one.
async fn index_names(apis: Apis) {
    if let Err(error) = apis.nidd.index_names().await {
        tracing::warn!(%error, "cannot index the devices' names; the next search for one will");
    }
}

/// Joins the other hosts that share the store. Returns `None` if the store is not shared.
async fn join_cluster(
    storage: &Storage,
    services: &Services,
    admin: &AdminApis,
    tasks: &mut JoinSet<()>,
) -> Result<Option<Membership>> {
    let Some(context) = &storage.cluster else { return Ok(None) };

    admin.cluster_status.serve();
    cluster::register_handlers(
        &services.cluster,
        services.node.clone(),
        services.apis.nidd.clone(),
    );
    tasks.spawn(services.registry.clone().follow());
    tasks.spawn(services.registry.clone().follow_tables());
    let apis = services.apis.clone();
    tasks.spawn(follow_format(services.store.clone()).then(|()| index_names(apis)));
    tasks.spawn(admin.access.clone().share_file_token(storage.host_id.clone()).await?);

    let node = services.node.clone();
    let membership =
        services.cluster.join(context.channel.clone(), move || node.connected_peers()).await?;
    Ok(Some(membership))
}

/// Starts an HTTP server that has the probes as well as `routes`.
fn serve(
    listener: TcpListener,
    routes: Router,
    labels: RouteLabels,
    probes: &Probes,
    options: ServerOptions,
) -> Result<Server> {
    let routes = observed(options.name, routes.merge(probes.routes()), labels);
    Ok(Server::start_with(listener, routes, options)?)
}
