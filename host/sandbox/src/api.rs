//! The routes under `/sandbox`, which `docs/sandbox.md` describes.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{FromRequestParts, Request, State};
use axum::response::Response;
use axum::routing::{any, get, post, put};
use http::StatusCode;
use scef_core::identity::{PartnerId, UserId};
use scef_engine::Engine;
use scef_policy::text::DurationText;
use scef_web::body::{Json, MAX_JSON_BYTES, joined};
use scef_web::{Path, Problem, Query, bearer, unsent};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::Sandboxes;
use crate::rules::gone;
use crate::sandbox::Sandbox;
use crate::sandboxes::busy;
use crate::scenario::{Environment, Scenario};
use crate::view;

const LONGEST_ADVANCE: Duration = Duration::from_hours(10 * 366 * 24);

type Reply = Result<axum::Json<Value>, Problem>;

impl Sandboxes {
    pub fn routes(&self) -> Router {
        if self.0.parts.settings.max_sandboxes == 0 {
            return Router::new();
        }
        let apis =
            ["3gpp-nidd", "3gpp-pfd-management", "3gpp-cp-parameter-provisioning", "notifications"];
        let t8 = apis.iter().fold(Router::new(), |routes, api| {
            routes.route(&format!("/sandbox/{api}/{{*rest}}"), any(t8))
        });
        let routes = t8
            .route("/sandbox/v1", get(show).delete(reset))
            .route("/sandbox/v1/rules", put(choose))
            .route("/sandbox/v1/clock", post(advance))
            .route("/sandbox/v1/devices", get(devices))
            .route("/sandbox/v1/devices/{name}", post(order))
            .route("/sandbox/v1/live-usage", get(live_usage))
            .route("/sandbox/v1/timeline", get(timeline))
            .route("/sandbox/v1/timeline/{id}", get(explain))
            .route("/sandbox/v1/inbox", get(inbox))
            .route("/sandbox/v1/scenarios", get(scenarios).post(play))
            .with_state(self.clone());
        if !self.0.parts.store.is_shared() {
            return routes;
        }
        self.take_calls(scef_web::with_fallbacks(routes.clone()));
        routes.route_layer(axum::middleware::from_fn_with_state(
            self.clone(),
            crate::forwarding::pass_on,
        ))
    }
}

/// The partner whose token it is. No path names one, so none can reach another's sandbox.
struct Owner(PartnerId);

impl FromRequestParts<Sandboxes> for Owner {
    type Rejection = Problem;

    async fn from_request_parts(
        parts: &mut http::request::Parts,
        all: &Sandboxes,
    ) -> Result<Self, Problem> {
        let partner = all.0.parts.gate.partner(bearer(&parts.headers)?).await?;
        unsent::charge_to(partner.as_str())?;
        Ok(Self(partner))
    }
}

async fn t8(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    request: Request,
) -> Result<Response, Problem> {
    let (mut head, body) = request.into_parts();
    let path = head.uri.path_and_query().and_then(|it| it.as_str().strip_prefix("/sandbox"));
    head.uri = path.unwrap_or_default().parse().map_err(Problem::malformed)?;
    // Read here, so that a slow client does not hold the sandbox's turn.
    let body = Body::from(scef_web::body::read_any(body, MAX_JSON_BYTES).await?);
    all.enter(partner, async |open| open.sandbox.serve(Request::from_parts(head, body)).await).await
}

fn describe(sandbox: &Sandbox) -> Reply {
    Ok(axum::Json(joined(
        sandbox.rules.describe()?,
        json!({"now": sandbox.simulation.now().to_string()}),
    )))
}

async fn show(State(all): State<Sandboxes>, Owner(partner): Owner) -> Reply {
    all.enter(partner, async |open| describe(&open.sandbox)).await
}

