//! A partner's application server: it takes notifications, and remembers the latest.

use std::collections::VecDeque;

use axum::Router;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use http::header::{LOCATION, RETRY_AFTER};
use http::{HeaderMap, StatusCode, Uri};
use scef_web::{Problem, body};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::watch;

/// The number of attempts that the server remembers.
const REMEMBERED: usize = 4096;

/// How the server answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Behaviour {
    /// Answers with this status.
    Answer(StatusCode),
    /// Answers with this status, and a `Retry-After` of so many seconds.
    AskToWait(StatusCode, u64),
    /// Gives no answer until the behaviour changes.
    Stall,
    /// Redirects to this path with a 307, and accepts what is posted there.
    Redirect(String),
}

/// One attempt to deliver a notification.
#[derive(Clone, Debug, Serialize)]
pub struct Received {
    /// The `Scef-Notification-Id` header.
    pub id: String,
    /// The path that it was posted to.
    pub path: String,
    /// The notification.
    pub body: Value,
}

#[derive(Default)]
struct Inbox {
    latest: VecDeque<Received>,
    /// The number of attempts before the first of `latest`.
    forgotten: usize,
}

/// A partner's application server, which answers 204 by default. It is cheap to clone.
#[derive(Clone)]
pub struct Application {
    inbox: watch::Sender<Inbox>,
    behaviour: watch::Sender<Behaviour>,
}

impl Default for Application {
    fn default() -> Self {
        let behaviour = watch::Sender::new(Behaviour::Answer(StatusCode::NO_CONTENT));
        Self { inbox: watch::Sender::default(), behaviour }
    }
}

impl Application {
    /// `POST /inbox`, or any path below it, takes a notification. `GET /inbox` lists them.
    pub fn routes(&self) -> Router {
        let list = async |State(server): State<Self>| axum::Json(server.received());
        Router::new()
            .route("/inbox", post(receive).get(list))
            .route("/inbox/{*rest}", post(receive))
            .with_state(self.clone())
    }

    /// Sets how the server answers from here on, including any attempts that it has stalled.
    pub fn behave(&self, behaviour: Behaviour) {
        self.behaviour.send_replace(behaviour);
    }

    /// The attempts that the server remembers, whatever it answered, oldest first.
    pub fn received(&self) -> Vec<Received> {
        self.inbox.borrow().latest.iter().cloned().collect()
    }

    /// Waits for the attempt with this number, counting from 0. Returns `None` if it has been
    /// forgotten.
    pub async fn nth(&self, number: usize) -> Option<Received> {
        let mut changes = self.inbox.subscribe();
        let inbox =
            changes.wait_for(|inbox| inbox.forgotten + inbox.latest.len() > number).await.ok()?;
        inbox.latest.get(number.checked_sub(inbox.forgotten)?).cloned()
    }
}

async fn receive(
    State(server): State<Application>,
    uri: Uri,
    headers: HeaderMap,
    request: Request,
) -> Result<Response, Problem> {
    let body = body::read(request, &[body::JSON], 8 << 20).await?;
    let body = serde_json::from_slice(&body).map_err(Problem::malformed)?;
    let id = headers.get("scef-notification-id").and_then(|value| value.to_str().ok());
    let received =
        Received { id: id.unwrap_or_default().to_owned(), path: uri.path().to_owned(), body };
    tracing::info!(id = received.id, "the application server got a notification");

    // The behaviour is read first, so that a test which sees this attempt and then changes the
    // behaviour affects only later attempts.
    let mut behaviour = server.behaviour.borrow().clone();
    server.inbox.send_modify(|inbox| {
        if inbox.latest.len() >= REMEMBERED {
            inbox.latest.pop_front();
            inbox.forgotten += 1;
        }
        inbox.latest.push_back(received);
    });

    if behaviour == Behaviour::Stall {
        let mut changes = server.behaviour.subscribe();
        let next = changes.wait_for(|behaviour| *behaviour != Behaviour::Stall).await;
        behaviour = next.map_or(Behaviour::Stall, |next| next.clone());
    }
    Ok(match behaviour {
        Behaviour::Answer(status) => status.into_response(),
        Behaviour::AskToWait(status, seconds) => (status, [(RETRY_AFTER, seconds)]).into_response(),
        Behaviour::Redirect(to) if to != uri.path() => {
            (StatusCode::TEMPORARY_REDIRECT, [(LOCATION, to)]).into_response()
        }
        Behaviour::Redirect(_) | Behaviour::Stall => StatusCode::NO_CONTENT.into_response(),
    })
}
