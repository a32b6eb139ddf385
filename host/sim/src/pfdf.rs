//! The PFDF's side of Nu.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use http::StatusCode;
use parking_lot::Mutex;
use scef_core::pfd::Pfd;
use scef_core::pfd::report::{Content, FailureCode, Order, Report};
use scef_nu::wire;
use scef_web::{Client, Guard, Problem, body};
use serde_json::Value;

/// A simulated Packet Flow Description Function. It is cheap to clone.
#[derive(Clone, Default)]
pub struct Pfdf {
    state: Arc<Mutex<PfdfState>>,
}

/// What a [`Pfdf`] holds, and how it behaves.
pub struct PfdfState {
    /// The PFDs, by the PFDF's application id and then by PFD id.
    pub applications: BTreeMap<String, BTreeMap<String, Pfd>>,
    /// The contents of the latest request.
    pub last: Vec<Order>,
    /// The number of applications beyond which the PFDF refuses more.
    pub capacity: usize,
    /// The shortest Allowed Delay that the PFDF can meet.
    pub caching_time: Duration,
    /// Whether the PFDF answers 504 after it has done the work.
    pub loses_answers: bool,
    /// Where the SCEF has asked to be told of failures.
    notification_uri: Option<String>,
}

impl Default for PfdfState {
    fn default() -> Self {
        Self {
            applications: BTreeMap::new(),
            last: Vec::new(),
            capacity: 4096,
            caching_time: Duration::ZERO,
            loses_answers: false,
            notification_uri: None,
        }
    }
}

impl Pfdf {
    /// Reads or changes the state.
    pub fn with<T>(&self, access: impl FnOnce(&mut PfdfState) -> T) -> T {
        access(&mut self.state.lock())
    }

    /// Stores PFDs, and reports what could not be done (TS 23.682 clause 5.14.1, step 4).
    pub fn provision(&self, orders: Vec<Order>) -> Vec<Report> {
        let mut state = self.state.lock();
        let mut reports = Vec::new();
        for Order { application, allowed_delay, content } in orders.clone() {
            let mut pfds = state.applications.remove(&application).unwrap_or_default();
            let added = match content {
                Content::Remove => continue,
                _ if state.applications.len() >= state.capacity => {
                    reports.push(Report::new(&application, FailureCode::ResourceLimitation));
                    continue;
                }
                Content::Full(all) => {
                    pfds.clear();
                    all
                }
                Content::Partial { changed, removed } => {
                    pfds.retain(|id, _| !removed.contains(id));
                    changed
                }
            };
            pfds.extend(added.into_iter().map(|pfd| (pfd.id.clone(), pfd)));

            if allowed_delay.is_some_and(|delay| delay < state.caching_time) {
                reports.push(Report {
                    caching_time: Some(state.caching_time),
                    ..Report::new(&application, FailureCode::ShortDelay)
                });
            }
            state.applications.insert(application, pfds);
        }
        state.last = orders;
        reports
    }

    /// Tells the SCEF that PFDs could not be enforced. Returns the status of its answer.
    pub async fn report(&self, report: Report) -> Option<StatusCode> {
        let uri = self.with(|state| state.notification_uri.clone())?;
        let notification = wire::encode_notification(&[report]).to_string();
        let request = http::Request::post(uri).header("content-type", body::JSON);
        let request = request.body(notification.into()).ok()?;

        let client = Client::new(Guard::unrestricted(), None).ok()?;
        let answer = client.send(request, Duration::from_secs(30)).await.ok()?;
        Some(answer.status())
    }

    /// `POST` to `path` provisions, and `GET` shows what is stored.
    pub fn routes(&self, path: &str) -> Router {
        let show = async |State(pfdf): State<Self>| {
            let list = |(id, pfds): (&String, &BTreeMap<_, _>)| {
                (id.clone(), pfds.values().map(wire::encode_pfd).collect::<Value>())
            };
            axum::Json(pfdf.with(|state| state.applications.iter().map(list).collect::<Value>()))
        };
        Router::new()
            .without_v07_checks()
            .route(path, post(serve_provisioning).get(show))
            .with_state(self.clone())
    }
}

async fn serve_provisioning(
    State(pfdf): State<Pfdf>,
    request: Request,
) -> Result<Response, Problem> {
    let body = body::read(request, &[body::JSON], 8 << 20).await?;
    let body = serde_json::from_slice(&body).map_err(Problem::malformed)?;
    let (orders, uris): (Vec<_>, Vec<_>) = wire::decode_orders(&body)
        .ok_or_else(|| Problem::malformed("not a list of PFD sets"))?
        .into_iter()
        .unzip();

    let reports = pfdf.provision(orders);
    let lost = pfdf.with(|state| {
        state.notification_uri =
            uris.into_iter().flatten().next().or(state.notification_uri.take());
        state.loses_answers
    });
    Ok(if lost {
        StatusCode::GATEWAY_TIMEOUT.into_response()
    } else {
        axum::Json(wire::encode_answer(&reports)).into_response()
    })
}
