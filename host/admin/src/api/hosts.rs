//! The cluster's hosts: their peers, their metrics, and the format of the store that they share.

use std::collections::BTreeSet;

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use scef_control::ControlError;
use scef_core::format::Format;
use scef_store::FORMAT;
use scef_web::Problem;
use scef_web::openapi::Invalid;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::error::{Conflict, problem};
use super::lists::List;
use super::response::Sorted;
use crate::cluster_status::{self, Status};
use crate::types::{Host, ListQuery, Peer, Serving, Upgraded};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(list_peers))
        .routes(routes!(list_hosts))
        .routes(routes!(upgrade))
        .routes(routes!(scrape))
}

/// List the Diameter peers
#[utoipa::path(
    get,
    path = "/admin/v1/peers",
    operation_id = "listPeers",
    params(ListQuery),
    responses(
        (status = 200, description = "The peers.", body = [Peer]),
        (status = 400, response = Invalid),
    ),
)]
async fn list_peers(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let peers = admin.cluster_status.node.cluster_peers().into_iter().map(|peer| Peer {
        host: peer.host.to_string(),
        realm: peer.realm.to_string(),
        role: peer.role.to_string(),
        connected: peer.connected,
    });
    list.of(peers.collect(), |peer| peer.host.clone(), |peer| peer).await
}

/// List this host, and then the cluster's other hosts that answer within a second
#[utoipa::path(
    get,
    path = "/admin/v1/hosts",
    operation_id = "listHosts",
    params(ListQuery),
    responses(
        (status = 200, description = "The hosts.", body = [Host]),
        (status = 400, response = Invalid),
    ),
)]
async fn list_hosts(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let statuses = admin.cluster_status.all().await;
    let store_format = admin.store.format().number();
    list.of(statuses, |status| status.id.clone(), move |status| describe(status, store_format))
        .await
}

fn describe(status: Status, store_format: u8) -> Host {
    let serving = |cluster_status::Serving { name, revision }| Serving { name, revision };
    Host {
        id: status.id,
        name: status.name,
        version: status.version,
        format: Some(status.format),
        store_format: Some(store_format),
        chain_version: status.chain_version,
        policies: status.policies.into_iter().map(serving).collect(),
        candidate: status.candidate.map(serving),
        partner_count: status.partner_count,
        links: status.links,
    }
}

/// Raise the store's format to this host's, after which older releases refuse the store
///
/// The answer is 409 while a host that is present reads only an older format, or does not answer.
#[utoipa::path(
    post,
    path = "/admin/v1/hosts/upgrade",
    operation_id = "upgradeStore",
    responses(
        (status = 200, description = "The store has this host's format. It may have had it already.", body = Upgraded),
        (status = 409, response = Conflict),
    ),
)]
async fn upgrade(State(admin): State<Admin>) -> Result<Sorted<Upgraded>, Problem> {
    let previous = admin.store.read_format().await.map_err(Problem::system)?;
    if previous < Format::LATEST {
        check_hosts(&admin).await.map_err(|reason| problem(ControlError::Conflict(reason)))?;
        admin.store.raise_format().await.map_err(Problem::system)?;
    }
    Ok(Sorted(Upgraded { previous_format: previous.number(), store_format: FORMAT }))
}

/// Checks that every host that is present has said that it reads this host's format.
async fn check_hosts(admin: &Admin) -> Result<(), String> {
    let other_hosts = || {
        let others = admin.cluster_status.cluster.others().into_iter();
        others.map(|(member, _)| member).collect::<BTreeSet<_>>()
    };
    let asked = other_hosts();
    let statuses = admin.cluster_status.all().await;
    statuses.iter().try_for_each(check_format)?;

    // The statuses include this host's own.
    if statuses.len() != asked.len() + 1 || other_hosts() != asked {
        return Err(format!(
            "a host has not said whether it reads format {FORMAT}; try again in a few seconds"
        ));
    }
    Ok(())
}

fn check_format(Status { id, name, format, .. }: &Status) -> Result<(), String> {
    if *format < FORMAT {
        return Err(format!(
            "host {name} ({id}) reads only up to format {format}; upgrade or stop it first"
        ));
    }
    Ok(())
}

/// Scrape this host's metrics
#[utoipa::path(
    get,
    path = "/metrics",
    operation_id = "getMetrics",
    responses((status = 200, description = "Prometheus's text format 0.0.4.", body = String)),
)]
async fn scrape(State(admin): State<Admin>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], (admin.metrics)())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_host_that_names_no_format_is_of_release_1_and_holds_the_upgrade_back() {
        let mut status = json!({
            "id": "1f", "name": "a.example", "version": "1.0.0", "chain_version": 1,
            "policies": [], "candidate": null, "partner_count": 0, "links": [],
        });
        let refusal = check_format(&serde_json::from_value(status.clone()).unwrap()).unwrap_err();
        assert!(refusal.starts_with("host a.example (1f) reads only up to format 1"), "{refusal}");

        status["format"] = FORMAT.into();
        assert_eq!(check_format(&serde_json::from_value(status).unwrap()), Ok(()));
    }
}
