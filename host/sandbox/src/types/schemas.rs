//! Schemas for types of `scef_core` and `scef_policy`, which know nothing of OpenAPI.
//!
//! These types are never built. A field names one with `#[schema(value_type = schemas::Meter)]`,
//! and `tests/interop/test_openapi.py` checks real answers against the result.

#![expect(missing_docs, reason = "a doc comment here is a description in the OpenAPI file")]

use scef_web::openapi::{Duration, Time};
use utoipa::ToSchema;

/// A table's rows: each key with its value, or keys whose values are all `true`.
#[derive(ToSchema)]
#[serde(untagged)]
pub enum TableRows {
    Values(std::collections::BTreeMap<String, serde_json::Value>),
    Keys(Vec<String>),
}

/// Which way a packet goes.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum Direction {
    Downlink,
    Uplink,
}

/// The device's RDS port and then the SCEF's.
#[derive(ToSchema)]
#[schema(pattern = "^(1[0-5]|[0-9])-(1[0-5]|[0-9])$")]
pub struct Ports(pub String);

/// A network's MCC and MNC, or `home`.
#[derive(ToSchema)]
#[schema(pattern = "^([0-9]{5,6}|home)$")]
pub struct Plmn(pub String);

/// A limit. It has a sliding `window`, or a calendar `period` with its time zone and billing day.
#[derive(ToSchema)]
pub struct Meter {
    pub key: String,
    #[schema(nullable = false)]
    pub name: Option<String>,
    pub scope: MeterScope,
    #[schema(nullable = false)]
    pub pool: Option<String>,
    pub unit: MeterUnit,
    /// 18446744073709551615 for a tier that refuses nothing.
    #[schema(format = "uint64")]
    pub limit: u64,
    #[schema(nullable = false)]
    pub window: Option<Duration>,
    #[schema(nullable = false)]
    pub period: Option<MeterPeriod>,
    #[schema(nullable = false)]
    pub time_zone: Option<String>,
    #[schema(nullable = false)]
    pub billing_day: Option<u8>,
    pub kind: MeterKind,
    /// The percentages at which the partner is alerted.
    #[schema(nullable = false)]
    pub warn_at: Option<Vec<u32>>,
    /// Goes on the accounting record of a packet that is charged to this meter.
    #[schema(nullable = false)]
    pub tag: Option<String>,
    /// The next tier, which takes the packets that this one has no room for.
    #[schema(nullable = false, no_recursion)]
    pub then: Option<Box<Meter>>,
}

/// A packet's limits. If it has tags, the list of limits is a member of an object.
#[derive(ToSchema)]
#[serde(untagged)]
pub enum Tariff {
    Limits(Vec<Meter>),
    Tagged { limits: Vec<Meter>, tags: Vec<String> },
}

/// The length of a calendar period.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum MeterPeriod {
    Day,
    Week,
    Month,
}

/// Who shares a meter.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum MeterScope {
    Device,
    Partner,
    Pool,
}

/// What a meter counts.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum MeterUnit {
    Bytes,
    Messages,
}

/// How a partner is told that a meter is full.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum MeterKind {
    Rate,
    Quota,
}

/// A question to the policies.
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub enum QuestionName {
    Authorize,
    NiddDuration,
    Meters,
    Connection,
    Delivery,
    Pfd,
    CpFilter,
}

/// The chain's answer. It is a word, or an object with one member.
///
/// See [test cases](../policies.md#test-cases).
#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
pub enum Answer {
    Allow,
    Never,
    Refuse,
    /// With the reason.
    Deny(String),
    /// With the cause.
    Fault(String),
    Until(Time),
    Meters(Tariff),
    Terms(Terms),
    Wait(Duration),
    Trigger(Duration),
    DelayTooShort(Duration),
    Keep(Vec<CpSet>),
    /// With the application's name at the PFDF. Only operators see it.
    Accept(String),
    /// Only operators see it.
    Rank(u8),
}

/// What a device is told when it connects.
#[derive(ToSchema)]
pub struct Terms {
    pub max_packet_size: u16,
    pub reliable_data_service: bool,
    #[schema(nullable = false)]
    pub uplink_rate: Option<Allowance>,
    #[schema(nullable = false)]
    pub downlink_rate: Option<Allowance>,
    #[schema(nullable = false)]
    pub exception_rate: Option<Allowance>,
}

/// A limit of APN rate control.
#[derive(ToSchema)]
pub struct Allowance {
    pub messages: u32,
    pub per: Period,
}

/// The time units of APN rate control.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum Period {
    Minute,
    Hour,
    Day,
    Week,
}

/// A set of communication pattern parameters.
#[derive(ToSchema)]
pub struct CpSet {
    pub id: String,
    #[schema(required)]
    pub valid_until: Option<Time>,
    #[schema(required)]
    pub periodic: Option<bool>,
    #[schema(required)]
    pub duration_seconds: Option<u32>,
    #[schema(required)]
    pub period_seconds: Option<u32>,
    #[schema(required)]
    pub schedule: Option<Schedule>,
    #[schema(required)]
    pub stationary: Option<bool>,
    #[schema(required)]
    pub battery: Option<Battery>,
    #[schema(required)]
    pub traffic: Option<TrafficProfile>,
}

/// In UTC. Bit 0 of `days` is Monday, and the times are seconds after midnight.
#[derive(ToSchema)]
pub struct Schedule {
    pub days: u8,
    pub start: u32,
    pub end: u32,
}

/// How a device is powered.
#[derive(ToSchema)]
pub struct Battery {
    pub present: bool,
    pub replaceable: bool,
    pub rechargeable: bool,
}

/// The packets of one exchange with a device.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum TrafficProfile {
    SingleUplink,
    SingleDownlink,
    UplinkFirst,
    DownlinkFirst,
    Multiple,
}

/// A key of a scenario's `[expect]` table.
#[derive(ToSchema)]
#[schema(rename_all = "snake_case")]
pub enum ExpectationName {
    MaxRefused,
    MinRefused,
    MaxExpired,
    MinDelivered,
    MaxDelay,
}
