//! Notifications that wait or have been abandoned. Partners and operators get the same answers.

use axum::Json;
use axum::response::Response;
use http::{StatusCode, Uri};
use scef_core::identity::PartnerId;
use scef_core::outbox::{NotificationName, Outcome, SetbackKind};
use scef_core::policy::Api;
use scef_core::refusal::Refusal;
use scef_engine::notifications::{Resent, Search, State, Status, Summary};
use scef_engine::{Engine, Error};
use scef_web::body::joined;
use scef_web::{Problem, Query, paging};
use serde::Deserialize;
use serde_json::{Value, json};

use super::render;
use crate::Links;
use crate::access::Call;
use crate::problems::problem;

const USUAL_PAGE: usize = 100;

/// The query of a list.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    state: Option<State>,
    resource: Option<String>,
    after: Option<String>,
    limit: Option<usize>,
}

/// One partner's undelivered notifications, for a caller that is known to have the right to them.
pub struct Undelivered {
    pub engine: Engine,
    pub links: Links,
    pub partner: PartnerId,
}

impl Undelivered {
    /// A page, with a link to the next one at `uri`.
    pub async fn list(&self, uri: &Uri, filter: Filter) -> Result<Response, Problem> {
        // A resource may be named by its link, as the list itself does.
        let resource = filter.resource.as_deref().and_then(|name| name.rsplit('/').next());
        let resource = resource.map(str::parse).transpose();
        let after = filter.after.as_deref().map(str::parse).transpose();
        let search = Search {
            state: filter.state,
            resource: resource.map_err(|error| Problem::invalid("resource", error))?,
            after: after.map_err(|error| Problem::invalid("after", error))?,
            limit: paging::size(filter.limit, USUAL_PAGE)?,
        };
        let found = self.engine.undelivered(&self.partner, search).await.map_err(problem)?;
        let next = found.get(search.limit - 1).map(|last| last.name.to_string());
        Ok(paging::page(uri, Vec::from_iter(found.iter().map(|summary| self.show(summary))), next))
    }

    /// One, with the body that the partner is sent.
    pub async fn read(&self, name: NotificationName) -> Result<Json<Value>, Problem> {
        let found = self.engine.undelivered_one(&self.partner, name).await;
        let (summary, notification) = found.map_err(problem)?;
        let body =
            render(&self.links, summary.api, &self.partner, name.id.resource, &notification.event);
        Ok(Json(joined(self.show(&summary), json!({"body": body}))))
    }

    /// Abandons the first of a queue.
    pub async fn skip(&self, name: NotificationName) -> Result<StatusCode, Problem> {
        self.engine.skip_notification(&self.partner, name).await.map_err(conflict)?;
        Ok(StatusCode::NO_CONTENT)
    }

    /// Deletes an abandoned one, or the first of a queue.
    pub async fn delete(&self, name: NotificationName) -> Result<StatusCode, Problem> {
        self.engine.delete_notification(&self.partner, name).await.map_err(conflict)?;
        Ok(StatusCode::NO_CONTENT)
    }

    /// Tries an abandoned one once, or ends the pause of one that waits.
    pub async fn resend(&self, name: NotificationName) -> Result<StatusCode, Problem> {
        match self.engine.resend_notification(&self.partner, name).await.map_err(problem)? {
            Resent::Hurried => Ok(StatusCode::ACCEPTED),
            Resent::Tried(Outcome::Acknowledged) => Ok(StatusCode::NO_CONTENT),
            Resent::Tried(Outcome::Failed(setback)) => {
                let detail = format!("it was not acknowledged, and is kept: {}", setback.error);
                let cause = match setback.kind {
                    SetbackKind::Unsent => "TARGET_NF_NOT_REACHABLE",
                    _ => "NOT_ACKNOWLEDGED",
                };
                let problem = Problem::new(StatusCode::BAD_GATEWAY, cause, detail);
                Err(problem.retry_after(setback.retry_after))
            }
        }
    }

    fn show(&self, summary: &Summary) -> Value {
        let resource = summary.name.id.resource;
        let trouble = summary.trouble.as_ref();
        let status = match summary.status {
            Status::Waiting { ahead, next_attempt } => {
                json!({"state": "waiting", "ahead": ahead, "next_attempt_at": next_attempt})
            }
            Status::Abandoned { reason, at, until } => json!({
                "state": "abandoned",
                "reason": reason.name(),
                "abandoned_at": at,
                "kept_until": until,
            }),
        };
        let common = json!({
            "id": summary.name.to_string(),
            "resource": match summary.api {
                Api::Nidd => self.links.configuration(&self.partner, resource),
                Api::Pfd => self.links.transaction(&self.partner, resource),
                Api::Cp => self.links.subscription(&self.partner, resource),
            },
            "kind": summary.kind,
            "device": summary.device.as_ref().map(|device| device.as_str()),
            "queued_at": summary.name.queued_at,
            "attempts": trouble.map_or(0, |trouble| trouble.attempts),
            "last_attempt_at": trouble.map(|trouble| trouble.at),
            "last_error": trouble.map(|trouble| &trouble.error),
        });
        joined(common, status)
    }
}

/// These refusals last only as long as the state of the queue.
fn conflict(error: Error) -> Problem {
    match error {
        Error::Refused(refusal @ (Refusal::Prohibited(_) | Refusal::Full { .. })) => {
            Problem::new(StatusCode::CONFLICT, "CONFLICT", refusal)
        }
        error => problem(error),
    }
}

impl From<&Call> for Undelivered {
    fn from(call: &Call) -> Self {
        let partner = call.caller.partner.clone();
        Self { engine: call.engine.clone(), links: call.links.clone(), partner }
    }
}

pub(super) async fn list(
    call: Call,
    uri: Uri,
    Query(filter): Query<Filter>,
) -> Result<Response, Problem> {
    // The request's own path lacks any prefix of a proxy's or of the sandbox's.
    let root = call.links.undelivered(&call.caller.partner);
    let uri = format!("{root}?{}", uri.query().unwrap_or_default());
    Undelivered::from(&call).list(&uri.parse().map_err(Problem::malformed)?, filter).await
}

pub(super) async fn read(call: Call) -> Result<Json<Value>, Problem> {
    Undelivered::from(&call).read(call.id("notificationId")?).await
}

pub(super) async fn skip(call: Call) -> Result<StatusCode, Problem> {
    Undelivered::from(&call).skip(call.id("notificationId")?).await
}

pub(super) async fn delete(call: Call) -> Result<StatusCode, Problem> {
    Undelivered::from(&call).delete(call.id("notificationId")?).await
}

pub(super) async fn resend(call: Call) -> Result<StatusCode, Problem> {
    let name = call.id("notificationId")?;
    // It goes at the pace of the partner's server, so it gives up its place in service.
    let (engine, links, partner) = call.finish();
    Undelivered { engine, links, partner }.resend(name).await
}
