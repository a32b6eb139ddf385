//! The query and the answer of the routes for balances.
//!
//! The OpenAPI files are generated from these types, so their doc comments are also the
//! descriptions that the APIs' users read. Enumerations in answers are strings, since a client
//! must also take the values that a newer host adds.

use scef_core::meter::{Scope, Span};
use scef_core::policy::Direction;
use scef_core::time::{Timestamp, format_duration};
use scef_web::openapi::{DeviceName, Duration, Time};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// Describes a successful answer to a request for balances.
pub const PAGE_DESCRIPTION: &str = "\
A page. The partner's and the pools' balances come first, and then each device's. A page may be short or \
empty, and the list goes on while there is a `Link` header with `rel=\"next\"`.";

/// Selects balances from the list.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct BalanceFilter {
    /// Only those of this device.
    #[param(value_type = Option<DeviceName>)]
    pub device: Option<String>,
    /// Only those of the limit with this `name` or `reference`.
    pub name: Option<String>,
    /// Only those with this scope.
    pub scope: Option<BalanceScope>,
    /// Where the page starts, as in the `Link` header of the previous page.
    pub after: Option<String>,
    /// The most devices on the page. There are never more than 128.
    #[param(minimum = 1, maximum = 1000, default = 128)]
    pub limit: Option<usize>,
}

/// Who shares a balance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BalanceScope {
    /// It is one device's own.
    Device,
    /// All of the partner's devices share it.
    Partner,
    /// Several partners may share it.
    Pool,
}

impl From<&Scope> for BalanceScope {
    fn from(scope: &Scope) -> Self {
        match scope {
            Scope::Device => Self::Device,
            Scope::Partner => Self::Partner,
            Scope::Pool(_) => Self::Pool,
        }
    }
}

/// One tier of one limit, and how much of it is left. Amounts are in `unit`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Balance {
    /// The limit's name, or the policy's key for it if it has none.
    pub name: String,
    /// Stands for the limit in a top-up or a filter, even if another limit has the same name.
    pub reference: String,
    /// The place of this tier in its limit, from 1.
    pub tier: u8,
    /// The name of the tier that is used up before this one.
    #[schema(required)]
    pub follows: Option<String>,
    /// The packets that it counts: `downlink`, `uplink` or `both`.
    pub direction: String,
    /// Who shares it.
    #[schema(value_type = BalanceScope)]
    pub scope: String,
    /// The partner's name for the device. It is null for a limit that all of the partner's devices share.
    #[schema(required, value_type = Option<DeviceName>)]
    pub device: Option<String>,
    /// The pool's name.
    #[schema(required)]
    pub pool: Option<String>,
    /// `quota` or `rate`.
    pub kind: String,
    /// `bytes` or `messages`.
    pub unit: String,
    /// The length of the sliding window. It is null for a calendar period.
    #[schema(required, value_type = Option<Duration>)]
    pub window: Option<String>,
    /// The calendar period: `day`, `week` or `month`. It is null for a sliding window.
    #[schema(required)]
    pub period: Option<String>,
    /// The time zone at whose midnight a period begins.
    #[schema(required)]
    pub time_zone: Option<String>,
    /// The day on which a period begins: of the month, or of the week with Monday as 1.
    #[schema(required)]
    pub billing_day: Option<u8>,
    /// What the rules allow in one window or period.
    pub limit: u64,
    /// Whether it only counts, and admits any amount. `limit` is then the largest 64-bit number.
    pub unlimited: bool,
    /// What the operator has added to that.
    pub top_ups: u64,
    /// When the first of the top-ups ends.
    #[schema(required, value_type = Option<Time>)]
    pub top_up_ends_at: Option<Timestamp>,
    /// What counts in this window or period. For a pool, it is the total of all its partners.
    pub used: u64,
    /// `limit` and `top_ups`, less `used`. It is never below 0.
    pub remaining: u64,
    /// When the first of `used` frees.
    #[schema(required, value_type = Option<Time>)]
    pub frees_at: Option<Timestamp>,
    /// The end of the period. For a sliding window it is when all of `used` has freed, or null if that is 0.
    #[schema(required, value_type = Option<Time>)]
    pub resets_at: Option<Timestamp>,
}

impl From<&scef_engine::Balance> for Balance {
    fn from(balance: &scef_engine::Balance) -> Self {
        let allowance = &balance.allowance;
        let meter = &allowance.meter;
        let direction = match allowance.direction {
            Some(Direction::Downlink) => "downlink",
            Some(Direction::Uplink) => "uplink",
            None => "both",
        };
        let (scope, pool) = match &meter.scope {
            Scope::Device => ("device", None),
            Scope::Partner => ("partner", None),
            Scope::Pool(pool) => ("pool", Some(pool.clone())),
        };
        let (window, calendar) = match &meter.span {
            Span::Window(window) => (Some(format_duration(*window)), None),
            Span::Calendar(calendar) => (None, Some(calendar)),
        };
        Self {
            name: allowance.name().to_owned(),
            reference: allowance.reference(),
            tier: allowance.tier,
            follows: allowance.follows.clone(),
            direction: direction.to_owned(),
            scope: scope.to_owned(),
            device: allowance.device.as_ref().map(ToString::to_string),
            pool,
            kind: meter.kind.to_string(),
            unit: meter.unit.to_string(),
            window,
            period: calendar.map(|calendar| calendar.interval().name().to_owned()),
            time_zone: calendar.map(|calendar| calendar.time_zone().to_owned()),
            billing_day: calendar.map(scef_core::meter::Calendar::billing_day),
            limit: meter.limit,
            unlimited: meter.limit == u64::MAX,
            top_ups: balance.top_ups,
            top_up_ends_at: balance.top_up_ends_at,
            used: balance.used,
            remaining: balance.remaining(),
            frees_at: balance.frees_at,
            resets_at: balance.resets_at,
        }
    }
}
