//! One attempt at a notification, by a POST or on a WebSocket.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderName, Request, Response};
use parking_lot::Mutex;
use scef_core::identity::PartnerId;
use scef_core::notification::{
    Attempt, AttemptError, AttemptErrorKind, NotificationName, Outcome, Secret,
};
use scef_engine::notifications::AnyNotification;
use scef_engine::{Clock, Notifier};
use scef_web::{Client, ClientError, REQUEST_ID, WhenBusy, retry_after};
use serde_json::Value;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::signature;
use crate::common::links::Links;
use crate::common::sockets::Sockets;

/// This header is the same on each retry, so that a partner can drop duplicates.
const NOTIFICATION_ID: HeaderName = HeaderName::from_static("scef-notification-id");

/// How many attempts may be open to one partner. A dead callback then holds up only its own
/// partner.
const MAX_OPEN_ATTEMPTS: usize = 64;

/// How long an attempt waits for one of its partner's permits. This is within its lease's grace.
const PERMIT_WAIT: Duration = Duration::from_secs(2);

/// Sends notifications to partners' callbacks and WebSockets.
pub struct HttpNotifier {
    client: Client,
    links: Links,
    sockets: Sockets,
    timeout: Duration,
    /// Limits each partner's open attempts. A semaphore lives only while an attempt uses it.
    semaphores: Mutex<HashMap<PartnerId, Weak<Semaphore>>>,
}

impl HttpNotifier {
    /// A notifier that gives each attempt `timeout` to be answered.
    pub fn new(client: Client, links: Links, sockets: Sockets, timeout: Duration) -> Self {
        // The client need not wait for a busy server, since each outbox stores its own pause.
        let client = client.when_busy(WhenBusy::Return);
        Self { client, links, sockets, timeout, semaphores: Mutex::default() }
    }

    fn semaphore(&self, partner: &PartnerId) -> Arc<Semaphore> {
        let mut semaphores = self.semaphores.lock();
        if let Some(semaphore) = semaphores.get(partner).and_then(Weak::upgrade) {
            return semaphore;
        }

        let semaphore = Arc::new(Semaphore::new(MAX_OPEN_ATTEMPTS));
        semaphores.retain(|_, semaphore| semaphore.strong_count() > 0);
        semaphores.insert(partner.clone(), Arc::downgrade(&semaphore));
        semaphore
    }

    /// The JSON that the partner is sent.
    pub fn body(&self, attempt: &Attempt, notification: &AnyNotification) -> Value {
        notification.event.body(self.links.root(), &attempt.partner, attempt.id.resource)
    }

    /// Makes one attempt. Returns the partner's answer without its body, or why there is none.
    pub async fn deliver(
        &self,
        attempt: &Attempt,
        notification: &AnyNotification,
        secrets: &[Secret],
    ) -> Result<Response<Bytes>, AttemptError> {
        let body = self.body(attempt, notification).to_string();
        let semaphore = self.semaphore(&attempt.partner);
        let _permit = timeout(PERMIT_WAIT, semaphore.acquire())
            .await
            .map_err(|_| unsent("too many notifications are open"))?;
        if !attempt.callback.websocket {
            return self.post(attempt, notification, secrets, body.into()).await;
        }

        let sending = self.sockets.send(&attempt.partner, attempt.id, body);
        let status = timeout(self.timeout, sending).await.map_err(|_| {
            AttemptError::new(
                AttemptErrorKind::Unacknowledged,
                format!("no answer in {:?}", self.timeout),
            )
        })?;
        let mut answer = Response::default();
        *answer.status_mut() = status.ok_or_else(|| unsent("no WebSocket is open"))?;
        Ok(answer)
    }

    async fn post(
        &self,
        attempt: &Attempt,
        notification: &AnyNotification,
        secrets: &[Secret],
        body: Bytes,
    ) -> Result<Response<Bytes>, AttemptError> {
        if attempt.callback.destination.is_empty() {
            return Err(unsent("the operator has set no address for alerts"));
        }
        let uri = self.client.guard().check(&attempt.callback.destination);
        let uri = uri.map_err(|reason| unsent(format!("the destination {reason}")))?;

        let name = NotificationName { id: attempt.id, queued_at: notification.queued_at };
        let name = name.to_string();
        let mut request = Request::post(uri)
            .header(CONTENT_TYPE, "application/json")
            .header(NOTIFICATION_ID, &name)
            .header(REQUEST_ID, notification.request.to_string());
        if !secrets.is_empty() {
            // The partner checks the time against its own clock, so a sandbox's clock will not do.
            request = signature::sign(request, secrets, &name, Clock::wall(), &body);
        }
        let request = request.body(body).map_err(unsent)?;

        self.client.send(request, self.timeout).await.map_err(|error| match error {
            ClientError::Unreachable(_) => unsent(error),
            ClientError::Unanswered(_) => {
                AttemptError::new(AttemptErrorKind::Unacknowledged, error)
            }
        })
    }
}

fn unsent(error: impl ToString) -> AttemptError {
    AttemptError::new(AttemptErrorKind::Unsent, error.to_string())
}

/// Classifies an answer other than 2xx.
fn answer_error(answer: &Response<Bytes>) -> AttemptError {
    let retry_after = retry_after(answer.headers());
    let status = answer.status();
    let kind = match status.as_u16() {
        // These are about the body, unless waiting is to help (RFC 9110 section 15.5.14). Any other
        // status may be an outage, even a 404 from a proxy.
        400 | 413 | 415 | 422 if retry_after.is_none() => AttemptErrorKind::Rejected,
        _ => AttemptErrorKind::Unacknowledged,
    };
    let reason = status.canonical_reason().map(|reason| format!(" {reason}")).unwrap_or_default();
    let hint = match status.as_u16() {
        // Clause 5.2.10.
        301..=303 => "; only 307 and 308 are followed",
        307 | 308 => ", which could not be followed",
        _ => "",
    };
    AttemptError { kind, error: format!("answered {}{reason}{hint}", status.as_u16()), retry_after }
}

#[async_trait]
impl Notifier for HttpNotifier {
    async fn notify(
        &self,
        attempt: &Attempt,
        notification: &AnyNotification,
        secrets: &[Secret],
    ) -> Outcome {
        let failure = match self.deliver(attempt, notification, secrets).await {
            Ok(answer) if answer.status().is_success() => return Outcome::Acknowledged,
            Ok(answer) => answer_error(&answer),
            Err(failure) => failure,
        };
        let reason = &failure.error;
        tracing::info!(notification = %attempt.id, reason, "a notification was not acknowledged");
        Outcome::Failed(failure)
    }
}
