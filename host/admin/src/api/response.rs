//! Writing answers.

use std::fmt::Display;

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::ETAG;
use serde::{Serialize, Serializer, ser};

/// An answer whose members are written in alphabetical order, whatever their order in its type.
pub(super) struct Sorted<T>(pub T);

impl<T: Serialize> Serialize for Sorted<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serde_json::to_value(&self.0).map_err(ser::Error::custom)?.serialize(serializer)
    }
}

impl<T: Serialize> IntoResponse for Sorted<T> {
    fn into_response(self) -> Response {
        Json(self).into_response()
    }
}

/// An answer with `version` as its ETag.
pub(super) fn versioned(
    status: StatusCode,
    version: impl Display,
    body: impl Serialize,
) -> Response {
    (status, [(ETAG, format!("\"{version}\""))], Sorted(body)).into_response()
}

/// The status of a PUT that succeeded.
pub(super) fn put_status(existed: bool) -> StatusCode {
    if existed { StatusCode::OK } else { StatusCode::CREATED }
}
