//! `/admin/v1/partners`.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use http::StatusCode;
use scef_control::Registry;
use scef_core::identity::PartnerId;
use scef_policy::text::DurationText;
use scef_web::body::Json;
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::edit::{Edit, partner_version};
use super::error::{problem, unknown_partner};
use super::lists::List;
use super::response::{put_status, versioned};
use super::{Admin, alerts, warnings};
use crate::types::{Input, ListQuery, Partner, PartnerChange, Warned};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(read, put, delete))
}

/// List all partners, by id
#[utoipa::path(
    get,
    path = "/admin/v1/partners",
    operation_id = "listPartners",
    params(ListQuery),
    responses(
        (status = 200, description = "The partners.", body = [Partner]),
        (status = 400, response = Invalid),
    ),
)]
async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let partners = admin.registry.partners();
    list.of(partners, |partner| partner.id.to_string(), |partner| Partner::from(&*partner)).await
}

/// Show a partner; its ETag is a hash of its SLA
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}",
    operation_id = "getPartner",
    params(("id" = Name, Path, description = "The partner's `scsAsId`.")),
    responses(
        (status = 200, description = "The partner.", body = Warned<Partner>, headers(("ETag"))),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn read(State(admin): State<Admin>, Path(id): Path<PartnerId>) -> Result<Response, Problem> {
    let partner = admin.registry.partner(&id).ok_or_else(|| unknown_partner(&id))?;
    Ok(respond(StatusCode::OK, &admin.registry, partner).await)
}

/// Add or change a partner
#[utoipa::path(
    put,
    path = "/admin/v1/partners/{id}",
    operation_id = "putPartner",
    params(("id" = Name, Path, description = "The partner's `scsAsId`."), Edit),
    request_body = PartnerChange,
    responses(
        (status = 200, description = "The changed partner.", body = Warned<Partner>, headers(("ETag"))),
        (status = 201, description = "The new partner.", body = Warned<Partner>, headers(("ETag"))),
        Edit,
    ),
)]
async fn put(
    State(Admin { registry, engine, callback_guard, .. }): State<Admin>,
    Path(id): Path<PartnerId>,
    edit: Edit,
    Json(change): Json<PartnerChange>,
) -> Result<Response, Problem> {
    let new_sla = change.sla.map(Input::parse).transpose()?;
    let overlap = change.overlap.map(Input::parse).transpose()?;
    if let Some(Some(address)) = &change.alerts {
        alerts::check_address(&callback_guard, "alerts", address)?;
    }
    let mut draft = edit.begin(&registry, || partner_version(&registry, &id)).await?;
    let existing = registry.partner(&id);

    let required = |member| Problem::missing(member, "is required for a new partner");
    let old_sla = existing.as_ref().map(|partner| partner.sla.clone());
    let sla = new_sla.or(old_sla).ok_or_else(|| required("sla"))?;

    let old_credentials = existing.as_ref().map(|partner| &partner.credentials);
    let credentials = match change.secret {
        Some(secret) => {
            let new =
                registry.hasher.credentials(&secret, old_credentials).await.map_err(problem)?;
            match old_credentials.zip(overlap) {
                Some((old, DurationText(overlap))) => {
                    new.overlapping(old, engine.clock().now() + overlap)
                }
                None => new,
            }
        }
        None if overlap.is_some() => {
            return Err(Problem::invalid("overlap", "goes with a new secret"));
        }
        None => old_credentials.cloned().ok_or_else(|| required("secret"))?,
    };

    if existing.is_none() {
        engine.forget_notifications(&id).await.map_err(Problem::system)?;
    }
    let old_address = existing.as_ref().and_then(|partner| partner.alerts.clone());
    let alerts = change.alerts.unwrap_or_else(|| old_address.clone());
    let partner = scef_control::Partner { id, credentials, sla, alerts };
    draft.put_partner(partner.clone());
    draft.commit().await.map_err(problem)?;
    if partner.alerts != old_address {
        alerts::redirect(&engine, &partner.id).await;
    }
    tracing::info!(partner = %partner.id, "saved a partner");
    Ok(respond(put_status(existing.is_some()), &registry, Arc::new(partner)).await)
}

/// Remove a partner and all that it has made, at the HSS and the PFDF too
#[utoipa::path(
    delete,
    path = "/admin/v1/partners/{id}",
    operation_id = "deletePartner",
    params(("id" = Name, Path, description = "The partner's `scsAsId`."), Edit),
    responses((status = 204, description = "Done."), (status = 404, response = NotFound), Edit),
)]
async fn delete(
    State(Admin { registry, apis, sandboxes, .. }): State<Admin>,
    Path(id): Path<PartnerId>,
    edit: Edit,
) -> Result<StatusCode, Problem> {
    registry.partner(&id).ok_or_else(|| unknown_partner(&id))?;
    // This only checks the preconditions. No draft stays open while the network is called.
    drop(edit.begin(&registry, || partner_version(&registry, &id)).await?);

    // The resources go too, so that a later partner of the same name inherits nothing. They go
    // first, so that a crash leaves the partner there to be deleted again.
    apis.withdraw_partner(&id).await.map_err(Problem::system)?;
    let mut draft = registry.edit().await.map_err(problem)?;
    draft.remove_partner(id.clone());
    draft.commit().await.map_err(problem)?;

    // The partner may have made more resources meanwhile.
    apis.withdraw_partner(&id).await.map_err(Problem::system)?;
    sandboxes.forget(&id);
    tracing::info!(partner = %id, "removed a partner");
    Ok(StatusCode::NO_CONTENT)
}

async fn respond(
    status: StatusCode,
    registry: &Registry,
    partner: Arc<scef_control::Partner>,
) -> Response {
    let version = partner.sla.digest().hex();
    let answer = Partner::from(&*partner);
    versioned(status, version, warnings::of_partner(registry, partner, answer).await)
}
