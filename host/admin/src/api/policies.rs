//! `/admin/v1/policies`.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use scef_control::ControlError;
use scef_core::identity::PolicyName;
use scef_web::body::Json;
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Path, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::definition::to_spec;
use super::edit::{Edit, policy_version, rollout_version};
use super::error::{problem, unknown_policy};
use super::lists::List;
use super::response::{put_status, versioned};
use super::warnings;
use crate::types::{Definition, Event, ListQuery, Policy, Revision, Rollback, Warned};

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(list))
        .routes(routes!(read, put, delete))
        .routes(routes!(revisions))
        .routes(routes!(history))
        .routes(routes!(roll_back))
}

/// List the chain, in order
#[utoipa::path(
    get,
    path = "/admin/v1/policies",
    operation_id = "listPolicies",
    params(ListQuery),
    responses(
        (status = 200, description = "The policies in force.", body = [Policy]),
        (status = 400, response = Invalid),
    ),
)]
async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let policies = admin.registry.chain().policies.clone();
    list.of(policies, |policy| policy.revision.name.to_string(), |policy| Policy::from(&*policy))
        .await
}

/// Show a policy; its ETag is its revision
#[utoipa::path(
    get,
    path = "/admin/v1/policies/{name}",
    operation_id = "getPolicy",
    params(("name" = Name, Path)),
    responses(
        (status = 200, description = "The policy.", body = Warned<Policy>, headers(("ETag"))),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn read(
    State(admin): State<Admin>,
    Path(name): Path<PolicyName>,
) -> Result<Response, Problem> {
    let chain = admin.registry.chain();
    let policy = chain.get(&name).ok_or_else(|| unknown_policy(&name))?;
    let answer = warnings::of_settings(&admin.registry, policy.clone(), Policy::from(&**policy));
    Ok(versioned(StatusCode::OK, policy.revision.number, answer.await))
}

/// Put a policy in force
///
/// Repeating the request makes no new revision. A change is refused during the policy's rollout.
#[utoipa::path(
    put,
    path = "/admin/v1/policies/{name}",
    operation_id = "putPolicy",
    params(("name" = Name, Path), Edit),
    request_body = Definition,
    responses(
        (status = 200, description = "The revision in force.", body = Warned<Revision>, headers(("ETag"))),
        (status = 201, description = "The revision in force.", body = Warned<Revision>, headers(("ETag"))),
        Edit,
    ),
)]
async fn put(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
    Json(definition): Json<Definition>,
) -> Result<Response, Problem> {
    let before = definition.before.clone();
    let spec = to_spec(definition, &name, &registry).await?;

    let mut draft = edit.begin(&registry, || policy_version(&registry, &name)).await?;
    let existed = registry.chain().get(&name).is_some();
    let revision = draft.put_policy(name, spec, before.as_ref()).await.map_err(problem)?;
    let policy = draft.next_chain().get(&revision.name).cloned();
    draft.commit().await.map_err(problem)?;

    tracing::info!(policy = %revision.name, revision = revision.number, "put a policy in force");
    let answer = warnings::of_revision(&registry, policy, Revision::from(&revision)).await;
    Ok(versioned(put_status(existed), revision.number, answer))
}

/// Take a policy out of the chain; its revisions and history stay
#[utoipa::path(
    delete,
    path = "/admin/v1/policies/{name}",
    operation_id = "deletePolicy",
    params(("name" = Name, Path), Edit),
    responses((status = 204, description = "Done."), (status = 404, response = NotFound), Edit),
)]
async fn delete(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<StatusCode, Problem> {
    let mut draft = edit.begin(&registry, || policy_version(&registry, &name)).await?;
    draft.remove_policy(&name).map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, "removed a policy");
    Ok(StatusCode::NO_CONTENT)
}

/// List all of a policy's revisions, oldest first
#[utoipa::path(
    get,
    path = "/admin/v1/policies/{name}/revisions",
    operation_id = "listRevisions",
    params(("name" = Name, Path), ListQuery),
    responses(
        (status = 200, description = "The revisions.", body = [Revision]),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn revisions(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    list: List,
) -> Result<Response, Problem> {
    let read = move |after, count| {
        let registry = registry.clone();
        let name = name.clone();
        async move { check_known(&name, after, registry.revisions_after(&name, after, count).await) }
    };
    list.of_stored(read, |revision| Revision::from(revision)).await
}

/// List all that has been done to a policy, oldest first
#[utoipa::path(
    get,
    path = "/admin/v1/policies/{name}/history",
    operation_id = "getHistory",
    params(("name" = Name, Path), ListQuery),
    responses(
        (status = 200, description = "The changes.", body = [Event]),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn history(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    list: List,
) -> Result<Response, Problem> {
    let read = move |after, count| {
        let registry = registry.clone();
        let name = name.clone();
        async move { check_known(&name, after, registry.history_after(&name, after, count).await) }
    };
    list.of_stored(read, |entry| Event::from(entry)).await
}

/// Takes an empty first page to mean an unknown policy, since any policy that has ever existed has
/// a revision and a history.
fn check_known<T>(
    name: &PolicyName,
    after: Option<u64>,
    records: Result<Vec<T>, ControlError>,
) -> Result<Vec<T>, Problem> {
    let records = records.map_err(problem)?;
    if records.is_empty() && after.is_none() { Err(unknown_policy(name)) } else { Ok(records) }
}

/// End a policy's rollout or, with none, go back to the previous revision
///
/// During a rollout, `If-Match` names the candidate. At the first revision, the answer is 409.
#[utoipa::path(
    post,
    path = "/admin/v1/policies/{name}/rollback",
    operation_id = "rollBack",
    params(("name" = Name, Path), Edit),
    responses(
        (status = 200, description = "The revision in force.", body = Rollback, headers(("ETag"))),
        (status = 204, description = "The rollout was of a new policy, so no revision is in force."),
        (status = 404, response = NotFound),
        Edit,
    ),
)]
async fn roll_back(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<Response, Problem> {
    if rollout_version(&registry, &name).is_none() {
        registry.prepare_rollback(&name).await.map_err(problem)?;
    }

    let version = || rollout_version(&registry, &name).or_else(|| policy_version(&registry, &name));
    let mut draft = edit.begin(&registry, version).await?;
    let mut withdrawn = None;
    let in_force = if draft.has_rollout(&name) {
        withdrawn = Some(draft.withdraw(&name).map_err(problem)?.number);
        registry.chain().get(&name).map(|policy| policy.revision.clone())
    } else {
        Some(draft.roll_back(&name).await.map_err(problem)?)
    };
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, withdrawn, "rolled a policy back");

    let Some(in_force) = in_force else { return Ok(StatusCode::NO_CONTENT.into_response()) };
    let rollback = Rollback { revision: Revision::from(&in_force), withdrawn };
    Ok(versioned(StatusCode::OK, in_force.number, rollback))
}
