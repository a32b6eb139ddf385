//! Assembling the engine, and joining its ports to their adapters.

use std::sync::Arc;

use anyhow::{Context, Result};
use scef_cluster::Cluster;
use scef_control::decisions::DecisionLog;
use scef_control::{Modules, Registry, TrustedKeys};
use scef_diameter::node::Node;
use scef_engine::{Clock, Engine, Parts};
use scef_nu::Pfdf;
use scef_policy::Runtime;
use scef_store::{Key, Store, Table};
use scef_t8::{HttpNotifier, Links, Sockets};
use scef_web::Client;

use crate::cluster::OtherHosts;
use crate::config::Config;
use crate::connectors::Clients;
use crate::signalling::{Outbound, Provisioner, pfdf};
use crate::storage::Storage;

/// The engine, and what it shares with the APIs that are served on top of it.
pub(super) struct Services {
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
        let nu_secret = pfdf::secret(&store).await?;
        let network = Outbound {
            node: node.clone(),
            patterns: Provisioner::new(clock.clone()),
            pfdf: pfdf_client(config, &clients.pfdf, &api_root, &nu_secret),
            trigger: config.trigger.clone(),
            wait_time: config.nidd.wait_time,
        };

        let engine = Engine::new(Parts {
            live: true,
            settings: config.nidd.clone(),
            overload: config.overload,
            clock: clock.clone(),
            store: store.clone(),
            rulebook: registry.clone(),
            network: Arc::new(network),
            notifier: Arc::new(notifier),
            siblings: Some(Arc::new(other_hosts)),
        });
        engine.isolate_slow_policies().context("cannot start the threads for slow policies")?;

        Ok(Self {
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

fn pfdf_client(config: &Config, client: &Client, api_root: &str, nu_secret: &str) -> Option<Pfdf> {
    let url = config.pfdf.url.clone()?;
    let root = config.pfdf.notification_root.as_deref().unwrap_or(api_root).trim_end_matches('/');
    let notification_uri = format!("{root}{}/{nu_secret}", pfdf::PATH);
    Some(Pfdf { client: client.clone(), url, notification_uri, timeout: config.pfdf.timeout })
}
