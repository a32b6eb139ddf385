//! One partner's sandbox.
//!
//! It serves one call at a time, and finishes all the work that follows from the call before it
//! answers. So a script gets the same answers on every run.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::{HeaderValue, Method, StatusCode};
use scef_core::identity::{PartnerId, UserId};
use scef_core::time::format_duration;
use scef_policy::{Answer, Decision, Question};
use scef_sim::OrderError;
use scef_sim::control::SimulatedDevice;
use scef_t8::{Frontend, HttpNotifier, Links, Sockets};
use scef_web::{Problem, request_id, with_fallbacks};
use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::sync::Semaphore;
use tower_service::Service;

use crate::inbox::Inbox;
use crate::order;
use crate::rules::SandboxRules;
use crate::scenario::Runs;
use crate::settings::Parts;
use crate::simulation::Simulation;
use crate::timeline::Timeline;
use crate::types::{EntryKind, Explanation, NetworkSide, Reading, SandboxStatus};

/// The number of calls that one partner may have open.
const MAX_CALLS: usize = 32;

/// The number of a path's characters that the timeline shows.
const MAX_PATH_CHARS: usize = 300;

pub(crate) struct Sandbox {
    pub partner: PartnerId,
    pub simulation: Simulation,
    pub rules: Arc<SandboxRules>,
    pub timeline: Arc<Timeline>,
    pub runs: Runs,
    /// Held by the call that is being served.
    pub lock: tokio::sync::Mutex<()>,
    /// A call holds a permit while it waits for the lock, and while it is served.
    pub call_permits: Arc<Semaphore>,
    t8: Router,
    sockets: Sockets,
    max_bytes: usize,
}

/// How a call ended, for its entry in the timeline.
#[derive(Default)]
struct CallOutcome {
    id: Option<String>,
    status: Option<StatusCode>,
    error: Option<ErrorBody>,
}

/// What the timeline shows of an error's body. Not every error of T8 is a ProblemDetails.
#[derive(Default, Deserialize)]
struct ErrorBody {
    cause: Option<String>,
    detail: Option<String>,
    /// A NiddDownlinkDataDeliveryFailure has its ProblemDetails in this member.
    #[serde(rename = "problemDetail")]
    inner: Option<Box<Self>>,
}

impl From<&Problem> for ErrorBody {
    fn from(problem: &Problem) -> Self {
        Self {
            cause: Some(problem.cause.to_owned()),
            detail: Some(problem.detail.clone()),
            inner: None,
        }
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        self.sockets.close_all(&self.partner);
    }
}

impl Sandbox {
    pub(crate) fn new(parts: &Parts, partner: PartnerId) -> Result<Self, Problem> {
        let Parts { settings, live, authenticator, root, client, .. } = parts;
        let hidden_keys = settings.hidden_sla_keys.clone();
        let rules = Arc::new(SandboxRules::new(
            authenticator.registry.clone(),
            partner.clone(),
            hidden_keys,
        ));
        let links = Links::new(&format!("{}/sandbox", root.trim_end_matches('/')));
        let sockets = parts.sockets.for_sandbox();
        let timeline = Arc::<Timeline>::default();

        let timeout = live.engine.settings().retries.timeout;
        let notifier = HttpNotifier::new(client.clone(), links.clone(), sockets.clone(), timeout);
        let inbox = Arc::new(Inbox::start(timeline.clone(), notifier));

        let simulation = Simulation::new(
            live.engine.settings().clone(),
            live.engine.clock().now(),
            settings.max_devices,
            rules.clone(),
            inbox,
        )
        .map_err(Problem::system)?;
        let frontend = Frontend {
            authenticator: authenticator.clone(),
            links,
            guard: client.guard().clone(),
            sockets: sockets.clone(),
        };
        let routes = simulation.apis.routes(frontend);

        Ok(Self {
            partner,
            simulation,
            rules,
            timeline,
            runs: Runs::default(),
            lock: tokio::sync::Mutex::default(),
            call_permits: Arc::new(Semaphore::new(MAX_CALLS)),
            t8: with_fallbacks(routes.router),
            sockets,
            max_bytes: settings.max_bytes,
        })
    }

    pub(crate) fn status(&self) -> Result<SandboxStatus, Problem> {
        self.rules.status(self.simulation.now())
    }

    /// Serves a request to one of the T8 APIs. Its path must not begin with `/sandbox`.
    pub(crate) async fn serve_t8(&self, request: Request) -> Result<Response, Problem> {
        let method = request.method().clone();
        let path = request.uri().path().to_owned();
        if ![Method::GET, Method::DELETE].contains(&method) {
            self.check_room()?;
        }
        let entry = self.begin(EntryKind::Request, format!("{method} {path:.MAX_PATH_CHARS$}"));

        let Ok(mut response) = self.t8.clone().call(request).await;
        let status = response.status();
        if status == StatusCode::CREATED && path.ends_with("/configurations") {
            // A device that cannot attach is shown as detached, which is no fault of the request.
            drop(self.simulation.attach_configured().await);
        }
        let mut error = None;
        if status.is_client_error() || status.is_server_error() {
            error = Some(self.read_error(&mut response).await?);
        }

        let id = request_id().to_string();
        let explanation = format!("/sandbox/v1/timeline/{id}");
        self.finish(entry, CallOutcome { id: Some(id), status: Some(status), error }).await?;

        let explanation = HeaderValue::try_from(explanation).map_err(Problem::system)?;
        response.headers_mut().insert("scef-explanation", explanation);
        Ok(response)
    }

