//! `/admin/v1/policies/{name}/rollout`, and `/promote`.

use std::collections::BTreeSet;

use axum::extract::State;
use axum::response::Response;
use http::StatusCode;
use scef_control::{HistoryAction, Registry};
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::{Canary, Rollout, RolloutPlan};
use scef_web::body::Json;
use scef_web::{Path, Problem};
use serde::Deserialize;
use serde_json::{Value, json};

use super::edit::{Edit, versioned};
use super::policies::{self, Definition};
use super::{Admin, problem, put_status};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Body {
    candidate: Option<Definition>,
    canary: Option<Canary>,
    #[serde(default)]
    open_to: BTreeSet<PartnerId>,
}

/// A rollout's version is its candidate's revision, so what is promoted is what was looked at.
pub(super) fn version(registry: &Registry, name: &PolicyName) -> Option<String> {
    let chain = registry.chain();
    let candidate = &chain.rollout()?.candidate.revision;
    (candidate.name == *name).then(|| candidate.number.to_string())
}

async fn show(
    registry: &Registry,
    name: &PolicyName,
    status: StatusCode,
) -> Result<Response, Problem> {
    let chain = registry.chain();
    let trial = chain.rollout().filter(|trial| trial.candidate.revision.name == *name);
    let trial =
        trial.ok_or_else(|| Problem::not_found(format!("policy \"{name}\" has no rollout")))?;
    Ok(versioned(status, trial.candidate.revision.number, describe(registry, trial).await))
}

async fn describe(registry: &Registry, trial: &Rollout) -> Value {
    json!({
        "stage": if trial.plan.canary.is_some() { "canary" } else { "shadow" },
        "candidate": policies::show(&trial.candidate.revision),
        "before": trial.plan.before,
        "canary": trial.plan.canary,
        "open_to": trial.plan.open_to,
        "tally": registry.tally(trial).await,
    })
}

pub(super) async fn list(State(Admin { registry, .. }): State<Admin>) -> axum::Json<Value> {
    registry.flush_comparisons().await;
    axum::Json(match registry.chain().rollout() {
        Some(trial) => json!([describe(&registry, trial).await]),
        None => json!([]),
    })
}

pub(super) async fn read(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
) -> Result<Response, Problem> {
    registry.flush_comparisons().await;
    if version(&registry, &name).is_none() {
        let last = registry.history(&name).await.map_err(problem)?.pop();
        let reason = last
            .filter(|it| matches!(it.action, HistoryAction::Withdraw))
            .and_then(|it| it.note.reason);
        let ending = reason
            .map(|reason| format!("; the last one was withdrawn: {reason}"))
            .unwrap_or_default();
        return Err(Problem::not_found(format!("policy \"{name}\" has no rollout{ending}")));
    }
    show(&registry, &name, StatusCode::OK).await
}

pub(super) async fn put(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
    Json(Body { candidate, canary, open_to }): Json<Body>,
) -> Result<Response, Problem> {
    let (spec, before) = match candidate {
        Some(candidate) => (Some(candidate.spec(&registry, &name).await?), candidate.before),
        None => (None, None),
    };
    let mut draft = edit.begin(&registry, || version(&registry, &name)).await?;
    let existed = draft.has_rollout(&name);
    draft
        .put_rollout(name.clone(), spec, RolloutPlan { before, canary, open_to })
        .await
        .map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, "set a rollout");
    show(&registry, &name, put_status(existed)).await
}

pub(super) async fn promote(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<Response, Problem> {
    let mut draft = edit.begin(&registry, || version(&registry, &name)).await?;
    let revision = draft.promote(&name).map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, revision = revision.number, "promoted a candidate");
    Ok(versioned(StatusCode::OK, revision.number, policies::show(&revision)))
}

pub(super) async fn withdraw(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<StatusCode, Problem> {
    let mut draft = edit.begin(&registry, || version(&registry, &name)).await?;
    draft.withdraw(&name).map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, "withdrew a candidate");
    Ok(StatusCode::NO_CONTENT)
}
