//! Usage by tag and period. Partners and operators get the same answers.
//!
//! The OpenAPI files are generated from these types, so their doc comments are also the
//! descriptions that the APIs' users read.

use axum::response::Response;
use axum::routing::get;
use http::{StatusCode, Uri};
use scef_accounting::tags::{self, Dates, Search};
use scef_core::api::Procedure;
use scef_core::format::Format;
use scef_core::time::Timestamp;
use scef_engine::Engine;
use scef_web::openapi::{Invalid, Name, Time};
use scef_web::paging::{self, LARGEST_PAGE};
use scef_web::{Problem, Query};
use serde::{Deserialize, Serialize};
use utoipa::{OpenApi, ToSchema};

use super::call::Call;
use super::routes::{RouteKind, Routes};

/// The days to sum over. With no dates, they are those of the present month.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct TagQuery {
    /// One day, such as `2030-01-31`, or one month, such as `2030-01`. The default is the present month.
    pub period: Option<String>,
    /// The first day or month of a range, in place of `period`.
    pub from: Option<String>,
    /// The last day or month of the range. The default is today.
    pub to: Option<String>,
    /// The time zone in which the days begin, such as `Europe/Berlin`.
    #[param(default = "UTC")]
    pub time_zone: Option<String>,
    /// Where the page starts, as in the `Link` header of the previous page.
    pub after: Option<String>,
    /// The size of the page.
    #[param(minimum = 1, maximum = 1000, default = 1000)]
    pub limit: Option<usize>,
}

/// What has been delivered for a partner with one tag. A packet with several tags counts under each.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TagTotal {
    /// The partner. At an IWK-SCEF it is a home realm.
    pub partner: String,
    /// The tag. It is null for the packets that have none.
    #[schema(required)]
    pub tag: Option<String>,
    /// The first instant of the days that were asked for.
    #[schema(value_type = Time)]
    pub start: Timestamp,
    /// The first instant after them.
    #[schema(value_type = Time)]
    pub end: Timestamp,
    /// The number of downlink packets.
    pub downlink_messages: u64,
    /// Their size in all.
    pub downlink_bytes: u64,
    /// The number of uplink packets.
    pub uplink_messages: u64,
    /// Their size in all.
    pub uplink_bytes: u64,
}

/// Describes a page of the list.
pub const TAG_PAGE: &str =
    "The totals that are not zero. A `Link` header leads to the next page while there may be more.";

/// Describes the refusal in a store of the older format.
pub const NOT_COUNTED: &str = "`CONFLICT`: the store's format is still 1.";

/// Answers with a page of one partner's totals, or of all partners', and a link to the next at `uri`.
pub async fn page(
    engine: &Engine,
    partner: Option<&str>,
    uri: &Uri,
    query: TagQuery,
) -> Result<Response, Problem> {
    let dates = Dates {
        period: query.period.as_deref(),
        from: query.from.as_deref(),
        to: query.to.as_deref(),
        time_zone: query.time_zone.as_deref(),
    };
    let period = dates.resolve(engine.clock().now());
    let period = period.map_err(|error| Problem::invalid(error.field, error.reason))?;
    let limit = paging::size(query.limit, LARGEST_PAGE)?;

    let store = engine.store();
    if store.format() < Format::Two
        && store.read_format().await.map_err(Problem::system)? < Format::Two
    {
        let detail = "usage by tag is counted once the operator has run `scef hosts upgrade`";
        return Err(Problem::new(StatusCode::CONFLICT, "CONFLICT", detail));
    }

    let search = Search { payer: partner, period, after: query.after.as_deref(), limit };
    let totals = tags::read(store, search).await.map_err(Problem::system)?;
    let next = totals.get(limit - 1).map(tags::TagTotal::name);
    let describe = |tags::TagTotal { payer, tag, volume }| TagTotal {
        partner: payer,
        tag,
        start: period.start,
        end: period.end,
        downlink_messages: volume.downlink_messages,
        downlink_bytes: volume.downlink_bytes,
        uplink_messages: volume.uplink_messages,
        uplink_bytes: volume.uplink_bytes,
    };
    Ok(paging::page(uri, Vec::from_iter(totals.into_iter().map(describe)), next))
}

/// Adds the partner's route. Under overload it ranks with the given class.
pub(crate) fn add_route(routes: &mut Routes, ranks_as: Procedure) {
    routes.add(&(), "/usage/v1/{scsAsId}/tags", RouteKind::Extension { ranks_as }, get(list));
}

/// Describes the partner's route.
#[derive(OpenApi)]
#[openapi(paths(list))]
pub struct PartnerRoute;

/// List the partner's usage by tag, for a day, a month or a range
///
/// A sandbox keeps no accounts, so its list is empty.
#[utoipa::path(
    get,
    path = "/usage/v1/{scsAsId}/tags",
    operation_id = "listOwnTagUsage",
    params(("scsAsId" = Name, Path), TagQuery),
    responses(
        (status = 200, description = TAG_PAGE, body = [TagTotal]),
        (status = 400, response = Invalid),
        (status = 409, description = NOT_COUNTED),
    ),
)]
async fn list(
    call: Call<()>,
    uri: Uri,
    Query(query): Query<TagQuery>,
) -> Result<Response, Problem> {
    // The request's own path lacks any prefix of a proxy's.
    let link =
        call.links().absolute(&format!("{}?{}", uri.path(), uri.query().unwrap_or_default()));
    let link = link.parse().map_err(Problem::malformed)?;
    page(call.engine(), Some(call.caller.partner.as_str()), &link, query).await
}
