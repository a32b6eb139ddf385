//! `/admin/v1/apply`: partners and the whole chain, in one commit.

use std::collections::{BTreeMap, BTreeSet};

use axum::extract::{Request, State};
use scef_control::{Draft, Partner, Registry};
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::Spec;
use scef_web::{Problem, body};
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::definition::to_spec;
use super::edit::Edit;
use super::error::problem;
use super::response::Sorted;
use super::{Admin, alerts, warnings};
use crate::types::{
    Applied, Apply, Change, ChangeAction, ChangeKind, Definition, Difference, Open, Warned,
};

const MAX_BODY_BYTES: usize = 32 << 20;

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default().routes(routes!(apply))
}

/// Set partners and the whole chain, all or nothing
///
/// `If-Match` takes the `from_version` of a dry run, in quotes. The body may have 32 MiB.
#[utoipa::path(
    post,
    path = "/admin/v1/apply",
    operation_id = "apply",
    params(Edit),
    request_body = Apply,
    responses(
        (status = 200, description = "What has changed or would change.", body = Warned<Applied>),
        Edit,
    ),
)]
async fn apply(
    State(Admin { registry, engine, callback_guard, .. }): State<Admin>,
    edit: Edit,
    request: Request,
) -> Result<Sorted<Warned<Applied>>, Problem> {
    let wanted: Apply = body::parse(&body::read(request, &[body::JSON], MAX_BODY_BYTES).await?)?;
    let slas = wanted.partners.parse()?;
    let addresses = wanted.alerts.unwrap_or_default().parse()?;
    for (id, address) in &addresses {
        if let Some(address) = address {
            alerts::check_address(&callback_guard, &format!("alerts.{id}"), address)?;
        }
    }
    let chain = match wanted.policies {
        Some(definitions) => Some(resolve_chain(&registry, definitions.parse()?).await?),
        None => None,
    };

    let mut draft = edit.begin(&registry, || Some(registry.chain().version.to_string())).await?;
    let from_version = registry.chain().version;
    let existing_ids = registry.partners().into_iter().map(|partner| partner.id.clone());
    let unlisted_partners = existing_ids.filter(|id| !slas.contains_key(id)).collect();

    let listed: Vec<_> = slas.keys().cloned().collect();
    let mut changes = Vec::new();
    let mut secrets = BTreeMap::new();
    for (id, sla) in slas {
        let existing = registry.partner(&id);
        let old_sla = existing.as_ref().map(|partner| &partner.sla);
        let Some(change) = diff(ChangeKind::Partner, id.as_str(), old_sla, Some(&sla)) else {
            continue;
        };
        changes.push(change);

        let alerts = existing.as_ref().and_then(|partner| partner.alerts.clone());
        let credentials = match existing {
            Some(existing) => existing.credentials.clone(),
            None => {
                let secret = hex::encode(rand::random::<[u8; 24]>());
                let credentials = registry.hasher.credentials(&secret, None).await;
                secrets.insert(id.clone(), secret);
                credentials.map_err(problem)?
            }
        };
        draft.put_partner(Partner { id, credentials, sla, alerts });
    }
    let redirected = set_addresses(&mut draft, addresses, &mut changes)?;
    if let Some(chain) = chain {
        changes.extend(replace_chain(&registry, &mut draft, chain).await?);
    }

    let chain = draft.next_chain();
    let partners = listed.iter().filter_map(|id| draft.partner(id)).collect();
    if wanted.dry_run || changes.is_empty() {
        secrets.clear();
        draft.dry_run().await.map_err(problem)?;
    } else {
        // The partners that have secrets here are the new ones.
        for id in secrets.keys() {
            engine.forget_notifications(id).await.map_err(Problem::system)?;
        }
        draft.commit().await.map_err(problem)?;
        for id in &redirected {
            alerts::redirect(&engine, id).await;
        }
        tracing::info!(changes = changes.len(), "applied partners and policies");
    }
    let applied = Applied { from_version, changes, secrets, unlisted_partners };
    Ok(Sorted(warnings::of_chain(&registry, &chain, partners, applied).await))
}

