//! One partner's sandbox. It does one thing at a time, and to the end, so each run of a script is
//! like the last.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::{HeaderValue, Method, StatusCode};
use scef_core::identity::{PartnerId, UserId, excerpt};
use scef_core::time::format_duration;
use scef_policy::{Answer, Decision, Question};
use scef_sim::{Order, OrderError};
use scef_t8::{Api, HttpNotifier, Links, Sockets};
use scef_web::body::joined;
use scef_web::{Problem, request_id, with_fallbacks};
use serde_json::{Value, json};
use tower_service::Service;

use crate::link::VISITED_MME;
use crate::rules::TrialRules;
use crate::timeline::{Inbox, Timeline};
use crate::view;
use crate::{Parts, Simulation};

pub(crate) struct Sandbox {
    pub partner: PartnerId,
    pub simulation: Simulation,
    pub rules: Arc<TrialRules>,
    pub timeline: Arc<Timeline>,
    pub turn: tokio::sync::Mutex<()>,
    t8: Router,
    sockets: Sockets,
    max_bytes: usize,
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        self.sockets.close_all(&self.partner);
    }
}

impl Sandbox {
    pub(crate) fn new(parts: &Parts, partner: PartnerId) -> Result<Self, Problem> {
        let Parts { settings, live, gate, root, client, .. } = parts;
        let hidden = settings.hidden_sla_keys.as_slice().into();
        let rules = Arc::new(TrialRules::new(gate.registry.clone(), partner.clone(), hidden));
        let (links, sockets, timeline) = (
            Links::new(&format!("{}/sandbox", root.trim_end_matches('/'))),
            parts.sockets.for_sandbox(),
            Arc::<Timeline>::default(),
        );
        let callbacks = HttpNotifier::new(
            client.clone(),
            links.clone(),
            sockets.clone(),
            live.settings().retries.timeout,
        );
        let inbox = Arc::new(Inbox::start(timeline.clone(), callbacks));
        let simulation = Simulation::new(
            live.settings().clone(),
            live.clock().now(),
            settings.max_devices,
            rules.clone(),
            inbox,
        )
        .map_err(Problem::system)?;
        let api = Api {
            engine: simulation.engine.clone(),
            gate: gate.clone(),
            links,
            guard: client.guard().clone(),
            sockets: sockets.clone(),
        };
        Ok(Self {
            partner,
            simulation,
            rules,
            timeline,
            turn: Default::default(),
            t8: with_fallbacks(api.routes()),
            sockets,
            max_bytes: settings.max_bytes,
        })
    }

    /// A request to one of the T8 APIs, whose path has lost its `/sandbox`.
    pub(crate) async fn serve(&self, request: Request) -> Result<Response, Problem> {
        let (method, path) = (request.method().clone(), request.uri().path().to_owned());
        if ![Method::GET, Method::DELETE].contains(&method) {
            self.check_room()?;
        }
        let entry = self
            .begin("request", &format!("{method} {}", path.chars().take(300).collect::<String>()));
        let Ok(mut response) = self.t8.clone().call(request).await;
        let status = response.status();
        if status == StatusCode::CREATED && path.ends_with("/configurations") {
            // One that cannot attach is shown as detached.
            drop(self.simulation.attach_configured().await);
        }
        let mut outcome = json!({"id": request_id().to_string(), "status": status.as_u16()});
        if status.is_client_error() || status.is_server_error() {
            let body = axum::body::to_bytes(std::mem::take(response.body_mut()), usize::MAX)
                .await
                .map_err(Problem::system)?;
            let mut problem: Value = serde_json::from_slice(&body).unwrap_or_default();
            *response.body_mut() = Body::from(body);
            // The simulated HSS knows every device that it has room for.
            let unknown = problem.get("cause").is_some_and(|cause| cause == "USER_UNKNOWN");
            if unknown && self.simulation.network.is_full() {
                (problem, response) = (json!(no_more_devices()), no_more_devices().into_response());
            }
            let problem = problem.get("problemDetail").unwrap_or(&problem);
            outcome = joined(
                outcome,
                json!({"cause": problem.get("cause"), "detail": problem.get("detail")}),
            );
        }
        self.finish(entry, outcome).await?;
        let link = HeaderValue::try_from(format!("/sandbox/v1/timeline/{}", request_id()))
            .map_err(Problem::system)?;
        response.headers_mut().insert("scef-explanation", link);
        Ok(response)
    }