async fn reset(State(all): State<Sandboxes>, Owner(partner): Owner) -> StatusCode {
    all.reset(&partner);
    StatusCode::NO_CONTENT
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rules {
    sla: Option<Map<String, Value>>,
    #[serde(default)]
    candidate: bool,
}

async fn choose(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    Json(Rules { sla, candidate }): Json<Rules>,
) -> Reply {
    all.enter(partner, async move |open| {
        open.sandbox.rules.choose(open.sandbox.rules.check(sla, candidate)?);
        describe(&open.sandbox)
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Advance {
    advance: DurationText,
}

async fn advance(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    Json(Advance { advance: DurationText(by) }): Json<Advance>,
) -> Reply {
    all.enter(partner, async move |open| {
        if by > LONGEST_ADVANCE {
            return Err(Problem::invalid("advance", "may be at most ten years"));
        }
        open.sandbox.advance(by).await?;
        Ok(axum::Json(json!({"now": open.sandbox.simulation.now().to_string()})))
    })
    .await
}

/// The first `pages` of the partner's devices.
async fn survey(
    engine: &Engine,
    partner: &PartnerId,
    pages: usize,
) -> Result<Vec<(UserId, Value)>, Problem> {
    let (mut devices, mut after) = (Vec::new(), None);
    for _ in 0..pages {
        let (surveys, next) = engine.survey(partner, None, after).await.map_err(Problem::system)?;
        devices.extend(
            surveys
                .iter()
                .map(|it| (it.configuration.user.clone(), view::device(it, engine.clock().now()))),
        );
        after = next;
        if after.is_none() {
            break;
        }
    }
    devices.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(devices)
}

async fn devices(State(all): State<Sandboxes>, Owner(partner): Owner) -> Reply {
    all.enter(partner, async |open| {
        let devices = survey(&open.sandbox.simulation.engine, &open.sandbox.partner, 16).await?;
        let whole =
            |(user, device)| joined(device, json!({"network": open.sandbox.network_side(&user)}));
        Ok(axum::Json(devices.into_iter().map(whole).collect()))
    })
    .await
}

async fn live_usage(State(all): State<Sandboxes>, Owner(partner): Owner) -> Reply {
    let live = all.0.parts.live.clone();
    all.enter(partner, async move |open| {
        let devices = survey(&live, &open.sandbox.partner, 1).await?;
        Ok(axum::Json(devices.into_iter().map(|(_, device)| device).collect()))
    })
    .await
}

async fn order(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    Path(name): Path<String>,
    Json(body): Json<Value>,
) -> Reply {
    let user: UserId = name.parse().map_err(Problem::malformed)?;
    all.enter(partner, async move |open| open.sandbox.order(&user, body).await.map(axum::Json))
        .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct After {
    #[serde(default)]
    after: u64,
}

async fn timeline(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    Query(After { after }): Query<After>,
) -> Reply {
    all.enter(partner, async move |open| {
        Ok(axum::Json(open.sandbox.timeline.list(after, None).into()))
    })
    .await
}

async fn inbox(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    Query(After { after }): Query<After>,
) -> Reply {
    let only = Some(("kind", "notification"));
    all.enter(partner, async move |open| {
        Ok(axum::Json(open.sandbox.timeline.list(after, only).into()))
    })
    .await
}

async fn explain(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    Path(id): Path<String>,
) -> Reply {
    all.enter(partner, async move |open| {
        let entry = open
            .sandbox
            .timeline
            .list(0, Some(("id", id.trim_start_matches("urn:scef:request:"))))
            .pop();
        entry.map(axum::Json).ok_or_else(|| Problem::not_found("the timeline has no such request"))
    })
    .await
}

async fn scenarios(State(all): State<Sandboxes>, Owner(partner): Owner) -> Reply {
    all.enter(partner, async |open| Ok(axum::Json(open.runs.list()))).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Play {
    scenario: String,
    /// A draft for this run alone.
    sla: Option<Map<String, Value>>,
    seed: Option<u64>,
}

async fn play(
    State(all): State<Sandboxes>,
    Owner(partner): Owner,
    Json(body): Json<Play>,
) -> Result<(StatusCode, axum::Json<Value>), Problem> {
    let mut scenario: Scenario =
        body.scenario.parse().map_err(|error| Problem::invalid("scenario", error))?;
    scenario.seed = body.seed.unwrap_or(scenario.seed);
    let (events, most) = (scenario.events(), all.0.parts.settings.max_scenario_events);
    if events > most {
        return Err(Problem::invalid(
            "scenario",
            format!(
                "it has about {events} events, and this host plays up to {most}; play it offline"
            ),
        ));
    }
    let (live, turn) = (all.0.parts.live.clone(), all.0.scenario.clone());
    all.enter(partner.clone(), async move |open| {
        let (rules, mut choice) = (&open.sandbox.rules, open.sandbox.rules.choice());
        if body.sla.is_some() {
            choice = rules.check(body.sla, choice.candidate)?;
        }
        let environment = Environment {
            partner,
            rules: rules.under(&choice).ok_or_else(gone)?,
            settings: live.settings().clone(),
        };
        let turn = turn.try_acquire_owned().map_err(|_| busy("another scenario is running"))?;
        let id = open.runs.start(scenario, environment, live, turn).map_err(Problem::system)?;
        Ok((StatusCode::ACCEPTED, axum::Json(json!({"id": id}))))
    })
    .await
}
