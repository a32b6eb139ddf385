//! `/admin/v1/apply`: partners and the whole chain, in one step.

use std::collections::{BTreeMap, BTreeSet};

use axum::extract::{Request, State};
use scef_control::{Draft, Partner, Registry};
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::{Document, Spec};
use scef_web::{Problem, body};
use serde::Deserialize;
use serde_json::{Value, json};

use super::edit::Edit;
use super::policies::Definition;
use super::{Admin, problem};

const MAX_BYTES: usize = 32 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Body {
    /// A partner that is not here is left alone, since removing one destroys all that it has made.
    #[serde(default)]
    partners: BTreeMap<PartnerId, Document>,
    policies: Option<Vec<Definition>>,
    #[serde(default)]
    dry_run: bool,
}

pub(super) async fn apply(
    State(Admin { registry, engine, .. }): State<Admin>,
    edit: Edit,
    request: Request,
) -> Result<axum::Json<Value>, Problem> {
    let body: Body = body::parse(&body::read(request, &[body::JSON], MAX_BYTES).await?)?;
    let chain = match &body.policies {
        Some(definitions) => Some(resolve(&registry, definitions).await?),
        None => None,
    };
    let mut draft = edit.begin(&registry, || Some(registry.chain().version.to_string())).await?;
    let (version, mut changes) = (registry.chain().version, Vec::new());
    let unlisted: Vec<_> = registry
        .partners()
        .iter()
        .map(|it| it.id.clone())
        .filter(|id| !body.partners.contains_key(id))
        .collect();
    let mut secrets = BTreeMap::new();
    for (id, sla) in body.partners {
        let present = registry.partner(&id);
        let Some(change) = change(
            "partner",
            id.as_str(),
            present.as_ref().map(|it| json!(it.sla)),
            Some(json!(sla)),
        ) else {
            continue;
        };
        changes.push(change);
        let credentials = match present {
            Some(present) => present.credentials.clone(),
            None => {
                let secret =
                    secrets.entry(id.clone()).or_insert(hex::encode(rand::random::<[u8; 24]>()));
                registry.hasher.credentials(secret, None).await.map_err(problem)?
            }
        };
        draft.put_partner(Partner { id, credentials, sla });
    }
    if let Some(chain) = chain {
        changes.extend(replace_chain(&registry, &mut draft, chain).await?);
    }
    if body.dry_run || changes.is_empty() {
        secrets.clear();
        draft.dry_run().await.map_err(problem)?;
    } else {
        // Only a new partner gets a secret.
        for id in secrets.keys() {
            engine.forget_notifications(id).await.map_err(Problem::system)?;
        }
        draft.commit().await.map_err(problem)?;
        tracing::info!(changes = changes.len(), "applied partners and policies");
    }
    Ok(axum::Json(
        json!({"from_version": version, "changes": changes, "secrets": secrets, "unlisted_partners": unlisted}),
    ))
}

async fn resolve(
    registry: &Registry,
    definitions: &[Definition],
) -> Result<Vec<(PolicyName, Spec)>, Problem> {
    let mut chain: Vec<(PolicyName, Spec)> = Vec::new();
    for (place, definition) in definitions.iter().enumerate() {
        let at = |member| format!("policies[{place}].{member}");
        let name =
            definition.name.clone().ok_or_else(|| Problem::missing(&at("name"), "is required"))?;
        if chain.iter().any(|(other, _)| *other == name) {
            return Err(Problem::invalid(&at("name"), format!("\"{name}\" is named twice")));
        }
        if definition.before.is_some() {
            return Err(Problem::invalid(&at("before"), "the order of the list is the chain's"));
        }
        let spec = definition.spec(registry, &name).await.map_err(|mut problem| {
            problem.detail = format!("policy \"{name}\": {}", problem.detail);
            problem
        })?;
        chain.push((name, spec));
    }
    Ok(chain)
}

async fn replace_chain(
    registry: &Registry,
    draft: &mut Draft<'_>,
    wanted: Vec<(PolicyName, Spec)>,
) -> Result<Vec<Value>, Problem> {
    let (present, mut changes) = (registry.chain(), Vec::new());
    let spec_of = |name: &PolicyName| present.get(name).map(|link| json!(link.revision.spec));
    let order: Vec<_> = wanted.iter().map(|(name, _)| name.clone()).collect();
    for name in draft.order().iter().filter(|name| !order.contains(name)) {
        changes.extend(change("policy", name.as_str(), spec_of(name), None));
        draft.remove_policy(name).map_err(problem)?;
    }
    for (name, spec) in wanted {
        changes.extend(change("policy", name.as_str(), spec_of(&name), Some(json!(spec))));
        draft.put_policy(name, spec, None).await.map_err(problem)?;
    }
    if draft.order() != order {
        let was: Vec<_> = present.policies.iter().map(|link| &link.revision.name).collect();
        changes.extend(change("chain", "order", Some(json!(was)), Some(json!(order))));
    }
    draft.reorder(&order).map_err(problem)?;
    Ok(changes)
}

fn change(kind: &str, name: &str, from: Option<Value>, to: Option<Value>) -> Option<Value> {
    let mut differences = Vec::new();
    let action = match (&from, &to) {
        _ if from == to => return None,
        (None, _) => "add",
        (_, None) => "remove",
        _ => "change",
    };
    if let Some(to) = &to {
        compare("", from.as_ref().unwrap_or(&json!({})), to, &mut differences);
    }
    Some(json!({"kind": kind, "name": name, "action": action, "differences": differences}))
}

fn compare(path: &str, from: &Value, to: &Value, differences: &mut Vec<Value>) {
    match (from, to) {
        _ if from == to => {}
        (Value::Object(from), Value::Object(to)) => {
            for key in from.keys().chain(to.keys()).collect::<BTreeSet<_>>() {
                let [from, to] = [from, to].map(|members| members.get(key).unwrap_or(&Value::Null));
                compare(format!("{path}.{key}").trim_start_matches('.'), from, to, differences);
            }
        }
        _ => differences.push(json!({"path": path, "from": from, "to": to})),
    }
}