    /// Reads the body of an error. If the error is only due to the sandbox's limit on devices, this
    /// replaces the response with one that says so.
    async fn read_error(&self, response: &mut Response) -> Result<ErrorBody, Problem> {
        let body = std::mem::take(response.body_mut());
        let body = axum::body::to_bytes(body, usize::MAX).await.map_err(Problem::system)?;
        let mut error: ErrorBody = serde_json::from_slice(&body).unwrap_or_default();
        *response.body_mut() = Body::from(body);

        // The simulated HSS knows every device that it has room for.
        if error.cause.as_deref() == Some("USER_UNKNOWN") && self.simulation.network.is_full() {
            let problem = no_more_devices();
            error = ErrorBody::from(&problem);
            *response = problem.into_response();
        }
        Ok(error.inner.take().map_or(error, |inner| *inner))
    }

    /// Gives the simulated network an order. `body` is the JSON of a [`crate::types::Order`].
    pub(crate) async fn order(
        &self,
        user: &UserId,
        body: Map<String, Value>,
    ) -> Result<(), Problem> {
        let (action, order) = order::parse(body)?;
        self.check_room()?;
        let entry = self.begin(EntryKind::Order, format!("{user}: {action}"));

        let result =
            self.simulation.network.order(user, order).await.map_err(|error| match error {
                OrderError::Full => no_more_devices(),
                error => error.into(),
            });

        let problem = result.as_ref().err();
        let outcome = CallOutcome {
            id: Some(request_id().to_string()),
            status: problem.map(|problem| problem.status),
            error: problem.map(ErrorBody::from),
        };
        self.finish(entry, outcome).await?;
        result
    }

    /// Moves the clock on.
    pub(crate) async fn advance(&self, length: Duration) -> Result<(), Problem> {
        let summary = format!("the clock moves on by {}", format_duration(length));
        let entry = self.begin(EntryKind::Clock, summary);
        let end = self.simulation.now() + length;
        self.simulation.advance_to(end).await.map_err(Problem::system)?;
        self.finish(entry, CallOutcome::default()).await
    }

    /// Returns `None` if the simulated network has not heard of the device.
    pub(crate) fn network_side(&self, user: &UserId) -> Option<NetworkSide> {
        let device = SimulatedDevice::find(&self.simulation.network, user)?;
        let roaming = device.plmn != scef_sim::HOME_PLMN;
        Some(NetworkSide { device, roaming })
    }

    fn check_room(&self) -> Result<(), Problem> {
        if self.simulation.stored_bytes() < self.max_bytes {
            return Ok(());
        }
        let detail = format!(
            "this sandbox holds {} bytes, which is its limit; delete something, or reset it",
            self.max_bytes
        );
        Err(Problem::new(StatusCode::FORBIDDEN, "SANDBOX_FULL", detail))
    }

    /// Adds a call to the timeline, and returns the number of its entry.
    fn begin(&self, kind: EntryKind, summary: String) -> u64 {
        // Earlier decisions, such as those made to list devices, do not explain this call.
        self.rules.take_decisions();
        self.timeline.add(self.simulation.now(), kind, summary)
    }

    /// Does the work that follows from a call, and completes its entry in the timeline.
    async fn finish(&self, number: u64, outcome: CallOutcome) -> Result<(), Problem> {
        self.simulation.settle().await.map_err(Problem::system)?;
        let decisions = self.rules.take_decisions();
        let meters = self.read_meters(&decisions).await?;

        self.timeline.update(number, |entry| {
            entry.decisions = decisions.iter().filter_map(Explanation::new).collect();
            entry.meters = meters;
            entry.id = outcome.id;
            entry.status = outcome.status.map(|status| status.as_u16());
            if let Some(error) = outcome.error {
                entry.cause = Some(error.cause);
                entry.detail = Some(error.detail);
            }
        });
        Ok(())
    }

    /// The meters that `decisions` named, as they stand now.
    async fn read_meters(&self, decisions: &[Decision]) -> Result<Vec<Reading>, Problem> {
        let engine = &self.simulation.engine;
        let mut readings = Vec::new();
        for decision in decisions {
            let Question::Meters { direction, .. } = decision.question else { continue };
            let Answer::Meters(tariff) = &decision.answer else { continue };
            let Some(imsi) = &decision.subscriber else { continue };
            for meter in tariff.meters() {
                let reading =
                    engine.read_meter(&self.partner, imsi, meter.clone(), Some(direction));
                let reading = reading.await.map_err(Problem::system)?;
                readings.push(Reading::new(&reading, self.simulation.now()));
            }
        }
        Ok(readings)
    }
}

fn no_more_devices() -> Problem {
    let detail = "this sandbox has as many devices as it may; only a reset frees them";
    Problem::new(StatusCode::FORBIDDEN, "SANDBOX_FULL", detail)
}
