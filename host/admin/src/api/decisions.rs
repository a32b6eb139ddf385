//! `/admin/v1/decisions` and `/admin/v1/replay`.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::response::Response;
use http::Uri;
use scef_control::Registry;
use scef_control::decisions::{self as log, Cursor, Filter};
use scef_core::identity::{PolicyName, excerpt};
use scef_core::time::Timestamp;
use scef_policy::Revision;
use scef_policy::tables::{TableName, Tables};
use scef_web::body::Json;
use scef_web::openapi::{Invalid, NotFound};
use scef_web::paging::{self, LARGEST_PAGE};
use scef_web::{Path, Problem, Query};
use serde_json::json;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Admin;
use super::definition::to_spec;
use super::error::{Conflict, problem, unknown_policy};
use super::response::Sorted;
use crate::types::{DecisionQuery, Decisions, Definition, Replay, ReplayReport, RequestDecisions};

const DEFAULT_PAGE: usize = 50;

pub(super) fn routes() -> OpenApiRouter<Admin> {
    OpenApiRouter::default()
        .routes(routes!(search))
        .routes(routes!(explain))
        .routes(routes!(replay))
}

/// List the latest decisions, oldest first
///
/// Each next page has the decisions before those of the previous page. Keep the other parameters the same.
#[utoipa::path(
    get,
    path = "/admin/v1/decisions",
    operation_id = "listDecisions",
    params(DecisionQuery),
    responses(
        (status = 200, description = "The decisions.", body = Decisions),
        (status = 400, response = Invalid),
    ),
)]
async fn search(
    State(Admin { registry, .. }): State<Admin>,
    uri: Uri,
    Query(DecisionQuery { partner, refused, limit, after }): Query<DecisionQuery>,
) -> Result<Response, Problem> {
    let limit = paging::size(limit, DEFAULT_PAGE)?;
    let older_than = after.as_deref().map(str::parse::<Cursor>).transpose();
    let older_than = older_than.map_err(|error| Problem::invalid("after", error))?;
    let filter = Filter { request: None, partner, refused, older_than };

    registry.flush_decisions().await;
    let (found, next) = registry.decisions.search(filter, limit).await.map_err(problem)?;

    let next = next.map(|cursor| cursor.to_string());
    let page = Decisions {
        decisions: found.into_iter().map(|(entry, _)| entry.into()).collect(),
        dropped: registry.decisions.dropped(),
        next: next.clone(),
    };
    Ok(paging::page(&uri, Sorted(page), next))
}

/// Show one request's decisions
#[utoipa::path(
    get,
    path = "/admin/v1/decisions/{id}",
    operation_id = "explainRequest",
    params(("id" = String, Path, description = "A `Scef-Request-Id`, or an error's whole `instance`.")),
    responses(
        (status = 200, description = "The decisions and their SLAs.", body = RequestDecisions),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
    ),
)]
async fn explain(
    State(Admin { registry, .. }): State<Admin>,
    Path(id): Path<String>,
) -> Result<Sorted<RequestDecisions>, Problem> {
    let request = id.trim_start_matches("urn:scef:request:").parse().map_err(|_| {
        let reason = format!("{:?} is not a request id (32 hexadecimal digits)", excerpt(&id));
        Problem::invalid("id", reason)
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

    let mut answer = RequestDecisions::default();
    for (entry, sla) in found {
        answer.slas.entry(entry.sla).or_insert_with(|| json!(sla));
        answer.decisions.push(entry.into());
    }
    Ok(Sorted(answer))
}

/// Put the logged questions to other rules
///
/// A replay changes nothing. While another replay runs, the answer is 409.
#[utoipa::path(
    post,
    path = "/admin/v1/replay",
    operation_id = "replay",
    request_body = Replay,
    responses(
        (status = 200, description = "What would have changed.", body = ReplayReport),
        (status = 400, response = Invalid),
        (status = 404, response = NotFound),
        (status = 409, response = Conflict),
    ),
)]
async fn replay(
    State(Admin { registry, .. }): State<Admin>,
    Json(request): Json<Replay>,
) -> Result<axum::Json<ReplayReport>, Problem> {
    let candidate = match request.policy {
        Some(name) => {
            let Candidate { revision, before } =
                find_candidate(&registry, name, request.candidate, request.revision).await?;
            Some((registry.load_policy(revision).await.map_err(problem)?, before))
        }
        None if request.candidate.is_some() || request.revision.is_some() => {
            return Err(Problem::missing("policy", "is required with a candidate or a revision"));
        }
        None => None,
    };

    let replay = log::Replay {
        candidate,
        slas: request.slas.parse()?,
        tables: tables_to_try(&registry, &request.tables, request.stored_tables)?,
        partner: request.partner,
        since: request.since.unwrap_or_default(),
    };
    let report = registry.replay(replay).await.map_err(problem)?;
    Ok(axum::Json(report.into()))
}

fn tables_to_try(
    registry: &Registry,
    given: &Tables,
    stored: BTreeMap<TableName, TableName>,
) -> Result<Tables, Problem> {
    let mut tables = Vec::new();
    for (name, source) in stored {
        if given.get(name.as_str()).is_some() {
            return Err(Problem::invalid("stored_tables", format!("\"{name}\" is in tables too")));
        }
        let table = registry.table(&source).map_err(problem)?;
        tables.push((name, table.whole_rows().map_err(problem)?.clone()));
    }
    Ok(given.overlaid(&tables.into_iter().collect()))
}

/// The revision that a replay swaps in.
struct Candidate {
    revision: Revision,
    /// The policy that it goes in front of.
    before: Option<PolicyName>,
}

async fn find_candidate(
    registry: &Registry,
    name: PolicyName,
    definition: Option<Definition>,
    number: Option<u64>,
) -> Result<Candidate, Problem> {
    match (definition, number) {
        (Some(_), Some(_)) => Err(Problem::invalid("revision", "cannot go with a candidate")),
        (Some(definition), None) => {
            let before = definition.before.clone();
            let spec = to_spec(definition, &name, registry).await?;
            let created_at = Timestamp::default();
            let revision = Revision { name, number: 0, previous: None, created_at, spec };
            Ok(Candidate { revision, before })
        }
        (None, Some(number)) => {
            let revision = registry.revision(&name, number).await.map_err(problem)?;
            Ok(Candidate { revision, before: None })
        }
        (None, None) => {
            let chain = registry.chain();
            let policy = chain.candidate().get(&name).ok_or_else(|| unknown_policy(&name))?;
            let rollout = chain.rollout().filter(|rollout| rollout.candidate.revision.name == name);
            let before = rollout.and_then(|rollout| rollout.plan.before.clone());
            Ok(Candidate { revision: policy.revision.clone(), before })
        }
    }
}
