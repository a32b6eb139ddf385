//! `/admin/v1/partners/{id}/devices`.

use axum::extract::State;
use axum::response::Response;
use http::Uri;
use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_engine::Page;
use scef_policy::threads;
use scef_sandbox::types::Device;
use scef_t8::nidd::{DeviceStatus, Nidd};
use scef_web::body::joined;
use scef_web::{Path, Problem, Query};
use serde::Deserialize;
use serde_json::json;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::{Admin, paging};

/// Surveys that may run at once. The instance pool has room for them.
static SURVEYS: Semaphore = Semaphore::const_new(2);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Search {
    name: Option<String>,
    after: Option<String>,
}

/// Devices are stored by IMSI, so finding one by name reads the partner's configurations until then.
pub(super) async fn list(
    State(Admin { apis, engine, registry, .. }): State<Admin>,
    Path(id): Path<PartnerId>,
    uri: Uri,
    Query(Search { name, after }): Query<Search>,
) -> Result<Response, Problem> {
    registry.partner(&id).ok_or_else(|| super::partners::unknown(&id))?;
    let name = name
        .map(|name| name.parse::<UserId>().map_err(|error| Problem::invalid("name", error)))
        .transpose()?;
    let show = |it: &DeviceStatus| {
        let network = json!({"imsi": it.device.imsi, "node": it.device.bearer().map(|bearer| &bearer.node.host)});
        joined(json!(Device::new(it, engine.clock().now())), network)
    };
    let mut after = after
        .map(|id| id.parse().map_err(|_| Problem::invalid("after", "must come from a Link header")))
        .transpose()?;
    loop {
        let (found, next) = survey(apis.nidd.clone(), id.clone(), name.clone(), after).await?;
        if !found.is_empty() || next.is_none() {
            return Ok(paging::page(
                &uri,
                Vec::from_iter(found.iter().map(show)),
                next.map(|id| id.to_string()),
            ));
        }
        after = next;
    }
}

/// It asks the policies for each device's meters, so it is kept off the serving threads.
async fn survey(
    nidd: Nidd,
    partner: PartnerId,
    name: Option<UserId>,
    after: Option<ResourceId>,
) -> Result<Page<DeviceStatus>, Problem> {
    let permit = SURVEYS.acquire().await.map_err(Problem::system)?;
    let runtime = Handle::current();
    let survey = move || {
        let _permit = permit;
        runtime.block_on(nidd.device_statuses(&partner, name.as_ref().map(UserId::as_str), after))
    };
    let outcome = tokio::task::spawn_blocking(|| threads::at_low_priority("survey", survey)).await;
    outcome.map_err(Problem::system)?.map_err(Problem::system)?.map_err(Problem::system)
}
