//! What happens around every request: an id, a span, metrics, and a task of its own.

use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use http::{HeaderName, HeaderValue, Method, StatusCode};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use scef_core::id::RequestId;
use tracing::{Instrument, field};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::Problem;
use crate::problem::Cause;

/// On every answer. The same id is in the log and in the Session-Id of the Diameter messages.
pub const REQUEST_ID: HeaderName = HeaderName::from_static("scef-request-id");

tokio::task_local! {
    static CURRENT: RequestId;
}

/// The id of the request that is being served.
pub fn request_id() -> RequestId {
    CURRENT.try_with(|id| *id).unwrap_or_else(|_| RequestId::new(rand::random()))
}

/// Carries a request's id over to another task.
pub async fn with_request_id<T>(id: RequestId, work: impl Future<Output = T>) -> T {
    CURRENT.scope(id, work).await
}

/// Finishes a listener's routes. `listener` labels its logs and metrics.
pub fn observed(listener: &'static str, routes: Router) -> Router {
    with_fallbacks(routes).layer(from_fn(move |request, next| observe(listener, request, next)))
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

async fn observe(listener: &'static str, request: Request, next: Next) -> Response {
    let (id, started) = (RequestId::new(rand::random()), Instant::now());
    // The route and not the path, and only known methods: labels must not be the client's to invent.
    let route =
        request.extensions().get::<MatchedPath>().map_or("none", MatchedPath::as_str).to_owned();
    let known = [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];
    let method = known.into_iter().find(|known| known == request.method());
    let method = method.map_or_else(|| "other".to_owned(), |method| method.to_string());
    let span = tracing::info_span!("request", %id, listener, partner = field::Empty);

    if request.headers().contains_key("traceparent") {
        // It fails only when traces are not being exported.
        let _ = span
            .set_parent(TraceContextPropagator::new().extract(&HeaderExtractor(request.headers())));
    }
    // hyper drops a handler whose client has gone. On a task of its own, it never stops half-way.
    let handler = tokio::spawn(CURRENT.scope(id, next.run(request)).instrument(span.clone()));
    let mut response = handler.await.unwrap_or_else(|error| Problem::system(error).into_response());

    let (status, elapsed) = (response.status().as_u16(), started.elapsed());
    let cause = response.extensions().get::<Cause>().map_or("", |cause| cause.0);
    tracing::debug!(parent: &span, method, route, status, cause, ?elapsed, "answered");
    let labels = [("listener", listener.to_owned()), ("method", method), ("route", route)];
    metrics::histogram!("scef_http_request_seconds", &labels).record(elapsed);
    let outcome = [("status", status.to_string()), ("cause", cause.to_owned())];
    metrics::counter!("scef_http_requests_total", &[&labels[..], &outcome].concat()).increment(1);
    if let Ok(id) = HeaderValue::try_from(id.to_string()) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}