/// Gives the draft's partners these alerts addresses, and returns those for whom that is a change.
fn set_addresses(
    draft: &mut Draft<'_>,
    addresses: BTreeMap<PartnerId, Option<String>>,
    changes: &mut Vec<Change>,
) -> Result<Vec<PartnerId>, Problem> {
    let mut redirected = Vec::new();
    for (id, address) in addresses {
        let unknown = || Problem::invalid(&format!("alerts.{id}"), "there is no such partner");
        let partner = draft.partner(&id).ok_or_else(unknown)?;
        let [from, to] = [&partner.alerts, &address]
            .map(|address| address.as_ref().map(|address| json!({"address": address})));
        if let Some(change) = diff(ChangeKind::Alerts, id.as_str(), from.as_ref(), to.as_ref()) {
            changes.push(change);
            draft.put_partner(Partner { alerts: address, ..Partner::clone(&partner) });
            redirected.push(id);
        }
    }
    Ok(redirected)
}

/// Checks the definitions, and finds their modules.
async fn resolve_chain(
    registry: &Registry,
    definitions: Vec<Definition>,
) -> Result<Vec<(PolicyName, Spec)>, Problem> {
    let mut chain: Vec<(PolicyName, Spec)> = Vec::new();
    for (index, definition) in definitions.into_iter().enumerate() {
        let path = |member| format!("policies[{index}].{member}");
        let Some(name) = definition.name.clone() else {
            return Err(Problem::missing(&path("name"), "is required"));
        };
        if chain.iter().any(|(other, _)| *other == name) {
            return Err(Problem::invalid(&path("name"), format!("\"{name}\" is named twice")));
        }
        if definition.before.is_some() {
            return Err(Problem::invalid(&path("before"), "the order of the list is the chain's"));
        }

        let spec = to_spec(definition, &name, registry).await.map_err(|mut problem| {
            problem.detail = format!("policy \"{name}\": {}", problem.detail);
            problem
        })?;
        chain.push((name, spec));
    }
    Ok(chain)
}

/// Gives the draft exactly the `wanted` policies, in that order, and returns what that changes.
async fn replace_chain(
    registry: &Registry,
    draft: &mut Draft<'_>,
    wanted: Vec<(PolicyName, Spec)>,
) -> Result<Vec<Change>, Problem> {
    let old_chain = registry.chain();
    let old_spec = |name: &PolicyName| old_chain.get(name).map(|policy| &policy.revision.spec);
    let order: Vec<_> = wanted.iter().map(|(name, _)| name.clone()).collect();
    let mut changes = Vec::new();

    for name in draft.order().iter().filter(|name| !order.contains(name)) {
        changes.extend(diff(ChangeKind::Policy, name.as_str(), old_spec(name), None));
        draft.remove_policy(name).map_err(problem)?;
    }
    for (name, spec) in wanted {
        changes.extend(diff(ChangeKind::Policy, name.as_str(), old_spec(&name), Some(&spec)));
        draft.put_policy(name, spec, None).await.map_err(problem)?;
    }

    if draft.order() != order {
        let old_order = old_chain.policies.iter().map(|policy| policy.revision.name.clone());
        changes.extend(diff(ChangeKind::Chain, "order", Some(&old_order.collect()), Some(&order)));
    }
    draft.reorder(&order).map_err(problem)?;
    Ok(changes)
}

/// Describes the change from one value to another, if they differ. `None` is a value that is absent.
fn diff<T: Serialize>(
    kind: ChangeKind,
    name: &str,
    from: Option<&T>,
    to: Option<&T>,
) -> Option<Change> {
    let from = from.map(|value| json!(value));
    let to = to.map(|value| json!(value));
    let action = match (&from, &to) {
        _ if from == to => return None,
        (None, _) => ChangeAction::Add,
        (_, None) => ChangeAction::Remove,
        _ => ChangeAction::Change,
    };

    let mut differences = Vec::new();
    if let Some(to) = to {
        compare("", &from.unwrap_or_else(|| Map::new().into()), &to, &mut differences);
    }
    let name = name.to_owned();
    Some(Change { kind: Open::Known(kind), name, action: Open::Known(action), differences })
}

/// Collects the members under `path` that differ, descending into objects.
fn compare(path: &str, from: &Value, to: &Value, differences: &mut Vec<Difference>) {
    match (from, to) {
        _ if from == to => {}
        (Value::Object(from), Value::Object(to)) => {
            for key in from.keys().chain(to.keys()).collect::<BTreeSet<_>>() {
                let [from, to] = [from, to].map(|members| members.get(key).unwrap_or(&Value::Null));
                compare(format!("{path}.{key}").trim_start_matches('.'), from, to, differences);
            }
        }
        _ => differences.push(Difference {
            path: path.to_owned(),
            from: from.clone(),
            to: to.clone(),
        }),
    }
}
