//! The cluster's hosts, and raising the format of the store that they share.

use std::collections::BTreeSet;

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use scef_control::ControlError;
use scef_core::format::Format;
use scef_store::FORMAT;
use scef_web::Problem;
use serde::Serialize;
use serde_json::json;

use super::lists::List;
use super::{Admin, problem};
use crate::roster::Status;

#[derive(Serialize)]
pub(super) struct Host {
    #[serde(flatten)]
    status: Status,
    store_format: u8,
}

pub(super) async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let statuses = admin.roster.all().await;
    let store_format = admin.store.format().number();
    let hosts = statuses.into_iter().map(|status| Host { status, store_format }).collect();
    list.of(hosts, |host| host.status.id.clone(), |host| json!(host)).await
}

#[derive(Serialize)]
pub(super) struct Upgraded {
    previous_format: u8,
    store_format: u8,
}

/// Raises the store's format to this host's, unless a host that is present might not read it.
pub(super) async fn upgrade(State(admin): State<Admin>) -> Result<Json<Upgraded>, Problem> {
    let previous = admin.store.read_format().await.map_err(Problem::system)?;
    if previous < Format::LATEST {
        check_hosts(&admin).await.map_err(|reason| problem(ControlError::Conflict(reason)))?;
        admin.store.raise_format().await.map_err(Problem::system)?;
    }
    Ok(Json(Upgraded { previous_format: previous.number(), store_format: FORMAT }))
}

async fn check_hosts(admin: &Admin) -> Result<(), String> {
    let members = || {
        let others = admin.roster.cluster.others().into_iter();
        others.map(|(member, _)| member).collect::<BTreeSet<_>>()
    };
    let asked = members();
    let statuses = admin.roster.all().await;
    statuses.iter().try_for_each(check_format)?;
    // The statuses include this host's own.
    if statuses.len() != asked.len() + 1 || members() != asked {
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
