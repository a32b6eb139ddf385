//! Joins each API's network ports to the protocols that carry them.

use std::sync::Arc;

use axum::Router;
use scef_core::pfd::network::{NoPfdf, PfdNetwork};
use scef_diameter::adapters::Commands;
use scef_diameter::adapters::cp::{CpClient, CpCommands, OtherReports};
use scef_diameter::adapters::interworking::InterworkingCommands;
use scef_diameter::adapters::nidd::{NiddClient, NiddCommands};
use scef_diameter::node::{Endpoint, Node, Role};
use scef_engine::Clock;
use scef_nu::Pfdf;
use scef_store::{Key, Store, StoreError, Table};
use scef_t8::{Apis, Networks};
use scef_web::Client;

use crate::cluster::OtherHosts;
use crate::config::Config;

/// What the APIs' requests to the network go through.
pub(super) struct Transports<'a> {
    pub node: &'a Node,
    pub pfdf_client: &'a Client,
    pub other_hosts: OtherHosts,
    pub api_root: &'a str,
    pub nu_secret: &'a str,
}

/// Each API's way to the network.
pub(super) fn outbound(config: &Config, clock: &Clock, transports: Transports<'_>) -> Networks {
    let nidd = NiddClient {
        node: transports.node.clone(),
        trigger_from: config.trigger.from.clone(),
        trigger_port: config.trigger.port,
        wait_time: config.nidd.wait_time,
    };
    let clock = clock.clone();
    let cp =
        CpClient::new(transports.node.clone(), config.trigger.from.clone(), move || clock.now());
    Networks {
        nidd: Arc::new(nidd),
        pfd: pfdf(config, &transports),
        cp: Arc::new(cp),
        other_hosts: Some(Arc::new(transports.other_hosts)),
    }
}

fn pfdf(config: &Config, transports: &Transports<'_>) -> Arc<dyn PfdNetwork> {
    let Some(url) = config.pfdf.url.clone() else { return Arc::new(NoPfdf) };
    let root = config.pfdf.notification_root.as_deref().unwrap_or(transports.api_root);
    Arc::new(Pfdf {
        client: transports.pfdf_client.clone(),
        url,
        notification_uri: scef_nu::reports::uri(root, transports.nu_secret),
        timeout: config.pfdf.timeout,
    })
}

/// Passes Diameter peers' requests to the APIs that the host's role calls for.
pub(super) fn diameter_endpoint(config: &Config, node: &Node, apis: &Apis) -> Endpoint {
    let commands: Vec<Box<dyn Commands>> = if config.diameter.role == Role::IwkScef {
        let handler = Arc::new(apis.nidd.clone());
        vec![Box::new(InterworkingCommands::new(handler, node.clone(), config.nidd.wait_time))]
    } else {
        vec![
            Box::new(NiddCommands { handler: Box::new(apis.nidd.clone()) }),
            Box::new(CpCommands { handler: Box::new(apis.cp.clone()) }),
            Box::new(OtherReports),
        ]
    };
    Endpoint::new(node.clone(), commands)
}

/// Passes the PFDF's reports to the PFD API.
pub(super) fn nu_routes(apis: &Apis, nu_secret: &str) -> Router {
    scef_nu::reports::routes(Arc::new(apis.pfd.clone()), nu_secret.to_owned())
}

/// The part of the reports' address that only the PFDF is told. It is made at the first start and
/// then kept, since the PFDF remembers it.
pub(super) async fn nu_secret(store: &Store) -> Result<String, StoreError> {
    let key = Key::new(Table::Meta).text("nu-secret");
    store.get_or_insert(&key, &hex::encode(rand::random::<[u8; 16]>())).await
}
