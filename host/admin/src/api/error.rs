//! The admin API's errors, as ProblemDetails.

use http::StatusCode;
use scef_control::ControlError;
use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::Rejection;
use scef_store::StoreError;
use scef_web::Problem;
use scef_web::openapi::problem_response;
use utoipa::ToResponse;
use utoipa::openapi::{RefOr, Response};

pub(super) fn problem(error: ControlError) -> Problem {
    match &error {
        ControlError::Invalid { field, reason } => Problem::invalid(field, reason),
        ControlError::NotFound(_) => Problem::not_found(error),
        ControlError::Conflict(_) | ControlError::Store(StoreError::Busy) => {
            Problem::new(StatusCode::CONFLICT, "CONFLICT", error)
        }
        ControlError::Changed(_) => {
            Problem::new(StatusCode::PRECONDITION_FAILED, "PRECONDITION_FAILED", error)
        }
        ControlError::Module(scef_policy::ModuleError::Compiler(_)) => Problem::system(error),
        ControlError::Untrusted(_) => {
            Problem::new(StatusCode::FORBIDDEN, "MODULE_UNTRUSTED", error)
        }
        ControlError::Module(_) => Problem::new(StatusCode::BAD_REQUEST, "MODULE_REFUSED", error),
        ControlError::Rejected { rejection, .. } => rejected(rejection, &error),
        ControlError::Outdated { rejection, .. } => rejected(rejection, &error),
        ControlError::Busy | ControlError::Store(_) | ControlError::Internal(_) => {
            Problem::system(error)
        }
    }
}

fn rejected(rejection: &Rejection, error: &ControlError) -> Problem {
    let mut problem = Problem::invalid(&rejection.path, &rejection.message);
    problem.cause = "REJECTED_BY_POLICY";
    problem.detail = error.to_string();
    problem
}

pub(super) fn unknown_partner(id: &PartnerId) -> Problem {
    Problem::not_found(format!("there is no partner \"{id}\""))
}

pub(super) fn unknown_policy(name: &PolicyName) -> Problem {
    Problem::not_found(format!("there is no policy \"{name}\""))
}

/// The `after` parameter is not one that the host gave out.
pub(super) fn invalid_cursor() -> Problem {
    Problem::invalid("after", "must come from a Link header")
}

/// Describes the usual 409 response: `(status = 409, response = Conflict)`.
pub(super) struct Conflict;

impl<'a> ToResponse<'a> for Conflict {
    fn response() -> (&'a str, RefOr<Response>) {
        let description =
            "`CONFLICT`: the present state does not allow it, or another change is under way.";
        ("Conflict", problem_response(description).into())
    }
}
