//! `/admin/v1/policies`.

use std::collections::BTreeSet;

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use scef_control::{ControlError, HistoryEntry, Registry};
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::{Document, Limits, LoadedPolicy, OnError, Revision, Spec};
use scef_web::body::{Json, joined};
use scef_web::{Path, Problem};
use serde::Deserialize;
use serde_json::{Value, json};

use super::edit::{Edit, versioned};
use super::lists::List;
use super::{Admin, modules, problem, put_status, rollouts};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Definition {
    /// Needed only where the path does not give it.
    pub name: Option<PolicyName>,
    /// A digest, or the name of a built-in module.
    module: String,
    #[serde(default)]
    settings: Document,
    partners: Option<BTreeSet<PartnerId>>,
    #[serde(default)]
    on_error: OnError,
    #[serde(default)]
    reuse: bool,
    #[serde(default)]
    limits: Limits,
    /// The policy to go in front of.
    pub before: Option<PolicyName>,
}

impl Definition {
    /// It may have to compile the module, so no draft should be open.
    pub(super) async fn spec(
        &self,
        registry: &Registry,
        name: &PolicyName,
    ) -> Result<Spec, Problem> {
        if self.name.as_ref().is_some_and(|own| own != name) {
            return Err(Problem::invalid("name", format!("must be \"{name}\", or be left out")));
        }
        if self.partners.as_ref().is_some_and(BTreeSet::is_empty) {
            return Err(Problem::invalid(
                "partners",
                "is empty; leave it out for all partners, or remove the policy",
            ));
        }
        let Self { on_error, reuse, limits, .. } = *self;
        let module = registry.modules.resolve(&self.module).await.map_err(problem)?.digest;
        Ok(Spec {
            module,
            settings: self.settings.clone(),
            partners: self.partners.clone(),
            on_error,
            reuse,
            limits,
        })
    }
}

fn version(registry: &Registry, name: &PolicyName) -> Option<String> {
    registry.chain().get(name).map(|link| link.revision.number.to_string())
}

pub(super) fn show(Revision { name, number, previous, created_at, spec }: &Revision) -> Value {
    json!({
        "name": name,
        "revision": number,
        "previous": previous,
        "created_at": created_at.to_string(),
        "module": spec.module,
        "settings": spec.settings,
        "partners": spec.partners,
        "on_error": spec.on_error,
        "reuse": spec.reuse,
        "limits": spec.limits,
    })
}

fn show_link(link: &LoadedPolicy) -> Value {
    joined(show(&link.revision), json!({"interfaces": modules::interfaces(&link.module)}))
}

fn unknown(name: &PolicyName) -> Problem {
    Problem::not_found(format!("there is no policy \"{name}\""))
}

pub(super) async fn list(State(admin): State<Admin>, list: List) -> Result<Response, Problem> {
    let links = admin.registry.chain().policies.clone();
    list.of(links, |link| link.revision.name.to_string(), |link| show_link(link)).await
}

pub(super) async fn read(
    State(admin): State<Admin>,
    Path(name): Path<PolicyName>,
) -> Result<Response, Problem> {
    let chain = admin.registry.chain();
    let link = chain.get(&name).ok_or_else(|| unknown(&name))?;
    Ok(versioned(StatusCode::OK, link.revision.number, show_link(link)))
}

/// A policy that has ever existed has at least one of each kind of record.
fn unless_unknown<T>(
    name: &PolicyName,
    after: Option<u64>,
    records: Result<Vec<T>, ControlError>,
) -> Result<Vec<T>, Problem> {
    let records = records.map_err(problem)?;
    if records.is_empty() && after.is_none() { Err(unknown(name)) } else { Ok(records) }
}

pub(super) async fn revisions(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    list: List,
) -> Result<Response, Problem> {
    let read = move |after, count| {
        let registry = registry.clone();
        let name = name.clone();
        async move { unless_unknown(&name, after, registry.revisions_after(&name, after, count).await) }
    };
    list.of_stored(read, show).await
}

pub(super) async fn history(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    list: List,
) -> Result<Response, Problem> {
    let read = move |after, count| {
        let registry = registry.clone();
        let name = name.clone();
        async move { unless_unknown(&name, after, registry.history_after(&name, after, count).await) }
    };
    list.of_stored(read, show_event).await
}

fn show_event(HistoryEntry { at, action, revision, note }: &HistoryEntry) -> Value {
    json!({
        "at": at.to_string(),
        "action": action,
        "revision": revision,
        "author": note.author,
        "reason": note.reason,
    })
}

pub(super) async fn put(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
    Json(definition): Json<Definition>,
) -> Result<Response, Problem> {
    let spec = definition.spec(&registry, &name).await?;
    let mut draft = edit.begin(&registry, || version(&registry, &name)).await?;
    let existed = registry.chain().get(&name).is_some();
    let revision =
        draft.put_policy(name, spec, definition.before.as_ref()).await.map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %revision.name, revision = revision.number, "put a policy in force");
    Ok(versioned(put_status(existed), revision.number, show(&revision)))
}

/// During a rollout, what is to be undone is the candidate, and `If-Match` must name it.
pub(super) async fn roll_back(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<Response, Problem> {
    if rollouts::version(&registry, &name).is_none() {
        registry.prepare_rollback(&name).await.map_err(problem)?;
    }
    let undone = || rollouts::version(&registry, &name).or_else(|| version(&registry, &name));
    let mut draft = edit.begin(&registry, undone).await?;
    let (revision, withdrawn) = if draft.has_rollout(&name) {
        let candidate = draft.withdraw(&name).map_err(problem)?;
        (registry.chain().get(&name).map(|link| link.revision.clone()), Some(candidate.number))
    } else {
        (Some(draft.roll_back(&name).await.map_err(problem)?), None)
    };
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, withdrawn, "rolled a policy back");
    let Some(revision) = revision else { return Ok(StatusCode::NO_CONTENT.into_response()) };
    Ok(versioned(
        StatusCode::OK,
        revision.number,
        joined(show(&revision), json!({"withdrawn": withdrawn})),
    ))
}

pub(super) async fn delete(
    State(Admin { registry, .. }): State<Admin>,
    Path(name): Path<PolicyName>,
    edit: Edit,
) -> Result<StatusCode, Problem> {
    let mut draft = edit.begin(&registry, || version(&registry, &name)).await?;
    draft.remove_policy(&name).map_err(problem)?;
    draft.commit().await.map_err(problem)?;
    tracing::info!(policy = %name, "removed a policy");
    Ok(StatusCode::NO_CONTENT)
}
