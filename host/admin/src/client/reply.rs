//! A response from a host, and the error that a refusal becomes.

use std::time::Duration;

use anyhow::Result;
use http::header::{LINK, LOCATION};
use http::{HeaderMap, StatusCode};
use scef_web::retry_after;
use serde_json::Value;

/// A whole response, whatever its status.
#[derive(Clone, Debug)]
pub struct Reply {
    /// The response's status.
    pub status: StatusCode,
    /// The response's headers.
    pub headers: HeaderMap,
    /// The body as JSON. A body that is not JSON is a string.
    pub body: Value,
}

/// The server answered with an error.
#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Refused {
    /// The response's status.
    pub status: StatusCode,
    /// The `cause` of the ProblemDetails, or empty if there is none.
    pub cause: String,
    /// What went wrong, for people to read.
    pub detail: String,
    /// How long the server asks the client to wait.
    pub retry_after: Option<Duration>,
}

/// Separates the server's refusal, as the inner error, from a failure to get any answer.
pub fn catch_refusal<T>(result: Result<T>) -> Result<Result<T, Refused>> {
    match result {
        Ok(value) => Ok(Ok(value)),
        Err(error) => error.downcast().map(Err),
    }
}

impl Reply {
    pub(super) fn new(head: http::response::Parts, body: &[u8]) -> Self {
        let body =
            serde_json::from_slice(body).unwrap_or_else(|_| String::from_utf8_lossy(body).into());
        Self { status: head.status, headers: head.headers, body }
    }

    /// Returns the string at a JSON Pointer in the body, or an empty string if there is none.
    pub fn text(&self, pointer: &str) -> &str {
        self.body.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
    }

    /// Returns the path of a list's next page, if there may be one.
    pub fn next_page(&self) -> Option<&str> {
        self.headers.get(LINK)?.to_str().ok()?.strip_prefix('<')?.strip_suffix(">; rel=\"next\"")
    }

    /// Turns any status but 2xx into an error.
    pub fn success(self) -> Result<Self, Refused> {
        if self.status.is_success() { Ok(self) } else { Err(self.refusal()) }
    }

    pub(super) fn refusal(&self) -> Refused {
        let members = ["/detail", "/problemDetail/detail", "/error_description"];
        let given =
            members.into_iter().map(|member| self.text(member)).find(|text| !text.is_empty());
        let location = self.headers.get(LOCATION).and_then(|value| value.to_str().ok());

        // The host gives a detail with every error, so an error without one is most likely a proxy's.
        let mut detail = match (given, location) {
            (Some(detail), _) => detail.to_owned(),
            (None, Some(location)) => format!("{}, to {location}; correct the URL", self.status),
            (None, None) if self.status == StatusCode::NOT_FOUND => {
                format!("{}; check the URL, with any path that a proxy puts first", self.status)
            }
            (None, None) => self.status.to_string(),
        };
        let retry_after = retry_after(&self.headers);
        if let Some(wait) = retry_after {
            detail += &format!("; try again in {}s", wait.as_secs());
        }
        Refused { status: self.status, cause: self.text("/cause").to_owned(), detail, retry_after }
    }
}
