//! The routes under `/sandbox`, which `docs/sandbox.md` describes.
//!
//! A handler's doc comment and `#[utoipa::path]` become its entry in `docs/api/sandbox.yaml`.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{FromRequestParts, Request};
use axum::middleware::from_fn_with_state;
use axum::response::Response;
use axum::routing::any;
use http::StatusCode;
use scef_core::identity::{PartnerId, UserId};
use scef_t8::Apis;
use scef_web::body::{Json, MAX_JSON_BYTES, read_any};
use scef_web::openapi::{DeviceName, Invalid, NotFound};
use scef_web::{Path, Problem, Query};
use serde_json::{Map, Value};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::forwarding;
use crate::sandbox::Sandbox;
use crate::sandboxes::{Sandboxes, busy};
use crate::scenario::{Environment, Scenario};
use crate::types::{
    Advance, Clock, Device, Entry, EntryKind, NetworkSide, Order, Play, Rules, Run, SandboxDevice,
    SandboxStatus, StartedRun, TimelineQuery,
};

const LONGEST_ADVANCE: Duration = Duration::from_hours(10 * 366 * 24);

/// The pages of configurations that are read to list devices, in a sandbox and in production.
const SANDBOX_PAGES: usize = 16;
const LIVE_PAGES: usize = 1;

type Reply<T> = Result<axum::Json<T>, Problem>;

/// The sandbox's own operations, each with its description.
pub(crate) fn operations() -> OpenApiRouter<Sandboxes> {
    OpenApiRouter::default()
        .routes(routes!(show, reset))
        .routes(routes!(choose_rules))
        .routes(routes!(advance_clock))
        .routes(routes!(list_devices))
        .routes(routes!(order_device))
        .routes(routes!(list_live_devices))
        .routes(routes!(timeline))
        .routes(routes!(explain))
        .routes(routes!(inbox))
        .routes(routes!(list_scenarios, play_scenario))
}

impl Sandboxes {
    /// All routes under `/sandbox`. There are none if `max_sandboxes` is zero.
    ///
    /// `t8_prefixes` are the first segments of the T8 paths, which a sandbox serves too.
    ///
    /// In a cluster, this also starts to serve the calls that other hosts forward.
    pub fn routes(&self, t8_prefixes: &BTreeSet<String>) -> Router {
        if self.parts.settings.max_sandboxes == 0 {
            return Router::new();
        }

        let mut routes = Router::from(operations());
        for api in t8_prefixes {
            routes = routes.route(&format!("/sandbox/{api}/{{*rest}}"), any(serve_t8));
        }
        let routes = routes.with_state(self.clone());
        if !self.parts.store.is_shared() {
            return routes;
        }

        self.serve_other_hosts(scef_web::with_fallbacks(routes.clone()));
        routes.route_layer(from_fn_with_state(self.clone(), forwarding::forward_to_home))
    }
}

/// The partner whose token a request has. No path names a sandbox, so no partner can reach
/// another's.
struct Authenticated {
    sandboxes: Sandboxes,
    partner: PartnerId,
}

impl FromRequestParts<Sandboxes> for Authenticated {
    type Rejection = Problem;

    async fn from_request_parts(
        head: &mut http::request::Parts,
        sandboxes: &Sandboxes,
    ) -> Result<Self, Problem> {
        let partner = sandboxes.authenticate(&head.headers).await?;
        Ok(Self { sandboxes: sandboxes.clone(), partner })
    }
}

impl Authenticated {
    /// Runs `call` in the partner's sandbox, and answers with its result as JSON.
    async fn reply<T, F>(self, call: impl FnOnce(Arc<Sandbox>) -> F + Send + 'static) -> Reply<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Problem>> + Send + 'static,
    {
        self.sandboxes.enter(self.partner, call).await.map(axum::Json)
    }
}

/// Passes a request to the T8 API of the same path without `/sandbox`.
async fn serve_t8(caller: Authenticated, request: Request) -> Result<Response, Problem> {
    let (mut head, body) = request.into_parts();
    let path = head.uri.path_and_query().and_then(|path| path.as_str().strip_prefix("/sandbox"));
    head.uri = path.unwrap_or_default().parse().map_err(Problem::malformed)?;

    // The body is read first, so that a slow client does not hold the sandbox's lock.
    let body = Body::from(read_any(body, MAX_JSON_BYTES).await?);
    let request = Request::from_parts(head, body);
    caller.sandboxes.enter(caller.partner, async |sandbox| sandbox.serve_t8(request).await).await
}

/// Show the time and the rules
#[utoipa::path(
    get,
    path = "/sandbox/v1",
    operation_id = "getSandbox",
    responses((status = 200, description = "The sandbox.", body = SandboxStatus)),
)]
async fn show(caller: Authenticated) -> Reply<SandboxStatus> {
    caller.reply(async |sandbox| sandbox.status()).await
}

