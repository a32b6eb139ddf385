//! ProblemDetails (TS 29.122 clause 5.2.1.2.12).

use std::fmt::Display;
use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::json;

use crate::request_id;

#[derive(Clone, Debug)]
pub struct Problem {
    pub status: StatusCode,
    /// From TS 29.122 or TS 29.500 where they have one.
    pub cause: &'static str,
    pub detail: String,
    /// A JSON Pointer to the member at fault, and what is wrong with it.
    invalid: Option<(String, String)>,
    retry_after: Option<Duration>,
}

impl Problem {
    pub fn new(status: StatusCode, cause: &'static str, detail: impl Display) -> Self {
        Self { status, cause, detail: detail.to_string(), invalid: None, retry_after: None }
    }

    /// A member of the body is wrong. `path` is written like `limits[0].window`.
    pub fn invalid(path: &str, reason: impl Display) -> Self {
        let pointer = format!("/{}", path.replace(['.', '['], "/").replace(']', ""));
        let problem = Self::new(
            StatusCode::BAD_REQUEST,
            "MANDATORY_IE_INCORRECT",
            format!("{path}: {reason}"),
        );
        Self { invalid: Some((pointer, reason.to_string())), ..problem }
    }

    pub fn missing(path: &str, reason: impl Display) -> Self {
        Self { cause: "MANDATORY_IE_MISSING", ..Self::invalid(path, reason) }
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
        if let Some((param, reason)) = &self.invalid {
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
