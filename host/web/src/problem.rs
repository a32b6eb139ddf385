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

#[derive(Clone, Debug)]
pub struct Problem {
    pub status: StatusCode,
    /// From TS 29.122 or TS 29.500 where they have one.
    pub cause: &'static str,
    pub detail: String,
    retry_after: Option<Duration>,
    more: Option<Box<More>>,
}

/// What few problems have.
#[derive(Clone, Debug, Default)]
struct More {
    /// The parameter at fault, and what is wrong with it.
    invalid: Option<(String, String)>,
    member: Option<(&'static str, Value)>,
    header: Option<(HeaderName, HeaderValue)>,
}

impl Problem {
    pub fn new(status: StatusCode, cause: &'static str, detail: impl Display) -> Self {
        Self { status, cause, detail: detail.to_string(), retry_after: None, more: None }
    }

    /// A member of the body is wrong. `path` is written like `limits[0].window`.
    pub fn invalid(path: &str, reason: impl Display) -> Self {
        let pointer = format!("/{}", path.replace(['.', '['], "/").replace(']', ""));
        Self::new(StatusCode::BAD_REQUEST, INCORRECT, format!("{path}: {reason}"))
            .about(pointer, reason)
    }

    /// The same, where the names on the way may be the client's own.
    pub fn invalid_at(at: &Pointer, reason: impl Display) -> Self {
        let detail = format!("{}: {reason}", excerpt(&at.to_string()));
        Self::new(StatusCode::BAD_REQUEST, INCORRECT, detail).about(at.encode(), reason)
    }

    /// A member that the body must have is not there.
    pub fn missing_at(at: &Pointer, reason: impl Display) -> Self {
        Self { cause: MISSING, ..Self::invalid_at(at, reason) }
    }

    /// Names the parameter at fault: a JSON Pointer, a header, or `query` and a name.
    pub fn about(mut self, param: impl Display, reason: impl Display) -> Self {
        self.more.get_or_insert_default().invalid = Some((param.to_string(), reason.to_string()));
        self
    }

    /// The JSON Pointer of the member that is wrong, if that is what the problem is.
    pub fn incorrect_member(&self) -> Option<&str> {
        let (param, _) = self.more.as_ref()?.invalid.as_ref()?;
        (self.cause == INCORRECT).then_some(param)
    }

    /// With one more member in its body.
    pub fn with_member(mut self, name: &'static str, value: Value) -> Self {
        self.more.get_or_insert_default().member = Some((name, value));
        self
    }

    /// With one more header in its answer.
    pub fn with_header(mut self, name: HeaderName, value: &'static str) -> Self {
        self.more.get_or_insert_default().header = Some((name, HeaderValue::from_static(value)));
        self
    }

    pub fn missing(path: &str, reason: impl Display) -> Self {
        Self { cause: MISSING, ..Self::invalid(path, reason) }
    }

    pub fn malformed(detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "INVALID_MSG_FORMAT", detail)
    }

    pub fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "RESOURCE_NOT_FOUND", detail)
    }

    pub fn unauthenticated(detail: impl Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "AUTHENTICATION_FAILED", detail)
    }

    /// The host's own failure. The cause goes to the log, and not to the client.
    pub fn system(error: impl Display) -> Self {
        tracing::error!(%error, "cannot serve a request");
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "SYSTEM_FAILURE",
            "the SCEF cannot serve this now",
        )
    }

    pub fn retry_after(self, wait: Option<Duration>) -> Self {
        Self { retry_after: wait, ..self }
    }

    /// The answer, with `body` in place of the usual one.
    pub fn respond_with(&self, content_type: &'static str, body: &impl Serialize) -> Response {
        let mut response = Response::new(serde_json::to_vec(body).unwrap_or_default().into());
        *response.status_mut() = self.status;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
        let headers = response.headers_mut();
        if let Some(wait) = self.retry_after {
            headers.insert(RETRY_AFTER, scef_core::time::millis(wait).div_ceil(1000).max(1).into());
        }
        headers.extend(self.more.as_ref().and_then(|more| more.header.clone()));
        if self.status == StatusCode::UNAUTHORIZED {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response.extensions_mut().insert(Cause(self.cause));
        response
    }
}

impl Serialize for Problem {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut members = to.serialize_map(None)?;
        members.serialize_entry("title", &self.status.canonical_reason())?;
        members.serialize_entry("status", &self.status.as_u16())?;
        members.serialize_entry("cause", self.cause)?;
        members.serialize_entry("detail", &self.detail)?;
        members.serialize_entry("instance", &format_args!("urn:scef:request:{}", request_id()))?;
        let Some(more) = &self.more else { return members.end() };
        if let Some((name, value)) = &more.member {
            members.serialize_entry(name, value)?;
        }
        if let Some((param, reason)) = &more.invalid {
            members
                .serialize_entry("invalidParams", &json!([{"param": param, "reason": reason}]))?;
        }
        members.end()
    }
}

/// Marks a response for the log and the metrics.
#[derive(Clone, Copy)]
pub(crate) struct Cause(pub &'static str);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        self.respond_with("application/problem+json", &self)
    }
}