/// Forget everything, and stop any scenario
#[utoipa::path(
    delete,
    path = "/sandbox/v1",
    operation_id = "resetSandbox",
    responses((status = 204, description = "Done.")),
)]
async fn reset(caller: Authenticated) -> StatusCode {
    caller.sandboxes.reset(&caller.partner);
    StatusCode::NO_CONTENT
}

/// Try a draft SLA, tables or a candidate policy; `{}` goes back to production's rules
#[utoipa::path(
    put,
    path = "/sandbox/v1/rules",
    operation_id = "chooseRules",
    request_body = Rules,
    responses(
        (status = 200, description = "The sandbox.", body = SandboxStatus),
        (status = 400, response = Invalid),
    ),
)]
async fn choose_rules(caller: Authenticated, Json(rules): Json<Rules>) -> Reply<SandboxStatus> {
    let choose = async move |sandbox: Arc<Sandbox>| {
        sandbox.rules.choose(rules)?;
        sandbox.status()
    };
    caller.reply(choose).await
}

/// Move the clock on, by at most ten years
///
/// Whatever falls due on the way happens at its own time.
#[utoipa::path(
    post,
    path = "/sandbox/v1/clock",
    operation_id = "advanceClock",
    request_body = Advance,
    responses(
        (status = 200, description = "The new time.", body = Clock),
        (status = 400, response = Invalid),
    ),
)]
async fn advance_clock(caller: Authenticated, Json(request): Json<Advance>) -> Reply<Clock> {
    let length = request.advance.0;
    let advance = async move |sandbox: Arc<Sandbox>| {
        if length > LONGEST_ADVANCE {
            return Err(Problem::invalid("advance", "may be at most ten years"));
        }
        sandbox.advance(length).await?;
        Ok(Clock { now: sandbox.simulation.now() })
    };
    caller.reply(advance).await
}

/// List the devices of the first 1024 NIDD configurations, by name
#[utoipa::path(
    get,
    path = "/sandbox/v1/devices",
    operation_id = "listDevices",
    responses((
        status = 200,
        description = "Each as the SCEF and the network see it.",
        body = Vec<SandboxDevice>,
    )),
)]
async fn list_devices(caller: Authenticated) -> Reply<Vec<SandboxDevice>> {
    let list = async |sandbox: Arc<Sandbox>| {
        let apis = &sandbox.simulation.apis;
        let devices = read_devices(apis, &sandbox.partner, SANDBOX_PAGES).await?;
        let with_network =
            |(user, device)| SandboxDevice { device, network: sandbox.network_side(&user) };
        Ok(devices.into_iter().map(with_network).collect())
    };
    caller.reply(list).await
}

/// List the devices of the first 64 NIDD configurations in production, by name
#[utoipa::path(
    get,
    path = "/sandbox/v1/live-usage",
    operation_id = "listLiveDevices",
    responses((status = 200, description = "The devices.", body = Vec<Device>)),
)]
async fn list_live_devices(caller: Authenticated) -> Reply<Vec<Device>> {
    let live = caller.sandboxes.parts.live.clone();
    let list = async move |sandbox: Arc<Sandbox>| {
        let devices = read_devices(&live, &sandbox.partner, LIVE_PAGES).await?;
        Ok(devices.into_iter().map(|(_, device)| device).collect())
    };
    caller.reply(list).await
}

/// The devices on the first `pages` of the partner's configurations, in order of name.
async fn read_devices(
    apis: &Apis,
    partner: &PartnerId,
    pages: usize,
) -> Result<Vec<(UserId, Device)>, Problem> {
    let mut devices = Vec::new();
    let mut after = None;
    for _ in 0..pages {
        let (page, next) =
            apis.nidd.device_statuses(partner, None, after).await.map_err(Problem::system)?;
        for status in page {
            let device = Device::new(&status, apis.engine.clock().now());
            devices.push((status.configuration.user, device));
        }
        after = next;
        if after.is_none() {
            break;
        }
    }

    devices.sort_by(|(left, _), (right, _)| left.cmp(right));
    Ok(devices)
}

/// Have a simulated device, or the HSS, do something
#[utoipa::path(
    post,
    path = "/sandbox/v1/devices/{name}",
    operation_id = "orderDevice",
    params(("name" = DeviceName, Path)),
    request_body = Order,
    responses(
        (status = 200, description = "The device afterwards.", body = NetworkSide),
        (status = 400, response = Invalid),
        (status = 403, description = "`SANDBOX_FULL`."),
        (status = 409, description = "`NOT_ATTACHED` or `REFUSED_BY_SCEF`."),
    ),
)]
async fn order_device(
    caller: Authenticated,
    Path(name): Path<String>,
    Json(body): Json<Map<String, Value>>,
) -> Reply<Option<NetworkSide>> {
    let user: UserId = name.parse().map_err(Problem::malformed)?;
    let order = async move |sandbox: Arc<Sandbox>| {
        sandbox.order(&user, body).await?;
        Ok(sandbox.network_side(&user))
    };
    caller.reply(order).await
}

