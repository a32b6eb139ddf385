//! `/admin/v1/decisions` and `/admin/v1/replay`.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::response::Response;
use http::Uri;
use scef_control::decisions::{Cursor, Filter, Replay, Report};
use scef_core::identity::{PartnerId, PolicyName, excerpt};
use scef_core::time::Timestamp;
use scef_policy::{Document, Revision};
use scef_web::body::Json;
use scef_web::{Path, Problem, Query};
use serde::Deserialize;
use serde_json::{Value, json};

use super::paging::{self, LARGEST_PAGE};
use super::policies::Definition;
use super::{Admin, problem};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Search {
    partner: Option<PartnerId>,
    #[serde(default)]
    refused: bool,
    limit: Option<usize>,
    after: Option<String>,
}

/// The first page has the latest decisions, and each next one those before.
pub(super) async fn search(
    State(Admin { registry, .. }): State<Admin>,
    uri: Uri,
    Query(Search { partner, refused, limit, after }): Query<Search>,
) -> Result<Response, Problem> {
    let limit = paging::size(limit, 50)?;
    let older_than = after.as_deref().map(str::parse::<Cursor>).transpose();
    let older_than = older_than.map_err(|error| Problem::invalid("after", error))?;
    registry.flush_decisions().await;
    let filter = Filter { request: None, partner, refused, older_than };
    let (found, next) = registry.decisions.search(filter, limit).await.map_err(problem)?;
    let decisions: Vec<_> = found.into_iter().map(|(entry, _)| entry).collect();
    let next = next.map(|cursor| cursor.to_string());
    let body =
        json!({"decisions": decisions, "dropped": registry.decisions.dropped(), "next": next});
    Ok(paging::page(&uri, body, next))
}

/// Takes the id alone, or a ProblemDetails' whole `instance`.
pub(super) async fn explain(
    State(Admin { registry, .. }): State<Admin>,
    Path(id): Path<String>,
) -> Result<axum::Json<Value>, Problem> {
    let request = id.trim_start_matches("urn:scef:request:").parse();
    let request = request.map_err(|_| {
        Problem::invalid(
            "id",
            format!("{:?} is not a request id (32 hexadecimal digits)", excerpt(&id)),
        )
    })?;
    let filter = Filter { request: Some(request), ..Filter::default() };
    registry.flush_decisions().await;
    let (found, _) = registry.decisions.search(filter, LARGEST_PAGE).await.map_err(problem)?;
    if found.is_empty() {
        return Err(Problem::not_found(format!(
            "the log has no decision for {request}: no policy was asked, or it has been rotated away, or it is among the {} dropped",
            registry.decisions.dropped()
        )));
    }
    let slas: BTreeMap<_, _> = found.iter().map(|(entry, sla)| (entry.sla, sla)).collect();
    let decisions: Vec<_> = found.iter().map(|(entry, _)| entry).collect();
    Ok(axum::Json(json!({"decisions": decisions, "slas": slas})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Body {
    policy: Option<PolicyName>,
    candidate: Option<Definition>,
    revision: Option<u64>,
    #[serde(default)]
    slas: BTreeMap<PartnerId, Document>,
    partner: Option<PartnerId>,
    since: Option<Timestamp>,
}

pub(super) async fn replay(
    State(Admin { registry, .. }): State<Admin>,
    Json(body): Json<Body>,
) -> Result<axum::Json<Report>, Problem> {
    let chain = registry.chain();
    let candidate = match (body.policy, body.candidate, body.revision) {
        (None, None, None) => None,
        (None, ..) => {
            return Err(Problem::missing("policy", "is required with a candidate or a revision"));
        }
        (_, Some(_), Some(_)) => {
            return Err(Problem::invalid("revision", "cannot go with a candidate"));
        }
        (Some(name), Some(candidate), None) => {
            let (spec, created_at) =
                (candidate.spec(&registry, &name).await?, Timestamp::default());
            Some((Revision { name, number: 0, previous: None, created_at, spec }, candidate.before))
        }
        (Some(name), None, Some(number)) => {
            Some((registry.revision(&name, number).await.map_err(problem)?, None))
        }
        (Some(name), None, None) => {
            let link = chain.candidate().get(&name);
            let link =
                link.ok_or_else(|| Problem::not_found(format!("there is no policy \"{name}\"")))?;
            let trial = chain.rollout().filter(|trial| trial.candidate.revision.name == name);
            Some((link.revision.clone(), trial.and_then(|trial| trial.plan.before.clone())))
        }
    };
    let candidate = match candidate {
        Some((revision, before)) => Some((registry.link(revision).await.map_err(problem)?, before)),
        None => None,
    };
    let since = body.since.unwrap_or_default();
    let replay = Replay { candidate, slas: body.slas, partner: body.partner, since };
    registry.replay(replay).await.map(axum::Json).map_err(problem)
}
