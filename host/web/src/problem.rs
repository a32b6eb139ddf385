//! ProblemDetails (TS 29.122 clause 5.2.1.2.12).

use std::fmt::Display;
use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderName, HeaderValue, StatusCode};
use scef_core::identity::excerpt;
use scef_core::pointer::Pointer;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use crate::request_id;

const INCORRECT: &str = "MANDATORY_IE_INCORRECT";
const MISSING: &str = "MANDATORY_IE_MISSING";

/// An error answer. A handler returns it, and it is sent as `application/problem+json`.
#[derive(Clone, Debug)]
pub struct Problem {
    /// The HTTP status.
    pub status: StatusCode,
    /// The cause, for programs. It is from TS 29.122 or TS 29.500 where they define one.
    pub cause: &'static str,
    /// What went wrong, for people.
    pub detail: String,
    retry_after: Option<Duration>,
    extras: Option<Box<Extras>>,
}

/// The parts that few problems have. They are boxed to keep every `Result` small.
#[derive(Clone, Debug, Default)]
struct Extras {
    /// The parameter at fault, and what is wrong with it.
    invalid: Option<(String, String)>,
    member: Option<(&'static str, Value)>,
    header: Option<(HeaderName, HeaderValue)>,
}

impl Problem {
    /// A problem with no parameter at fault.
    pub fn new(status: StatusCode, cause: &'static str, detail: impl Display) -> Self {
        Self { status, cause, detail: detail.to_string(), retry_after: None, extras: None }
    }

    /// 400: a member of the body is wrong. `path` is written like `limits[0].window`.
    pub fn invalid(path: &str, reason: impl Display) -> Self {
        let pointer = format!("/{}", path.replace(['.', '['], "/").replace(']', ""));
        Self::new(StatusCode::BAD_REQUEST, INCORRECT, format!("{path}: {reason}"))
            .about(pointer, reason)
    }

    /// Like [`Problem::invalid`], for a path whose names may come from the client and so need
    /// escaping.
    pub fn invalid_at(at: &Pointer, reason: impl Display) -> Self {
        let detail = format!("{}: {reason}", excerpt(&at.to_string()));
        Self::new(StatusCode::BAD_REQUEST, INCORRECT, detail).about(at.encode(), reason)
    }

    /// Like [`Problem::missing`], for a path whose names may come from the client.
    pub fn missing_at(at: &Pointer, reason: impl Display) -> Self {
        Self { cause: MISSING, ..Self::invalid_at(at, reason) }
    }

    /// Names the parameter at fault: a JSON Pointer, a header, or `query` and a name.
    pub fn about(mut self, param: impl Display, reason: impl Display) -> Self {
        self.extras.get_or_insert_default().invalid = Some((param.to_string(), reason.to_string()));
        self
    }

    /// The JSON Pointer of the member that is wrong, if that is what the problem is.
    pub fn incorrect_member(&self) -> Option<&str> {
        let (param, _) = self.extras.as_ref()?.invalid.as_ref()?;
        (self.cause == INCORRECT).then_some(param)
    }

    /// Adds a member to the body. There is room for only one.
    pub fn with_member(mut self, name: &'static str, value: Value) -> Self {
        self.extras.get_or_insert_default().member = Some((name, value));
        self
    }

    /// Adds a header to the answer. There is room for only one.
    pub fn with_header(mut self, name: HeaderName, value: &'static str) -> Self {
        self.extras.get_or_insert_default().header = Some((name, HeaderValue::from_static(value)));
        self
    }

    /// 400: the body lacks a required member. `path` is written like `limits[0].window`.
    pub fn missing(path: &str, reason: impl Display) -> Self {
        Self { cause: MISSING, ..Self::invalid(path, reason) }
    }

    /// 400: the request cannot be parsed.
    pub fn malformed(detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "INVALID_MSG_FORMAT", detail)
    }

    /// 404: the resource does not exist.
    pub fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "RESOURCE_NOT_FOUND", detail)
    }

    /// 401: the request has no valid credentials.
    pub fn unauthenticated(detail: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "AUTHENTICATION_FAILED", detail)
    }

    /// 503: the host itself has failed. `error` goes to the log, and not to the client.
    pub fn system(error: impl Display) -> Self {
        tracing::error!(%error, "cannot serve a request");
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "SYSTEM_FAILURE",
            "the SCEF cannot serve this now",
        )
    }

    /// 503: a limit of the listener has been reached, and the client may try again in a second.
    pub(crate) fn congestion(detail: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "NF_CONGESTION", detail)
            .retry_after(Some(Duration::from_secs(1)))
    }

    /// Sets the `Retry-After` header, which is rounded up to whole seconds.
    pub fn retry_after(self, wait: Option<Duration>) -> Self {
        Self { retry_after: wait, ..self }
    }

    /// Builds this problem's response, with `body` in place of the ProblemDetails.
    pub fn respond_with(&self, content_type: &'static str, body: &impl Serialize) -> Response {
        let mut response = Response::new(serde_json::to_vec(body).unwrap_or_default().into());
        *response.status_mut() = self.status;

        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
        if let Some(wait) = self.retry_after {
            let seconds = scef_core::time::millis(wait).div_ceil(1000).max(1);
            headers.insert(RETRY_AFTER, seconds.into());
        }
        headers.extend(self.extras.as_ref().and_then(|extras| extras.header.clone()));
        if self.status == StatusCode::UNAUTHORIZED {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }

        response.extensions_mut().insert(Cause(self.cause));
        response
    }
}

impl Serialize for Problem {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut members = serializer.serialize_map(None)?;
        members.serialize_entry("title", &self.status.canonical_reason())?;
        members.serialize_entry("status", &self.status.as_u16())?;
        members.serialize_entry("cause", self.cause)?;
        members.serialize_entry("detail", &self.detail)?;
        members.serialize_entry("instance", &format_args!("urn:scef:request:{}", request_id()))?;
        let Some(extras) = &self.extras else { return members.end() };
        if let Some((name, value)) = &extras.member {
            members.serialize_entry(name, value)?;
        }
        if let Some((param, reason)) = &extras.invalid {
            members
                .serialize_entry("invalidParams", &json!([{"param": param, "reason": reason}]))?;
        }
        members.end()
    }
}

/// A response extension that carries a problem's cause to the log and the metrics.
#[derive(Clone, Copy)]
pub(crate) struct Cause(pub &'static str);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        self.respond_with("application/problem+json", &self)
    }
}
