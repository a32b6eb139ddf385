//! `/admin/v1/partners`.

use axum::extract::State;
use axum::response::Response;
use http::StatusCode;
use scef_control::Partner;
use scef_core::identity::PartnerId;
use scef_policy::Document;
use scef_policy::text::DurationText;
use scef_web::body::Json;
use scef_web::{Path, Problem};
use serde::Deserialize;
use serde_json::{Value, json};

use super::edit::{Edit, versioned};
use super::lists::List;
use super::{Admin, problem, put_status};

/// For a partner that exists, what is left out stays as it is.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Body {
    secret: Option<String>,
    sla: Option<Document>,
    /// How long the secret that is being replaced stays good, with its tokens.
    overlap: Option<DurationText>,
}

fn show(partner: &Partner) -> Value {
    json!({"id": partner.id, "sla": partner.sla})
}

pub(super) fn unknown(id: &PartnerId) -> Problem {
    Problem::not_found(format!("there is no partner \"{id}\""))
}

pub(super) async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    list.of(admin.registry.partners(), |partner| partner.id.to_string(), |partner| show(partner))
        .await
}

fn version(partner: &Partner) -> String {
    partner.sla.digest().hex()
}

pub(super) async fn read(
    State(admin): State<Admin>,
    Path(id): Path<PartnerId>,
) -> Result<Response, Problem> {
    let partner = admin.registry.partner(&id).ok_or_else(|| unknown(&id))?;
    Ok(versioned(StatusCode::OK, version(&partner), show(&partner)))
}

pub(super) async fn put(
    State(Admin { registry, engine, .. }): State<Admin>,
    Path(id): Path<PartnerId>,
    edit: Edit,
    Json(body): Json<Body>,
) -> Result<Response, Problem> {
    let mut draft = edit.begin(&registry, || registry.partner(&id).map(|it| version(&it))).await?;
    let present = registry.partner(&id);
    let required = |member| Problem::missing(member, "is required for a new partner");
    let sla = body
        .sla
        .or_else(|| present.as_ref().map(|it| it.sla.clone()))
        .ok_or_else(|| required("sla"))?;
    let credentials = present.as_ref().map(|partner| &partner.credentials);
    let credentials = match body.secret {
        Some(secret) => {
            let new = registry.hasher.credentials(&secret, credentials).await.map_err(problem)?;
            match credentials.zip(body.overlap) {
                Some((old, DurationText(overlap))) => {
                    new.overlapping(old, engine.clock().now() + overlap)
                }
                None => new,
            }
        }
        None if body.overlap.is_some() => {
            return Err(Problem::invalid("overlap", "goes with a new secret"));
        }
        None => credentials.cloned().ok_or_else(|| required("secret"))?,
    };
    if present.is_none() {
        engine.forget_notifications(&id).await.map_err(Problem::system)?;
    }
    let partner = Partner { id, credentials, sla };
    draft.put_partner(partner.clone());
    draft.commit().await.map_err(problem)?;
    tracing::info!(partner = %partner.id, "saved a partner");
    Ok(versioned(put_status(present.is_some()), version(&partner), show(&partner)))
}

/// Its resources go too, so that a later partner of the same name inherits nothing.
pub(super) async fn delete(
    State(admin): State<Admin>,
    Path(id): Path<PartnerId>,
    edit: Edit,
) -> Result<StatusCode, Problem> {
    let partner = admin.registry.partner(&id).ok_or_else(|| unknown(&id))?;
    drop(
        edit.begin(&admin.registry, || admin.registry.partner(&partner.id).map(|it| version(&it)))
            .await?,
    );
    // Before, so that a crash leaves the partner there to be deleted again; and after, for
    // whatever it made meanwhile.
    admin.apis.withdraw_partner(&id).await.map_err(Problem::system)?;
    let mut draft = admin.registry.edit().await.map_err(problem)?;
    draft.remove_partner(id.clone());
    draft.commit().await.map_err(problem)?;
    admin.apis.withdraw_partner(&id).await.map_err(Problem::system)?;
    admin.sandboxes.forget(&id);
    tracing::info!(partner = %id, "removed a partner");
    Ok(StatusCode::NO_CONTENT)
}
