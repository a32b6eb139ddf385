//! The error responses that every API has.

use utoipa::openapi::path::Operation;
use utoipa::openapi::{Components, Content, Header, Ref, RefOr, Response};
use utoipa::{ToResponse, ToSchema};

use crate::Problem;

/// The names of the components that are not types.
const COMMON_ERRORS: &str = "Problem";
const RETRY_AFTER: &str = "RetryAfter";

/// The usual 400 response: `(status = 400, response = Invalid)`.
pub struct Invalid;

impl<'a> ToResponse<'a> for Invalid {
    fn response() -> (&'a str, RefOr<Response>) {
        let description = "The request is malformed, or something in it is refused; `invalidParams` may say what.";
        ("Invalid", problem_response(description).into())
    }
}

/// The usual 404 response: `(status = 404, response = NotFound)`.
pub struct NotFound;

impl<'a> ToResponse<'a> for NotFound {
    fn response() -> (&'a str, RefOr<Response>) {
        ("NotFound", problem_response("`RESOURCE_NOT_FOUND`.").into())
    }
}

/// A response whose body is a [`Problem`].
pub fn problem_response(description: &str) -> Response {
    let body = Content::new(Some(Ref::from_schema_name(Problem::name())));
    let mut response = Response::new(description);
    response.content.insert("application/problem+json".to_owned(), body.into());
    response
}

/// A reference to the description of the `Retry-After` header.
pub fn retry_after_header() -> RefOr<Header> {
    RefOr::Ref(Ref::new(format!("#/components/headers/{RETRY_AFTER}")))
}

pub(super) fn add_components(components: &mut Components, common_errors: &str) {
    let mut retry_after = Header::default();
    retry_after.description = Some("In seconds.".to_owned());
    components.headers.insert(RETRY_AFTER.to_owned(), RefOr::T(retry_after));

    let mut common = problem_response(common_errors);
    common.headers.insert("Retry-After".to_owned(), retry_after_header());
    let common = (COMMON_ERRORS, common.into());
    for (name, response) in [Invalid::response(), NotFound::response(), common] {
        components.responses.entry(name.to_owned()).or_insert(response);
    }
}

/// Gives the operation's errors their bodies, and adds its `default` response.
pub(super) fn describe_errors(operation: &mut Operation) {
    let responses = &mut operation.responses.responses;
    for (status, response) in responses.iter_mut() {
        if let RefOr::T(response) = response
            && status.starts_with(['4', '5'])
            && response.content.is_empty()
        {
            response.content = problem_response("").content;
        }
    }
    let common = RefOr::Ref(Ref::from_response_name(COMMON_ERRORS));
    responses.entry("default".to_owned()).or_insert(common);
}
