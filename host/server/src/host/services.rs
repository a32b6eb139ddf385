//! Assembling the engine and the APIs.

use std::sync::Arc;

use anyhow::{Context, Result};
use scef_cluster::Cluster;
use scef_control::decisions::DecisionLog;
use scef_control::{Modules, Registry, TrustedKeys};
use scef_diameter::node::Node;
use scef_engine::{Clock, Engine, Parts};
use scef_policy::Runtime;
use scef_store::{Key, Store, Table};
use scef_t8::{Apis, HttpNotifier, Links, Sockets};

use super::networks::{self, Transports};
use crate::cluster::OtherHosts;
use crate::config::Config;
use crate::connectors::Clients;
use crate::storage::Storage;

/// The engine, and what it shares with the APIs that are served on top of it.
pub(super) struct Services {
    pub apis: Apis,
    pub engine: Engine,
    pub clock: Clock,
    pub store: Store,
    pub cluster: Cluster,
    pub registry: Arc<Registry>,
    pub node: Node,
    pub api_root: String,
    pub links: Links,
    /// The partners' WebSockets, which carry notifications.
    pub sockets: Sockets,
    /// The part of the notification URL that only the PFDF is told.
    pub nu_secret: String,
}

impl Services {
    pub(super) async fn start(
        config: &Config,
        storage: &Storage,
        clock: Clock,
        api_root: String,
        clients: &Clients,
        trusted_keys: TrustedKeys,
    ) -> Result<Self> {
        let store = storage.store.clone();
        let cluster = Cluster::new(clock.clone());
        let registry = open_registry(config, storage, trusted_keys, &clock, &cluster).await?;
        let registry = Arc::new(registry);

        let links = Links::new(&api_root);
        let sockets = Sockets::new(cluster.clone());
        let notifier = HttpNotifier::new(
            clients.callbacks.clone(),
            links.clone(),
            sockets.clone(),
            config.nidd.retries.timeout,
        );

        let other_hosts = OtherHosts { cluster: cluster.clone(), store: store.clone() };
        let node = diameter_node(config, &store, &clock, other_hosts.clone()).await?;
        let nu_secret = networks::nu_secret(&store).await?;

        let engine = Engine::new(Parts {
            live: true,
            settings: config.nidd.clone(),
            overload: config.overload,
            clock: clock.clone(),
            store: store.clone(),
            rule_source: registry.clone(),
            notifier: Arc::new(notifier),
        });
        engine.isolate_slow_policies().context("cannot start the threads for slow policies")?;

        let transports = Transports {
            node: &node,
            pfdf_client: &clients.pfdf,
            other_hosts,
            api_root: &api_root,
            nu_secret: &nu_secret,
        };
        let apis = Apis::new(engine.clone(), networks::outbound(config, &clock, transports));

        Ok(Self {
            apis,
            engine,
            clock,
            store,
            cluster,
            registry,
            node,
            api_root,
            links,
            sockets,
            nu_secret,
        })
    }
}

/// Loads the partners and policies from the store, and opens the decision log.
pub async fn open_registry(
    config: &Config,
    storage: &Storage,
    trusted_keys: TrustedKeys,
    clock: &Clock,
    cluster: &Cluster,
) -> Result<Registry> {
    let runtime = Runtime::new(&config.policy)?;
    let modules = Modules::new(runtime, storage.module_store.clone(), trusted_keys);
    let log_directory = config.data_dir.join("decisions");
    let decisions = DecisionLog::open(log_directory, &storage.store, config.decisions.clone())?;
    Registry::open(storage.store.clone(), modules, decisions, clock.clone(), cluster.clone())
        .await
        .context("cannot load the policies")
}

async fn diameter_node(
    config: &Config,
    store: &Store,
    clock: &Clock,
    other_hosts: OtherHosts,
) -> Result<Node> {
    let mut settings = config.diameter.clone();
    if !store.is_shared() {
        return Ok(Node::new(settings, clock.now()));
    }

    // The HSS files CP sets under the SCEF-ID, so a host with another id could not delete them.
    let key = Key::new(Table::Meta).text("scef-id");
    let first = store.get_or_insert(&key, settings.scef_id()).await?;
    let own = settings.scef_id.get_or_insert_with(|| first.clone());
    if *own != first {
        tracing::warn!(%first, "diameter.scef_id is not the one that this cluster began with");
    }
    Ok(Node::with_cluster(settings, clock.now(), Some(Box::new(other_hosts))))
}
