//! The list of a partner's balances. Partners and operators get the same answers.

mod types;

use axum::response::Response;
use axum::routing::get;
use http::Uri;
use scef_core::api::Procedure;
use scef_core::identity::PartnerId;
use scef_web::openapi::{Invalid, Name};
use scef_web::{Problem, Query, paging};
use utoipa::OpenApi;

pub use self::types::{Balance, BalanceFilter, BalanceScope, PAGE_DESCRIPTION};
use super::service::{MAX_DEVICES, Nidd, Search};
use crate::common::call::Call;
use crate::common::problems::problem;
use crate::common::routes::{RouteKind, Routes};

/// Whom a list is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    /// The partner finds a device only under its own name for it, and so learns of no other name.
    Partner,
    /// The operator finds a device under any of its names.
    Operator,
}

/// Answers with a page of a partner's [`Balance`]s, and a link to the next page at `uri`.
pub async fn page(
    nidd: &Nidd,
    partner: &PartnerId,
    audience: Audience,
    uri: &Uri,
    filter: BalanceFilter,
) -> Result<Response, Problem> {
    let device = filter.device.as_deref().map(str::parse).transpose();
    let after = filter.after.as_deref().map(str::parse).transpose();
    let search = Search {
        audience,
        device: device.map_err(|error| Problem::invalid("device", error))?,
        name: filter.name,
        scope: filter.scope,
        after: after.map_err(|_| Problem::invalid("after", "must come from a Link header"))?,
        size: paging::size(filter.limit, MAX_DEVICES)?.min(MAX_DEVICES),
    };

    let (balances, next) = nidd.balances(partner, &search).await.map_err(problem)?;
    let balances: Vec<_> = balances.iter().map(Balance::from).collect();
    Ok(paging::page(uri, balances, next.map(|position| position.to_string())))
}

pub(super) fn add_routes(routes: &mut Routes, nidd: &Nidd) {
    // Policies know no class for this route, and it is most like listing configurations.
    let kind = RouteKind::Extension { ranks_as: Procedure::NiddConfiguration };
    routes.add(nidd, "/balances/v1/{scsAsId}", kind, get(list));
}

/// Describes the partner's route for its balances.
#[derive(OpenApi)]
#[openapi(paths(list), components(schemas(BalanceScope)))]
pub struct PartnerRoutes;

/// List a page of the balances of the partner, its pools and its devices
#[utoipa::path(
    get,
    path = "/balances/v1/{scsAsId}",
    operation_id = "listBalances",
    params(("scsAsId" = Name, Path), BalanceFilter),
    responses(
        (status = 200, description = PAGE_DESCRIPTION, body = [Balance]),
        (status = 400, response = Invalid),
    ),
)]
async fn list(
    call: Call<Nidd>,
    uri: Uri,
    Query(filter): Query<BalanceFilter>,
) -> Result<Response, Problem> {
    let partner = &call.caller.partner;
    // The request's own path lacks any prefix of a proxy's or of the sandbox's.
    let path = format!("/balances/v1/{partner}?{}", uri.query().unwrap_or_default());
    let uri = call.links().absolute(&path).parse().map_err(Problem::malformed)?;
    page(call.api(), partner, Audience::Partner, &uri, filter).await
}
