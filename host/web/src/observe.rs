//! What happens around every request: an id, a span, metrics, and counting its response.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use http::{HeaderValue, Method, StatusCode};
use metrics::{Counter, Histogram};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use parking_lot::RwLock;
use scef_core::id::RequestId;
use tracing::{Instrument, field};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::Problem;
use crate::id::{CURRENT, REQUEST_ID};
use crate::problem::Cause;
use crate::unsent::UnsentResponses;

/// The `procedure` label of each route that has one, by the route's path pattern.
pub type RouteLabels = HashMap<String, &'static str>;

/// Finishes a listener's routes: gives each request an id, a span and metrics, and answers unknown
/// paths. `listener` labels its logs and metrics.
pub fn observed(listener: &'static str, routes: Router, procedures: RouteLabels) -> Router {
    let metrics = Arc::new(RequestMetrics { listener, procedures, known: RwLock::default() });
    let unsent = Arc::new(UnsentResponses::new(listener));
    with_fallbacks(routes).layer(from_fn(move |request, next| {
        RunToCompletion(Some(Box::pin(observe(metrics.clone(), unsent.clone(), request, next))))
    }))
}

/// Answers an unknown path or method with ProblemDetails.
pub fn with_fallbacks(routes: Router) -> Router {
    let unknown = async || {
        Problem::new(StatusCode::NOT_FOUND, "RESOURCE_URI_STRUCTURE_NOT_FOUND", "no such route")
    };
    let wrong_method = async || {
        Problem::new(StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED", "see the Allow header")
    };
    routes.fallback(unknown).method_not_allowed_fallback(wrong_method)
}

async fn observe(
    metrics: Arc<RequestMetrics>,
    unsent: Arc<UnsentResponses>,
    request: Request,
    next: Next,
) -> Response {
    let id = RequestId::new(rand::random());
    let started = Instant::now();
    // The route and not the path, and only known methods: labels must not be the client's to invent.
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("none", MatchedPath::as_str);
    let known = [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];
    let method = known.into_iter().find(|known| known == request.method());

    let listener = metrics.listener;
    let span = tracing::info_span!("request", %id, listener, partner = field::Empty);
    if request.headers().contains_key("traceparent") {
        // It fails only when traces are not being exported.
        let _ = span
            .set_parent(TraceContextPropagator::new().extract(&HeaderExtractor(request.headers())));
    }
    let is_read = request.method().is_safe();
    let handler = AssertUnwindSafe(next.run(request)).catch_unwind();
    let handler = handler.map(|outcome| {
        outcome.unwrap_or_else(|_| Problem::system("a handler panicked").into_response())
    });
    let handler = unsent.count(is_read, handler);
    let mut response = CURRENT.scope(id, handler).instrument(span.clone()).await;

    let status = response.status().as_u16();
    let elapsed = started.elapsed();
    let cause = response.extensions().get::<Cause>().map_or("", |cause| cause.0);
    let verb = method.as_ref().map_or("other", Method::as_str);
    tracing::debug!(parent: &span, method = verb, route, status, cause, ?elapsed, "answered");
    span.set_attribute("http.request.method", verb.to_owned());
    span.set_attribute("http.route", route.to_owned());
    span.set_attribute("http.response.status_code", i64::from(status));
    let (requests, seconds) = metrics.handles(route, (method, status, cause));
    requests.increment(1);
    seconds.record(elapsed);
    if let Ok(id) = HeaderValue::try_from(id.to_string()) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}

/// A listener's metrics, kept so that no request has to spell out its labels.
struct RequestMetrics {
    listener: &'static str,
    procedures: RouteLabels,
    known: RwLock<HashMap<String, Vec<(Outcome, Handles)>>>,
}

type Outcome = (Option<Method>, u16, &'static str);
type Handles = (Counter, Histogram);

impl RequestMetrics {
    fn handles(&self, route: &str, outcome: Outcome) -> Handles {
        if let Some(known) = self.known.read().get(route)
            && let Some((_, handles)) = known.iter().find(|(seen, _)| *seen == outcome)
        {
            return handles.clone();
        }
        let (method, status, cause) = &outcome;
        let labels = [
            ("listener", self.listener),
            ("procedure", self.procedures.get(route).copied().unwrap_or("none")),
            ("method", method.as_ref().map_or("other", Method::as_str)),
            ("route", route),
        ];
        let labels = labels.map(|(name, value)| (name, value.to_owned()));
        let result = [("status", status.to_string()), ("cause", (*cause).to_owned())];
        let requests =
            metrics::counter!("scef_http_requests_total", &[&labels[..], &result].concat());
        let handles = (requests, metrics::histogram!("scef_http_request_seconds", &labels));
        self.known.write().entry(route.to_owned()).or_default().push((outcome, handles.clone()));
        handles
    }
}

/// A handler that never stops half-way. hyper drops a handler whose client has gone, and this one
/// then goes on in a task of its own.
struct RunToCompletion(Option<Pin<Box<dyn Future<Output = Response> + Send>>>);

impl Future for RunToCompletion {
    type Output = Response;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Response> {
        let Some(handler) = &mut self.0 else { return Poll::Pending };
        let response = ready!(handler.as_mut().poll(context));
        self.0 = None;
        Poll::Ready(response)
    }
}

impl Drop for RunToCompletion {
    fn drop(&mut self) {
        if let Some(handler) = self.0.take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(handler);
        }
    }
}
