//! The query of a request that changes something (TS 29.500 clause 5.2.9).

use std::borrow::Cow;
use std::fmt::Display;

use http::{StatusCode, Uri};
use scef_core::identity::{UserId, excerpt};
use scef_web::Problem;
use serde_json::json;

use super::features::Features;
use super::wire::ONE_USER;

/// The parameters that name a user.
pub(crate) const USER_PARAMETERS: [&str; 3] = ["externalId", "msisdn", "externalGroupId"];

/// The names and values in a query.
pub(crate) fn parameters(uri: &Uri) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
}

/// Refuses any parameter that is not `known`, since its sender may count on it to narrow the change.
pub(crate) fn check(uri: &Uri, known: &[&str], features: Features) -> Result<(), Problem> {
    let Some((name, _)) = parameters(uri).find(|(name, _)| !known.contains(&name.as_ref())) else {
        return Ok(());
    };
    let problem =
        bad_parameter("INVALID_QUERY_PARAM", &name, "this operation has no such parameter");
    Err(problem.with_member("supportedFeatures", json!(features)))
}

/// The user that a [checked](check) query names.
pub(crate) fn user(uri: &Uri) -> Result<UserId, Problem> {
    const INCORRECT: &str = "MANDATORY_QUERY_PARAM_INCORRECT";

    let mut given = parameters(uri);
    let (name, value) = given
        .next()
        .ok_or_else(|| bad_parameter("MANDATORY_QUERY_PARAM_MISSING", "externalId", ONE_USER))?;
    if let Some((second, _)) = given.next() {
        return Err(bad_parameter(INCORRECT, &second, ONE_USER));
    }

    // A plus sign that was not escaped has become a space.
    let user = match name.as_ref() {
        "msisdn" => value.trim().parse().map(UserId::Msisdn),
        "externalGroupId" => value.trim().parse().map(UserId::Group),
        _ => value.trim().parse().map(UserId::External),
    };
    user.map_err(|error| bad_parameter(INCORRECT, &name, error))
}

fn bad_parameter(cause: &'static str, name: &str, reason: impl Display) -> Problem {
    let param = format!("query {}", excerpt(name));
    Problem::new(StatusCode::BAD_REQUEST, cause, format!("{param}: {reason}")).about(param, reason)
}
