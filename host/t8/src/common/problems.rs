//! Refusals as status codes and causes (TS 29.122 clauses 5.2.6 and 5.6.5.3).

use std::time::Duration;

use http::StatusCode;
use scef_core::meter::Kind;
use scef_core::network::Failure;
use scef_core::pointer::Pointer;
use scef_core::refusal::{Refusal, Undelivered};
use scef_engine::Error;
use scef_web::Problem;

use crate::common::members::invalid;

/// The answer that T8 gives for a refusal, or for a failure of the store.
pub fn problem(error: impl Into<Error>) -> Problem {
    let refusal = match error.into() {
        Error::Refused(refusal) => refusal,
        Error::Store(error) => return Problem::system(error),
    };
    let (status, cause) = match &refusal {
        Refusal::Invalid { field, reason } => return invalid(&Pointer::to(field), reason),
        Refusal::InvalidAt { at, reason } => return invalid(at, reason),
        Refusal::Unchangeable { field, reason } => {
            return Problem::new(StatusCode::FORBIDDEN, "MODIFICATION_NOT_ALLOWED", &refusal)
                .about(Pointer::to(field).encode(), reason);
        }
        Refusal::NotFound(_) => return Problem::not_found(refusal),
        Refusal::Denied { .. } => (StatusCode::FORBIDDEN, "NOT_AUTHORIZED"),
        Refusal::PolicyFault(fault) => (StatusCode::SERVICE_UNAVAILABLE, fault.cause()),
        Refusal::Exceeded(exceeded) => {
            let (status, cause) = match exceeded.charge.kind {
                Kind::Quota => (StatusCode::FORBIDDEN, "QUOTA_EXCEEDED"),
                Kind::Rate => (StatusCode::TOO_MANY_REQUESTS, "RATE_EXCEEDED"),
            };
            let wait = exceeded.fits_at.map(|at| at.since(exceeded.charge.entry.at));
            return Problem::new(status, cause, exceeded).retry_after(wait);
        }
        Refusal::TooLarge { .. } => (StatusCode::FORBIDDEN, "DATA_TOO_LARGE"),
        Refusal::Full { .. } => (StatusCode::FORBIDDEN, "QUOTA_EXCEEDED"),
        Refusal::RateControl { wait, .. } => {
            return Problem::new(StatusCode::TOO_MANY_REQUESTS, "RATE_EXCEEDED", &refusal)
                .retry_after(*wait);
        }
        Refusal::Overloaded
        | Refusal::Busy
        | Refusal::Hss(Failure::TooBusy)
        | Refusal::Undelivered(Undelivered::Busy) => {
            return Problem::new(StatusCode::SERVICE_UNAVAILABLE, "NF_CONGESTION", refusal)
                .retry_after(Some(Duration::from_secs(1)));
        }
        Refusal::InProgress => {
            return Problem::new(StatusCode::CONFLICT, "REQUEST_IN_PROGRESS", refusal)
                .retry_after(Some(Duration::from_secs(1)));
        }
        Refusal::KeyReused => (StatusCode::UNPROCESSABLE_ENTITY, "IDEMPOTENCY_KEY_REUSED"),
        Refusal::NoRoom => {
            return Problem::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "INSUFFICIENT_RESOURCES",
                refusal,
            )
            .retry_after(Some(Duration::from_secs(10)));
        }
        Refusal::Prohibited(_) | Refusal::RefusedByPartner => {
            (StatusCode::FORBIDDEN, "OPERATION_PROHIBITED")
        }
        Refusal::PortUnknown => (StatusCode::FORBIDDEN, "RDS_PORT_UNKNOWN"),
        Refusal::PortNotFree => (StatusCode::FORBIDDEN, "PORT_NOT_FREE"),
        Refusal::PortFree => (StatusCode::NOT_FOUND, "PORT_NOT_ASSOC_WITH_APP"),
        Refusal::Sending => (StatusCode::CONFLICT, "SENDING"),
        Refusal::AlreadyDelivered => (StatusCode::NOT_FOUND, "ALREADY_DELIVERED"),
        Refusal::Hss(Failure::UserUnknown) => (StatusCode::FORBIDDEN, "USER_UNKNOWN"),
        Refusal::Hss(Failure::Unauthorized | Failure::NoApnSubscription) => {
            (StatusCode::FORBIDDEN, "UE_NOT_AUTHORIZED")
        }
        Refusal::Hss(failure) if failure.is_transient() => {
            (StatusCode::SERVICE_UNAVAILABLE, "TARGET_NF_NOT_REACHABLE")
        }
        Refusal::Hss(_) => (StatusCode::INTERNAL_SERVER_ERROR, "UNSPECIFIED_NF_FAILURE"),
        Refusal::Undelivered(why) => (StatusCode::INTERNAL_SERVER_ERROR, undelivered_cause(*why)),
    };
    Problem::new(status, cause, refusal)
}

fn undelivered_cause(why: Undelivered) -> &'static str {
    match why {
        Undelivered::NoBearer => "NO_PDN_CONNECTION",
        Undelivered::Unreachable { .. } => "TEMPORARILY_NOT_REACHABLE",
        Undelivered::Triggered => "TRIGGERED",
        Undelivered::RdsDisabled => "RDS_DISABLED",
        Undelivered::NextHop | Undelivered::Busy => "NEXT_HOP",
        Undelivered::Timeout => "TIMEOUT",
    }
}
