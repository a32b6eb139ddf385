//! Notifications that wait or have been abandoned. Partners and operators get the same answers.

mod types;

use axum::Json;
use axum::response::Response;
use http::{StatusCode, Uri};
use scef_core::identity::PartnerId;
use scef_core::notification::{AttemptErrorKind, NotificationName, Outcome};
use scef_core::refusal::Refusal;
use scef_engine::notifications::{self, Resent, Search, Status, Summary};
use scef_engine::{Engine, Error, alerts};
use scef_web::openapi::{Invalid, Name, NotFound};
use scef_web::{Problem, Query, paging};
use serde_json::{Value, json};
use utoipa::OpenApi;

pub use self::types::{
    Filter, Notification, NotificationId, NotificationWithBody, PAGE_DESCRIPTION, RemovalResponses,
    ResendResponses, State,
};
use super::Call;
use crate::common::links::Links;
use crate::common::problems::problem;

const DEFAULT_PAGE: usize = 100;

/// One partner's undelivered notifications, for a caller that is known to have the right to them.
pub struct Undelivered {
    /// The engine that holds the notifications.
    pub engine: Engine,
    /// Makes the URLs of the partner's resources.
    pub links: Links,
    /// The partner that the notifications are for.
    pub partner: PartnerId,
}

impl Undelivered {
    /// Answers with a page of [`Notification`]s, and a link to the next page at `uri`.
    pub async fn list(&self, uri: &Uri, filter: Filter) -> Result<Response, Problem> {
        // A resource may be named by its link, as the list itself does.
        let resource = filter.resource.as_deref().and_then(|name| name.rsplit('/').next());
        let resource = resource.map(|name| match name {
            "alerts" => Ok(alerts::resource(&self.partner)),
            id => id.parse(),
        });
        let after = filter.after.as_deref().map(str::parse).transpose();
        let search = Search {
            state: filter.state.map(|state| match state {
                State::Waiting => notifications::State::Waiting,
                State::Abandoned => notifications::State::Abandoned,
            }),
            resource: resource.transpose().map_err(|error| Problem::invalid("resource", error))?,
            after: after.map_err(|error| Problem::invalid("after", error))?,
            limit: paging::size(filter.limit, DEFAULT_PAGE)?,
        };
        let found = self.engine.undelivered(&self.partner, search).await.map_err(problem)?;
        let next = found.get(search.limit - 1).map(|last| last.name.to_string());
        let page: Vec<_> = found.iter().map(|summary| self.describe(summary)).collect();
        // A `Value` writes the members in alphabetical order.
        Ok(paging::page(uri, json!(page), next))
    }

    /// Answers with a [`NotificationWithBody`].
    pub async fn read(&self, name: NotificationName) -> Result<Json<Value>, Problem> {
        let found = self.engine.undelivered_one(&self.partner, name).await;
        let (summary, notification) = found.map_err(problem)?;
        let body = notification.event.body(self.links.root(), &self.partner, name.id.resource);
        Ok(Json(json!(NotificationWithBody { summary: self.describe(&summary), body })))
    }

    /// Abandons the first notification of a queue.
    pub async fn skip(&self, name: NotificationName) -> Result<StatusCode, Problem> {
        self.engine.skip_notification(&self.partner, name).await.map_err(conflict)?;
        Ok(StatusCode::NO_CONTENT)
    }

    /// Deletes an abandoned notification, or the first of a queue.
    pub async fn delete(&self, name: NotificationName) -> Result<StatusCode, Problem> {
        self.engine.delete_notification(&self.partner, name).await.map_err(conflict)?;
        Ok(StatusCode::NO_CONTENT)
    }

    /// Tries an abandoned notification once, or ends the pause of one that waits.
    pub async fn resend(&self, name: NotificationName) -> Result<StatusCode, Problem> {
        match self.engine.resend_notification(&self.partner, name).await.map_err(problem)? {
            Resent::Resumed => Ok(StatusCode::ACCEPTED),
            Resent::Tried(Outcome::Acknowledged) => Ok(StatusCode::NO_CONTENT),
            Resent::Tried(Outcome::Failed(setback)) => {
                let detail = format!("it was not acknowledged, and is kept: {}", setback.error);
                let cause = match setback.kind {
                    AttemptErrorKind::Unsent => "TARGET_NF_NOT_REACHABLE",
                    _ => "NOT_ACKNOWLEDGED",
                };
                let problem = Problem::new(StatusCode::BAD_GATEWAY, cause, detail);
                Err(problem.retry_after(setback.retry_after))
            }
        }
    }

