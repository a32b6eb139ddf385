//! What any change may carry: a note for the history, and the version that it was meant for.

use axum::Json;
use axum::extract::FromRequestParts;
use axum::response::{IntoResponse, Response};
use http::header::{ETAG, IF_MATCH, IF_NONE_MATCH};
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use scef_control::access::Operator;
use scef_control::{ChangeNote, Draft, Registry};
use scef_web::{Problem, Query};
use serde_json::Value;

use super::access::FILE_TOKEN;
use super::problem;

const LONGEST_NOTE: usize = 1000;

pub(super) struct Edit {
    note: ChangeNote,
    headers: HeaderMap,
}

impl<S: Send + Sync> FromRequestParts<S> for Edit {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Query::<ChangeNote>(mut note) = Query::from_request_parts(parts, state).await?;
        for (name, text) in [("author", &note.author), ("reason", &note.reason)] {
            if text.as_ref().is_some_and(|text| text.len() > LONGEST_NOTE) {
                return Err(Problem::invalid(name, format!("is over {LONGEST_NOTE} bytes")));
            }
        }
        // Whoever shares the file's token may say who they are. Nobody else may.
        if let Some(Operator { name, .. }) = parts.extensions.get()
            && (name != FILE_TOKEN || note.author.is_none())
        {
            note.author = Some(name.clone());
        }
        Ok(Self { note, headers: parts.headers.clone() })
    }
}

impl Edit {
    /// `version` gives the subject's present version, if it exists. It is asked once no other change
    /// can come between.
    pub(super) async fn begin<'a>(
        self,
        registry: &'a Registry,
        version: impl FnOnce() -> Option<String>,
    ) -> Result<Draft<'a>, Problem> {
        let mut draft = registry.edit().await.map_err(problem)?;
        let tag = version().map(|version| format!("\"{version}\""));
        let names_it = |header| {
            let values =
                self.headers.get_all(header).iter().map(|value| value.to_str().unwrap_or(""));
            let mut given = values.flat_map(|list| list.split(',')).map(str::trim).peekable();
            given.peek()?;
            Some(tag.as_ref().is_some_and(|tag| given.any(|it| it == "*" || it == tag)))
        };
        if names_it(IF_MATCH) == Some(false) || names_it(IF_NONE_MATCH) == Some(true) {
            let now =
                tag.map_or_else(|| "it does not exist".into(), |tag| format!("it is at {tag}"));
            let detail = format!("somebody else has changed it: {now}");
            return Err(Problem::new(
                StatusCode::PRECONDITION_FAILED,
                "PRECONDITION_FAILED",
                detail,
            ));
        }
        draft.note = self.note;
        Ok(draft)
    }
}

/// An answer with an ETag.
pub(super) fn versioned(
    status: StatusCode,
    version: impl std::fmt::Display,
    body: Value,
) -> Response {
    (status, [(ETAG, format!("\"{version}\""))], Json(body)).into_response()
}