    pub(crate) async fn order(&self, user: &UserId, body: Value) -> Result<Value, Problem> {
        let action = body.get("action").and_then(Value::as_str).map(excerpt).unwrap_or_default();
        let body = match action.as_str() {
            "roam" => joined(body, json!({"action": "move", "node": VISITED_MME})),
            // As when it attaches by itself.
            "attach" => joined(json!({"rds": true}), body),
            _ => body,
        };
        let order = scef_web::body::parse(body.to_string().as_bytes())?;
        if let Order::Sleep { hold: true, .. } | Order::Lose { .. } = order {
            return Err(Problem::invalid(
                "action",
                "it would make a request wait for a clock that only you move",
            ));
        }
        self.check_room()?;
        let entry = self.begin("order", &format!("{user}: {action}"));
        let outcome = self.simulation.network.order(user, order).await.map_err(|error| {
            if error == OrderError::Full { no_more_devices() } else { error.into() }
        });
        let problem = outcome.as_ref().err().map(
            |it| json!({"status": it.status.as_u16(), "cause": it.cause, "detail": it.detail}),
        );
        self.finish(
            entry,
            joined(json!({"id": request_id().to_string()}), problem.unwrap_or_default()),
        )
        .await?;
        outcome.map(|()| self.network_side(user))
    }

    pub(crate) async fn advance(&self, by: Duration) -> Result<(), Problem> {
        let entry = self.begin("clock", &format!("the clock moves on by {}", format_duration(by)));
        self.simulation.advance_to(self.simulation.now() + by).await.map_err(Problem::system)?;
        self.finish(entry, json!({})).await
    }

    pub(crate) fn network_side(&self, user: &UserId) -> Value {
        let network = &self.simulation.network;
        let roaming = network
            .device(user)
            .and_then(|it| it.node)
            .is_some_and(|it| it.as_str() == VISITED_MME);
        joined(
            scef_sim::control::describe(network, user).unwrap_or_default(),
            json!({"roaming": roaming}),
        )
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

    fn begin(&self, kind: &str, summary: &str) -> u64 {
        self.rules.take_noted();
        self.timeline.add(self.simulation.now(), kind, summary)
    }

    /// Lets the call's consequences play out, and explains it.
    async fn finish(&self, entry: u64, outcome: Value) -> Result<(), Problem> {
        self.simulation.settle().await.map_err(Problem::system)?;
        let (decisions, mut meters) = (self.rules.take_noted(), Vec::new());
        for Decision { question, answer, subscriber, .. } in &decisions {
            let (Question::Meters { direction, .. }, Answer::Meters(declared), Some(device)) =
                (question, answer, subscriber)
            else {
                continue;
            };
            for meter in declared {
                let reading = self.simulation.engine.reading(
                    &self.partner,
                    device,
                    meter.clone(),
                    Some(*direction),
                );
                meters.push(view::meter(
                    &reading.await.map_err(Problem::system)?,
                    self.simulation.now(),
                ));
            }
        }
        let decisions: Vec<_> = decisions.iter().filter_map(view::decision).collect();
        self.timeline
            .amend(entry, joined(outcome, json!({"decisions": decisions, "meters": meters})));
        Ok(())
    }
}

fn no_more_devices() -> Problem {
    Problem::new(
        StatusCode::FORBIDDEN,
        "SANDBOX_FULL",
        "this sandbox has as many devices as it may; only a reset frees them",
    )
}
