//! `/admin/v1/partners/{id}/devices`.

use axum::extract::State;
use axum::response::Response;
use http::Uri;
use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::time::Timestamp;
use scef_engine::Page;
use scef_policy::threads;
use scef_sandbox::types::Device;
use scef_t8::nidd::{DeviceStatus, Nidd};
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem, Query, paging};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::error::{invalid_cursor, unknown_partner};
use super::response::Sorted;
use crate::types::{DeviceQuery, PartnerDevice};

/// Limits how many pages are read at once. The pool of Wasm instances has room for this many.
static PAGE_READS: Semaphore = Semaphore::const_new(2);

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(list))
}

/// Show a page of a partner's devices, or search for one
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/devices",
    operation_id = "listPartnerDevices",
    params(("id" = Name, Path, description = "The partner's `scsAsId`."), DeviceQuery),
    responses(
        (status = 200, description = "One for each NIDD configuration.", body = [PartnerDevice]),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn list(
    State(Admin { apis, engine, registry, .. }): State<Admin>,
    Path(id): Path<PartnerId>,
    uri: Uri,
    Query(query): Query<DeviceQuery>,
) -> Result<Response, Problem> {
    registry.partner(&id).ok_or_else(|| unknown_partner(&id))?;
    let name = query.name.as_deref().map(str::parse::<UserId>).transpose();
    let name = name.map_err(|error| Problem::invalid("name", error))?;
    let after = query.after.as_deref().map(str::parse).transpose();
    let mut after = after.map_err(|_| invalid_cursor())?;

    // Devices are stored by IMSI, so a search by name reads the partner's configurations until
    // it finds the device.
    loop {
        let (found, next) = read_page(apis.nidd.clone(), id.clone(), name.clone(), after).await?;
        if !found.is_empty() || next.is_none() {
            let now = engine.clock().now();
            let devices: Vec<_> = found.iter().map(|status| describe(status, now)).collect();
            return Ok(paging::page(&uri, Sorted(devices), next.map(|id| id.to_string())));
        }
        after = next;
    }
}

fn describe(status: &DeviceStatus, now: Timestamp) -> PartnerDevice {
    PartnerDevice {
        device: Device::new(status, now),
        imsi: status.device.imsi.to_string(),
        node: status.device.bearer().map(|bearer| bearer.node.host.to_string()),
    }
}

/// Reads a page on a thread of low priority, since it asks the policies for each device's meters.
async fn read_page(
    nidd: Nidd,
    partner: PartnerId,
    name: Option<UserId>,
    after: Option<ResourceId>,
) -> Result<Page<DeviceStatus>, Problem> {
    let permit = PAGE_READS.acquire().await.map_err(Problem::system)?;
    let runtime = Handle::current();
    let read = move || {
        let _permit = permit;
        runtime.block_on(nidd.device_statuses(&partner, name.as_ref().map(UserId::as_str), after))
    };
    let outcome =
        tokio::task::spawn_blocking(|| threads::at_low_priority("device-status", read)).await;
    outcome.map_err(Problem::system)?.map_err(Problem::system)?.map_err(Problem::system)
}
