//! `/admin/v1/rollouts`, and a policy's `rollout` and `promote`.

use axum::extract::State;
use axum::response::Response;
use http::StatusCode;
use scef_control::{HistoryAction, Registry};
use scef_core::identity::PolicyName;
use scef_policy::RolloutPlan;
use scef_web::body::Json;
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::definition::to_spec;
use super::edit::{Edit, rollout_version};
use super::error::problem;
use super::response::{Sorted, put_status, versioned};
use super::warnings;
use crate::types::{Plan, Revision, Rollout, Warned};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(list))
        .routes(routes!(read, put, withdraw))
        .routes(routes!(promote))
}

/// List the rollout that is under way, if there is one
#[utoipa::path(
    get,
    path = "/admin/v1/rollouts",
    operation_id = "listRollouts",
    responses((status = 200, description = "None or one.", body = [Rollout])),
)]
async fn list(State(Admin { registry, .. }): State<Admin>) -> Sorted<Vec<Rollout>> {
    registry.flush_comparisons().await;
    match registry.chain().rollout() {
        Some(rollout) => {
            Sorted(vec![Rollout::new(rollout, &registry.rollout_stats(rollout).await)])
        }
        None => Sorted(Vec::new()),
    }
}

/// Show a rollout; its ETag is the candidate's revision
#[utoipa::path(
    get,
    path = "/admin/v1/policies/{name}/rollout",
    operation_id = "getRollout",
    params(("name" = Name, Path)),
    responses(
        (status = 200, description = "The rollout.", body = Warned<Rollout>, headers(("ETag"))),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn read(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
) -> Result<Response, Problem> {
    registry.flush_comparisons().await;
    if rollout_version(&registry, &name).is_some() {
        return respond(StatusCode::OK, &registry, &name).await;
    }

    let mut detail = format!("policy \"{name}\" has no rollout");
    if let Some(last) = registry.history(&name).await.map_err(problem)?.pop()
        && let HistoryAction::Withdraw = last.action
        && let Some(reason) = last.note.reason
    {
        detail += &format!("; the last one was withdrawn: {reason}");
    }
    Err(Problem::not_found(detail))
}

/// Start or change a shadow or a canary
///
/// During another policy's rollout, the answer is 409.
#[utoipa::path(
    put,
    path = "/admin/v1/policies/{name}/rollout",
    operation_id = "putRollout",
    params(("name" = Name, Path), Edit),
    request_body = Plan,
    responses(
        (status = 200, description = "The changed rollout.", body = Warned<Rollout>, headers(("ETag"))),
        (status = 201, description = "The new rollout.", body = Warned<Rollout>, headers(("ETag"))),
        Edit,
    ),
)]
async fn put(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
    Json(Plan { candidate, canary, open_to }): Json<Plan>,
) -> Result<Response, Problem> {
    let before = candidate.as_ref().and_then(|candidate| candidate.before.clone());
    let plan = RolloutPlan { before, canary: canary.map(Into::into), open_to };
    let spec = match candidate {
        Some(candidate) => Some(to_spec(candidate, &name, &registry).await?),
        None => None,
    };

    let mut draft = edit.begin(&registry, || rollout_version(&registry, &name)).await?;
    let existed = draft.has_rollout(&name);
    draft.put_rollout(name.clone(), spec, plan).await.map_err(problem)?;
    draft.commit().await.map_err(problem)?;

    tracing::info!(policy = %name, "set a rollout");
    respond(put_status(existed), &registry, &name).await
}

/// End a rollout, and leave the chain as it is
#[utoipa::path(
    delete,
    path = "/admin/v1/policies/{name}/rollout",
    operation_id = "withdrawCandidate",
    params(("name" = Name, Path), Edit),
    responses((status = 204, description = "Done."), (status = 404, response = NotFound), Edit),
)]
async fn withdraw(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<StatusCode, Problem> {
    let mut draft = edit.begin(&registry, || rollout_version(&registry, &name)).await?;
    draft.withdraw(&name).map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, "withdrew a candidate");
    Ok(StatusCode::NO_CONTENT)
}

/// Put the candidate in force for everybody
#[utoipa::path(
    post,
    path = "/admin/v1/policies/{name}/promote",
    operation_id = "promoteCandidate",
    params(("name" = Name, Path), Edit),
    responses(
        (status = 200, description = "The revision in force.", body = Revision, headers(("ETag"))),
        (status = 404, response = NotFound),
        Edit,
    ),
)]
async fn promote(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<Response, Problem> {
    let mut draft = edit.begin(&registry, || rollout_version(&registry, &name)).await?;
    let revision = draft.promote(&name).map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, revision = revision.number, "promoted a candidate");
    Ok(versioned(StatusCode::OK, revision.number, Revision::from(&revision)))
}

/// Answers with the policy's rollout, and its tally over all hosts.
async fn respond(
    status: StatusCode,
    registry: &Registry,
    name: &PolicyName,
) -> Result<Response, Problem> {
    let chain = registry.chain();
    let rollout = chain.rollout().filter(|rollout| rollout.candidate.revision.name == *name);
    let rollout =
        rollout.ok_or_else(|| Problem::not_found(format!("policy \"{name}\" has no rollout")))?;
    let tally = registry.rollout_stats(rollout).await;
    let candidate = &rollout.candidate;
    let answer = warnings::of_settings(registry, candidate.clone(), Rollout::new(rollout, &tally));
    Ok(versioned(status, candidate.revision.number, answer.await))
}
