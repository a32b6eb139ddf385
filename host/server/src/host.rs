//! Putting a host together, and taking it down.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use scef_accounting::Accounting;
use scef_admin::{Admin, Roster, archive, console};
use scef_cluster::{Cluster, Membership, common_clock};
use scef_control::access::Audit;
use scef_control::decisions::DecisionLog;
use scef_control::{Modules, Registry, TrustedKeys};
use scef_diameter::node::{Endpoint, Listener, Node, Role};
use scef_engine::{Clock, Engine, Parts};
use scef_nu::Pfdf;
use scef_policy::Runtime;
use scef_sandbox::Sandboxes;
use scef_store::{ClusterContext, Key, Store, Table};
use scef_t8::{Api, Gate, HttpNotifier, Links, Sockets, token_route};
use scef_web::{Client, Server, observed};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::config::Config;
use crate::connectors::Connectors;
use crate::probes::Probes;
use crate::siblings::{self, Others};
use crate::signalling::{Inbound, Interworking, Outbound, Provisioner, pfdf};
use crate::storage::{Storage, follow_format};
use crate::{telemetry, token_file};

/// How long each stage of a shutdown waits for the work in hand.
const DRAIN: Duration = Duration::from_secs(15);

pub struct Listeners {
    pub t8: TcpListener,
    pub admin: TcpListener,
    pub diameter: Vec<Listener>,
}

impl Listeners {
    pub async fn bind(config: &Config) -> Result<Self> {
        let bind = |key: &str, address| {
            scef_web::listen(address).with_context(|| format!("{key}: cannot listen on {address}"))
        };
        let t8 = bind("t8.listen", config.t8.listen)?;
        let admin = bind("admin.listen", config.admin.listen)?;
        let mut diameter = Vec::new();
        for (transport, address) in config.diameter.listeners() {
            let listener = Listener::bind(transport, address).await;
            diameter.push(listener.with_context(|| {
                format!("diameter.listen: cannot listen on {address} for {transport}")
            })?);
        }
        Ok(Self { t8, admin, diameter })
    }
}

pub struct Host {
    pub engine: Engine,
    pub node: Node,
    pub t8: Server,
    pub admin: Server,
    probes: Probes,
    storage: Storage,
    registry: Arc<Registry>,
    accounting: Arc<Accounting>,
    membership: Option<Membership>,
    /// Ended when the host is dropped.
    chores: JoinSet<()>,
}

impl Host {
    pub async fn start(config: &Config, listeners: Listeners, clock: Clock) -> Result<Self> {
        telemetry::metrics::recorder();
        let storage = Storage::open(config).await?;
        let clock = match (clock, &storage.commons) {
            (Clock::Steady(..), Some(commons)) => common_clock(commons).await?,
            (clock, _) => clock,
        };
        let connectors = Connectors::new(config, &clock)?;
        let (store, file_token) =
            (storage.store.clone(), token_file::watch(&config.admin.token_file)?);
        archive::check_complete(&store).await?;
        let cluster = Cluster::new(clock.clone());
        let registry =
            Arc::new(registry(config, &storage, connectors.trusted_keys, &clock, &cluster).await?);

        let scheme = if config.t8.tls.is_some() { "https" } else { "http" };
        let root = config
            .t8
            .api_root
            .clone()
            .unwrap_or(format!("{scheme}://{}", listeners.t8.local_addr()?));
        let (links, sockets, callbacks) =
            (Links::new(&root), Sockets::new(cluster.clone()), connectors.callbacks);
        let notifier = HttpNotifier::new(
            callbacks.clone(),
            links.clone(),
            sockets.clone(),
            config.nidd.retries.timeout,
        );
        let (node, nu_secret) =
            (node(config, &store, &clock, &cluster).await?, pfdf::secret(&store).await?);
        let probes = Probes::new(node.clone(), store.clone(), clock.clone(), config.t8.stop_notice);
        let engine = Engine::new(Parts {
            live: true,
            settings: config.nidd.clone(),
            overload: config.overload,
            clock: clock.clone(),
            store: store.clone(),
            rulebook: registry.clone(),
            network: Arc::new(outbound(
                config,
                node.clone(),
                &clock,
                connectors.pfdf,
                &root,
                &nu_secret,
            )),
            notifier: Arc::new(notifier),
            siblings: Some(Arc::new(Others(cluster.clone(), store.clone()))),
        });
        engine.isolate_slow_policies().context("cannot start the threads for slow policies")?;

        let gate = Gate { registry: registry.clone(), issuer: connectors.t8_issuer.map(Arc::new) };
        let guard = callbacks.guard().clone();
        let sandboxes = Sandboxes::start(scef_sandbox::Parts {
            settings: config.sandbox.clone(),
            live: engine.clone(),
            gate: gate.clone(),
            store: store.clone(),
            cluster: cluster.clone(),
            root,
            client: connectors.sandbox_callbacks,
            sockets: sockets.clone(),
        })?;
        let (endpoint, t8) = if config.diameter.role == Role::IwkScef {
            let handler = Interworking { engine: engine.clone(), node: node.clone() };
            (Endpoint::new(node.clone(), handler), Router::new())
        } else {
            let routes = Api { engine: engine.clone(), gate, links: links.clone(), guard, sockets }
                .routes()
                .merge(token_route(registry.clone(), clock.clone(), config.t8.token_lifetime))
                .merge(pfdf::routes(engine.clone(), nu_secret))
                .merge(sandboxes.routes())
                .merge(console::routes("partner.html"));
            (Endpoint::new(node.clone(), Inbound(engine.clone())), routes)
        };

        let records = config
            .accounting
            .directory
            .clone()
            .unwrap_or_else(|| config.data_dir.join("accounting"));
        let accounting = Arc::new(Accounting::new(
            store.clone(),
            &storage.host_id,
            clock.clone(),
            records,
            config.accounting.clone(),
        ));
        let audit = Audit { store: store.clone(), kept_for: config.admin.keep_audit_for };
        let gate =
            Arc::new(scef_admin::Gate::new(file_token, connectors.admin_issuer, audit, clock));
        let roster = Roster {
            id: storage.host_id.clone(),
            cluster: cluster.clone(),
            registry: registry.clone(),
            node: node.clone(),
        };
        let admin = Admin {
            registry: registry.clone(),
            gate: gate.clone(),
            store: store.clone(),
            engine: engine.clone(),
            links,
            roster: roster.clone(),
            sandboxes,
            accounting: accounting.clone(),
            max_module_bytes: config.policy.max_module_bytes,
            oci_client: connectors.oci_client,
            metrics: telemetry::metrics::renderer(engine.clone(), store.clone(), node.clone()),
        };
        let admin = admin.routes().merge(console::routes("operator.html"));

        let mut chores = JoinSet::new();
        let mut membership = None;
        if let Some(ClusterContext { channel, .. }) = storage.commons.clone() {
            roster.serve();
            siblings::serve(&cluster, node.clone(), engine.clone());
            chores.spawn(registry.clone().follow());
            chores.spawn(follow_format(store.clone()));
            chores.spawn(gate.lend_token(storage.host_id.clone()).await?);
            membership = Some(cluster.join(channel, move || roster.node.connected_peers()).await?);
        }
        endpoint.start(listeners.diameter, connectors.diameter);
        chores.spawn(engine.clone().keep_time());
        chores.spawn(accounting.clone().keep_exporting(cluster));
        chores.spawn(registry.clone().withdraw_failed_canaries());
        chores.spawn(telemetry::metrics::keep_small());
        let serve = |listener, routes: Router, options: scef_web::ServerOptions| {
            Server::start_with(
                listener,
                observed(options.name, routes.merge(probes.routes())),
                options,
            )
        };
        let (t8, admin) = (
            serve(listeners.t8, t8, connectors.t8)?,
            serve(listeners.admin, admin, connectors.admin)?,
        );
        Ok(Self {
            t8,
            admin,
            engine,
            node,
            probes,
            storage,
            registry,
            accounting,
            membership,
            chores,
        })
    }