    fn describe(&self, summary: &Summary) -> Notification {
        let failures = summary.failures.as_ref();
        let waiting = Notification {
            id: NotificationId(summary.name.to_string()),
            resource: self.links.absolute(&summary.resource_path),
            kind: summary.kind.clone(),
            device: summary.device.as_ref().map(|device| device.as_str().to_owned()),
            queued_at: summary.name.queued_at,
            state: "waiting".to_owned(),
            attempts: failures.map_or(0, |failures| failures.attempts),
            last_attempt_at: failures.map(|failures| failures.at),
            last_error: failures.map(|failures| failures.error.clone()),
            ahead: None,
            next_attempt_at: None,
            reason: None,
            abandoned_at: None,
            kept_until: None,
        };
        match summary.status {
            Status::Waiting { ahead, next_attempt } => {
                Notification { ahead: Some(ahead), next_attempt_at: Some(next_attempt), ..waiting }
            }
            Status::Abandoned { reason, at, until } => Notification {
                state: "abandoned".to_owned(),
                reason: Some(reason.name().to_owned()),
                abandoned_at: Some(at),
                kept_until: Some(until),
                ..waiting
            },
        }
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
        Self { engine: call.engine().clone(), links: call.links().clone(), partner }
    }
}

/// Describes the partner's routes for its undelivered notifications.
#[derive(OpenApi)]
#[openapi(paths(list, read, delete, skip, resend))]
pub struct PartnerRoutes;

/// List a page of the waiting and abandoned notifications
#[utoipa::path(
    get,
    path = "/notifications/v1/{scsAsId}/undelivered",
    operation_id = "listUndelivered",
    params(("scsAsId" = Name, Path), Filter),
    responses(
        (status = 200, description = PAGE_DESCRIPTION, body = [Notification]),
        (status = 400, response = Invalid),
    ),
)]
pub(super) async fn list(
    call: Call,
    uri: Uri,
    Query(filter): Query<Filter>,
) -> Result<Response, Problem> {
    // The request's own path lacks any prefix of a proxy's or of the sandbox's.
    let root = call.links().undelivered(&call.caller.partner);
    let uri = format!("{root}?{}", uri.query().unwrap_or_default());
    Undelivered::from(&call).list(&uri.parse().map_err(Problem::malformed)?, filter).await
}

/// Fetch a notification, with its body
#[utoipa::path(
    get,
    path = "/notifications/v1/{scsAsId}/undelivered/{notificationId}",
    operation_id = "getUndelivered",
    params(("scsAsId" = Name, Path), ("notificationId" = NotificationId, Path)),
    responses(
        (status = 200, description = "The notification.", body = NotificationWithBody),
        (status = 404, response = NotFound),
    ),
)]
pub(super) async fn read(call: Call) -> Result<Json<Value>, Problem> {
    Undelivered::from(&call).read(call.id("notificationId")?).await
}

/// Abandon the first of a queue, so that the next goes at once
#[utoipa::path(
    post,
    path = "/notifications/v1/{scsAsId}/undelivered/{notificationId}/skip",
    operation_id = "skipUndelivered",
    params(("scsAsId" = Name, Path), ("notificationId" = NotificationId, Path)),
    responses(RemovalResponses, (status = 404, response = NotFound)),
)]
pub(super) async fn skip(call: Call) -> Result<StatusCode, Problem> {
    Undelivered::from(&call).skip(call.id("notificationId")?).await
}

/// Delete an abandoned notification, or the first of a queue
#[utoipa::path(
    delete,
    path = "/notifications/v1/{scsAsId}/undelivered/{notificationId}",
    operation_id = "deleteUndelivered",
    params(("scsAsId" = Name, Path), ("notificationId" = NotificationId, Path)),
    responses(RemovalResponses, (status = 404, response = NotFound)),
)]
pub(super) async fn delete(call: Call) -> Result<StatusCode, Problem> {
    Undelivered::from(&call).delete(call.id("notificationId")?).await
}

/// Send an abandoned notification once more, or end the pause of one that waits
#[utoipa::path(
    post,
    path = "/notifications/v1/{scsAsId}/undelivered/{notificationId}/resend",
    operation_id = "resendUndelivered",
    params(("scsAsId" = Name, Path), ("notificationId" = NotificationId, Path)),
    responses(ResendResponses, (status = 404, response = NotFound)),
)]
pub(super) async fn resend(call: Call) -> Result<StatusCode, Problem> {
    let name = call.id("notificationId")?;
    // This takes as long as the partner's server does, so the request gives up its admission slot.
    let undelivered = Undelivered::from(&call);
    drop(call);
    undelivered.resend(name).await
}