/// List what has happened, oldest first
///
/// The last 1000 entries or 2 MiB are kept.
#[utoipa::path(
    get,
    path = "/sandbox/v1/timeline",
    operation_id = "getTimeline",
    params(TimelineQuery),
    responses(
        (status = 200, description = "The entries.", body = Vec<Entry>),
        (status = 400, response = Invalid),
    ),
)]
async fn timeline(caller: Authenticated, Query(query): Query<TimelineQuery>) -> Reply<Vec<Entry>> {
    let wanted = move |entry: &Entry| entry.number > query.after;
    caller.reply(async move |sandbox| Ok(sandbox.timeline.select(wanted))).await
}

/// List the timeline's notifications, oldest first
#[utoipa::path(
    get,
    path = "/sandbox/v1/inbox",
    operation_id = "getInbox",
    params(TimelineQuery),
    responses(
        (
            status = 200,
            description = "The entries, each with `body` and `callback`.",
            body = Vec<Entry>,
        ),
        (status = 400, response = Invalid),
    ),
)]
async fn inbox(caller: Authenticated, Query(query): Query<TimelineQuery>) -> Reply<Vec<Entry>> {
    let wanted =
        move |entry: &Entry| entry.number > query.after && entry.kind == EntryKind::Notification;
    caller.reply(async move |sandbox| Ok(sandbox.timeline.select(wanted))).await
}

#[derive(serde::Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Path)]
pub(crate) struct RequestPath {
    /// A `Scef-Request-Id` or an error's whole `instance`.
    id: String,
}

/// Show why one request got its answer
#[utoipa::path(
    get,
    path = "/sandbox/v1/timeline/{id}",
    operation_id = "explainRequest",
    params(RequestPath),
    responses(
        (status = 200, description = "Its entry.", body = Entry),
        (status = 404, response = NotFound),
    ),
)]
async fn explain(caller: Authenticated, Path(path): Path<RequestPath>) -> Reply<Entry> {
    let find = async move |sandbox: Arc<Sandbox>| {
        let id = path.id.trim_start_matches("urn:scef:request:");
        let entry = sandbox.timeline.select(|entry| entry.id.as_deref() == Some(id)).pop();
        entry.ok_or_else(|| Problem::not_found("the timeline has no such request"))
    };
    caller.reply(find).await
}

/// List the last 8 runs, oldest first
#[utoipa::path(
    get,
    path = "/sandbox/v1/scenarios",
    operation_id = "listScenarios",
    responses((status = 200, description = "The runs.", body = Vec<Run>)),
)]
async fn list_scenarios(caller: Authenticated) -> Reply<Vec<Run>> {
    caller.reply(async |sandbox| Ok(sandbox.runs.list())).await
}

/// Start a scenario
///
/// A host plays one at a time, and answers 503 to any partner meanwhile.
#[utoipa::path(
    post,
    path = "/sandbox/v1/scenarios",
    operation_id = "playScenario",
    request_body = Play,
    responses(
        (status = 202, description = "The run's id in the list.", body = StartedRun),
        (status = 400, response = Invalid),
    ),
)]
async fn play_scenario(
    caller: Authenticated,
    Json(request): Json<Play>,
) -> Result<(StatusCode, axum::Json<StartedRun>), Problem> {
    let parts = &caller.sandboxes.parts;
    let scenario = read_scenario(&request, parts.settings.max_scenario_events)?;
    let live = parts.live.engine.clone();
    let permits = caller.sandboxes.scenario_permits.clone();

    let start = async move |sandbox: Arc<Sandbox>| {
        let environment = Environment {
            partner: sandbox.partner.clone(),
            rules: sandbox.rules.for_scenario(request.sla, &scenario.tables)?,
            settings: live.settings().clone(),
        };
        let permit =
            permits.try_acquire_owned().map_err(|_| busy("another scenario is running"))?;
        let id =
            sandbox.runs.start(scenario, environment, live, permit).map_err(Problem::system)?;
        Ok(StartedRun { id })
    };
    Ok((StatusCode::ACCEPTED, caller.reply(start).await?))
}

fn read_scenario(request: &Play, max_events: u64) -> Result<Scenario, Problem> {
    let mut scenario: Scenario =
        request.scenario.parse().map_err(|error| Problem::invalid("scenario", error))?;
    scenario.seed = request.seed.unwrap_or(scenario.seed);
    scenario.tables = scenario.tables.overlaid(&request.tables);

    let events = scenario.events();
    if events > max_events {
        let reason = format!(
            "it has about {events} events, and this host plays up to {max_events}; play it offline"
        );
        return Err(Problem::invalid("scenario", reason));
    }
    Ok(scenario)
}