    /// Where it keeps its records.
    pub fn store(&self) -> &Store {
        &self.storage.store
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    /// Waits for what it does after answering: steps that are due, accounting and the decision log.
    pub async fn wait_until_idle(&self) -> Result<()> {
        self.engine.settle().await?;
        self.accounting.export().await?;
        self.registry.decisions.flush().await;
        Ok(())
    }

    /// Stops taking requests, finishes those in hand, and takes leave of the peers.
    pub async fn shut_down(self) {
        self.probes.give_notice().await;
        let servers = async { tokio::join!(self.t8.shut_down(), self.admin.shut_down()) };
        let _ = tokio::time::timeout(DRAIN, servers).await;
        let _ = tokio::time::timeout(DRAIN, self.engine.shut_down()).await;
        self.node.shut_down().await;
        // The peers' last requests may have started notifications.
        let _ = tokio::time::timeout(DRAIN, self.engine.shut_down()).await;
        if let Some(membership) = self.membership {
            membership.leave().await;
        }
        // What this misses is exported after the next start.
        let _ = tokio::time::timeout(DRAIN, self.accounting.close()).await;
        let _ = tokio::time::timeout(DRAIN, self.registry.decisions.flush()).await;
        drop(self.chores);
        self.storage.store.close().await;
    }
}

pub async fn registry(
    config: &Config,
    storage: &Storage,
    keys: TrustedKeys,
    clock: &Clock,
    cluster: &Cluster,
) -> Result<Registry> {
    let modules = Modules::new(Runtime::new(&config.policy)?, storage.module_store.clone(), keys);
    let decisions = DecisionLog::open(
        config.data_dir.join("decisions"),
        &storage.store,
        config.decisions.clone(),
    )?;
    let registry =
        Registry::open(storage.store.clone(), modules, decisions, clock.clone(), cluster.clone())
            .await;
    registry.context("cannot load the policies")
}

async fn node(config: &Config, store: &Store, clock: &Clock, cluster: &Cluster) -> Result<Node> {
    let mut settings = config.diameter.clone();
    if !store.is_shared() {
        return Ok(Node::new(settings, clock.now()));
    }
    // The HSS files CP sets under this name, so a host with another could not delete them.
    let first =
        store.get_or_insert(&Key::new(Table::Meta).text("scef-id"), settings.scef_id()).await?;
    if *settings.scef_id.get_or_insert_with(|| first.clone()) != first {
        tracing::warn!(%first, "diameter.scef_id is not the one that this cluster began with");
    }
    Ok(Node::with_cluster(
        settings,
        clock.now(),
        Some(Box::new(Others(cluster.clone(), store.clone()))),
    ))
}

fn outbound(
    config: &Config,
    node: Node,
    clock: &Clock,
    client: Client,
    root: &str,
    nu_secret: &str,
) -> Outbound {
    let root = config.pfdf.notification_root.as_deref().unwrap_or(root).trim_end_matches('/');
    let (notification_uri, timeout) =
        (format!("{root}{}/{nu_secret}", pfdf::PATH), config.pfdf.timeout);
    let pfdf = config.pfdf.url.clone().map(|url| Pfdf { client, url, notification_uri, timeout });
    Outbound {
        node,
        patterns: Provisioner::new(clock.clone()),
        pfdf,
        trigger: config.trigger.clone(),
        wait_time: config.nidd.wait_time,
    }
}
