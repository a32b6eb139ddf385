//! What any change may carry: a note for the history, and the version that it is meant for.

use std::collections::BTreeMap;

use axum::extract::FromRequestParts;
use http::header::{IF_MATCH, IF_NONE_MATCH};
use http::request::Parts;
use http::{HeaderMap, HeaderName, StatusCode};
use scef_control::access::Operator;
use scef_control::{Draft, Registry, TableChange};
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::tables::TableName;
use scef_web::{Problem, Query};
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{Ref, RefOr, Response};
use utoipa::{IntoParams, IntoResponses, PartialSchema};

use super::access::FILE_TOKEN_NAME;
use super::error::problem;
use crate::types::ChangeNote;

const MAX_NOTE_BYTES: usize = 1000;

/// The note and the preconditions of a request for a change.
///
/// In a `#[utoipa::path]`, it stands for its parameters, and for the errors that any change may meet.
pub(super) struct Edit {
    note: scef_control::ChangeNote,
    headers: HeaderMap,
}

impl<S: Send + Sync> FromRequestParts<S> for Edit {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Query(ChangeNote { mut author, reason }) =
            Query::from_request_parts(parts, state).await?;
        for (name, text) in [("author", &author), ("reason", &reason)] {
            if text.as_ref().is_some_and(|text| text.len() > MAX_NOTE_BYTES) {
                return Err(Problem::invalid(name, format!("is over {MAX_NOTE_BYTES} bytes")));
            }
        }

        // Several people may share the token file, so only they may say who they are.
        if let Some(Operator { name, .. }) = parts.extensions.get()
            && (name != FILE_TOKEN_NAME || author.is_none())
        {
            author = Some(name.clone());
        }
        let note = scef_control::ChangeNote { author, reason };
        Ok(Self { note, headers: parts.headers.clone() })
    }
}

impl Edit {
    /// Opens a draft, if the request's preconditions hold.
    ///
    /// `version` gives the resource's present version, if it exists. It is called once no other
    /// change can come between.
    pub(super) async fn begin<'a>(
        self,
        registry: &'a Registry,
        version: impl FnOnce() -> Option<String>,
    ) -> Result<Draft<'a>, Problem> {
        let mut draft = registry.edit().await.map_err(problem)?;
        self.check_preconditions(version())?;
        draft.note = self.note;
        Ok(draft)
    }

    /// A change to a table, which needs no draft.
    pub(super) fn for_table(self, name: TableName) -> TableChange {
        let note = self.note.clone();
        let check_version = move |version: Option<u64>| {
            let version = version.map(|version| version.to_string());
            self.check_preconditions(version).map_err(|problem| problem.detail)
        };
        TableChange { name, note, check_version: Box::new(check_version) }
    }

    fn check_preconditions(&self, version: Option<String>) -> Result<(), Problem> {
        let etag = version.map(|version| format!("\"{version}\""));
        if self.matches(IF_MATCH, etag.as_deref()) != Some(false)
            && self.matches(IF_NONE_MATCH, etag.as_deref()) != Some(true)
        {
            return Ok(());
        }

        let detail = match etag {
            Some(etag) => format!("somebody else has changed it: it is at {etag}"),
            None => "somebody else has changed it: it does not exist".to_owned(),
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, "PRECONDITION_FAILED", detail))
    }

    /// Returns whether `header` names `etag`, or `None` if the request has no such header.
    fn matches(&self, header: HeaderName, etag: Option<&str>) -> Option<bool> {
        let lists = self.headers.get_all(header).iter().map(|value| value.to_str().unwrap_or(""));
        let mut listed = lists.flat_map(|list| list.split(',')).map(str::trim).peekable();
        listed.peek()?;
        Some(etag.is_some_and(|etag| listed.any(|given| given == "*" || given == etag)))
    }
}

impl IntoParams for Edit {
    fn into_params(place: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let preconditions = ["If-Match", "If-None-Match"].map(|name| {
            ParameterBuilder::new()
                .name(name)
                .parameter_in(ParameterIn::Header)
                .description(Some("ETags, or `*`."))
                .schema(Some(String::schema()))
                .build()
        });
        ChangeNote::into_params(place).into_iter().chain(preconditions).collect()
    }
}

impl IntoResponses for Edit {
    fn responses() -> BTreeMap<String, RefOr<Response>> {
        let errors = [("400", "Invalid"), ("409", "Conflict"), ("412", "Changed")];
        errors
            .map(|(status, name)| (status.to_owned(), Ref::from_response_name(name).into()))
            .into()
    }
}

/// A partner's version is the hash of its SLA.
pub(super) fn partner_version(registry: &Registry, id: &PartnerId) -> Option<String> {
    registry.partner(id).map(|partner| partner.sla.digest().hex())
}

/// A policy's version is the number of the revision in force.
pub(super) fn policy_version(registry: &Registry, name: &PolicyName) -> Option<String> {
    registry.chain().get(name).map(|policy| policy.revision.number.to_string())
}

/// A rollout's version is its candidate's revision, so what is promoted is what was looked at.
pub(super) fn rollout_version(registry: &Registry, name: &PolicyName) -> Option<String> {
    let chain = registry.chain();
    let candidate = &chain.rollout()?.candidate.revision;
    (candidate.name == *name).then(|| candidate.number.to_string())
}
