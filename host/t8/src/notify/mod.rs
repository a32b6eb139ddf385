//! Delivering notifications to partners (TS 29.122 clause 5.2.5).

mod sockets;
mod websocket;

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::header::{CONTENT_TYPE, LOCATION};
use http::{HeaderName, Request, StatusCode, Uri};
use parking_lot::Mutex;
use scef_core::identity::PartnerId;
use scef_core::notification::{Event, Notification};
use scef_core::outbox::{Attempt, Outcome};
use scef_core::policy::Api;
use scef_engine::Notifier;
use scef_web::{Client, REQUEST_ID};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

pub use self::sockets::{SocketAddress, Sockets};
pub use self::websocket::HeldElsewhere;
pub(crate) use self::websocket::routes;
use crate::{Links, nidd, pfd};

/// The same on each retry, so that a partner can drop duplicates.
const NOTIFICATION_ID: HeaderName = HeaderName::from_static("scef-notification-id");

/// Posts that may be open to one partner. A dead callback then holds up only its own partner.
const OPEN_POSTS: usize = 64;

/// How long a post waits for one of those. It is within the grace of its lease.
const TURN: Duration = Duration::from_secs(2);

const REDIRECTS: usize = 3;

pub struct HttpNotifier {
    client: Client,
    links: Links,
    sockets: Sockets,
    timeout: Duration,
    open: Mutex<HashMap<PartnerId, Weak<Semaphore>>>,
}

impl HttpNotifier {
    pub fn new(client: Client, links: Links, sockets: Sockets, timeout: Duration) -> Self {
        Self { client, links, sockets, timeout, open: Mutex::default() }
    }

    fn lane(&self, partner: &PartnerId) -> Arc<Semaphore> {
        let mut open = self.open.lock();
        open.get(partner).and_then(Weak::upgrade).unwrap_or_else(|| {
            let lane = Arc::new(Semaphore::new(OPEN_POSTS));
            open.retain(|_, lane| lane.strong_count() > 0);
            open.insert(partner.clone(), Arc::downgrade(&lane));
            lane
        })
    }

    pub fn body(&self, attempt: &Attempt, notification: &Notification) -> Value {
        render(&self.links, attempt, &notification.event)
    }

    /// One attempt: the partner's status, or why there is none.
    pub async fn deliver(
        &self,
        attempt: &Attempt,
        notification: &Notification,
    ) -> Result<StatusCode, String> {
        let (lane, body) =
            (self.lane(&attempt.partner), self.body(attempt, notification).to_string());
        let _permit = tokio::time::timeout(TURN, lane.acquire())
            .await
            .map_err(|_| "too many notifications are open")?;
        let sending = async {
            match attempt.callback.websocket {
                true => self.sockets.send(&attempt.partner, attempt.id, body).await,
                false => self.post(attempt, notification, body.into()).await,
            }
        };
        tokio::time::timeout(self.timeout, sending).await.map_err(|_| "no answer in time")?
    }

    async fn post(
        &self,
        attempt: &Attempt,
        notification: &Notification,
        body: Bytes,
    ) -> Result<StatusCode, String> {
        let mut uri = self.client.guard().check(&attempt.callback.destination)?;
        for _ in 0..=REDIRECTS {
            let request = Request::post(&uri)
                .header(CONTENT_TYPE, "application/json")
                // After a restore the sequence numbers come again, and the times do not.
                .header(
                    NOTIFICATION_ID,
                    format!("{}-{:x}", attempt.id, notification.queued_at.millis()),
                )
                .header(REQUEST_ID, notification.request.to_string())
                .body(body.clone())
                .map_err(|error| error.to_string())?;
            let response =
                self.client.send(request, self.timeout).await.map_err(|it| it.to_string())?;
            // Clause 5.2.10. The other redirects would turn the POST into a GET.
            if !matches!(response.status().as_u16(), 307 | 308) {
                return Ok(response.status());
            }
            let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
            uri = location
                .and_then(|location| follow(&uri, location))
                .ok_or("a redirect leads nowhere")?;
        }
        Err("too many redirects".into())
    }
}

/// A notification's body.
fn render(links: &Links, Attempt { api, partner, id, .. }: &Attempt, event: &Event) -> Value {
    match (api, event) {
        (Api::Pfd, Event::PfdFailures(reports)) => reports.iter().map(pfd::report).collect(),
        (Api::Pfd, _) => json!({"subscription": links.transaction(partner, id.resource)}),
        _ => nidd::notification(links, partner, id.resource, event),
    }
}

fn follow(from: &Uri, location: &str) -> Option<Uri> {
    let mut to = location.parse::<Uri>().ok()?.into_parts();
    if to.authority.is_none() {
        (to.scheme, to.authority) = (from.scheme().cloned(), from.authority().cloned());
    }
    // What was sent encrypted is never sent again in the clear.
    Uri::from_parts(to)
        .ok()
        .filter(|to| to.scheme() == from.scheme() || to.scheme_str() == Some("https"))
}

#[async_trait]
impl Notifier for HttpNotifier {
    async fn notify(&self, attempt: &Attempt, notification: &Notification) -> Outcome {
        let (outcome, reason) = match self.deliver(attempt, notification).await {
            Ok(status) if status.is_success() => return Outcome::Acknowledged,
            // These are about the body. Any other status may be an outage, even a 404 from a proxy.
            Ok(status) if matches!(status.as_u16(), 400 | 413 | 415 | 422) => {
                (Outcome::Rejected, status.to_string())
            }
            Ok(status) => (Outcome::Failed, status.to_string()),
            Err(reason) => (Outcome::Failed, reason),
        };
        tracing::info!(notification = %attempt.id, reason, "a notification was not acknowledged");
        outcome
    }
}
