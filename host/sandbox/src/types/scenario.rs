//! Running a scenario, and its report.

use std::collections::BTreeMap;

use scef_core::meter::Meter;
use scef_core::policy::Direction;
use scef_core::time::Timestamp;
use scef_policy::tables::Tables;
use scef_policy::text::DurationText;
use scef_web::openapi::{Duration, Id, Name, Sla, Time};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::schemas;

/// A request to play a scenario.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Play {
    /// The text of a [scenario file](../sandbox.md#scenarios).
    #[schema(content_media_type = "application/toml")]
    pub scenario: String,
    /// A draft SLA for this run alone.
    #[schema(value_type = Option<Sla>)]
    pub sla: Option<Map<String, Value>>,
    /// Tables for this run alone, in place of any of the scenario's with the same names.
    #[serde(default, skip_serializing_if = "Tables::is_empty")]
    #[schema(value_type = BTreeMap<Name, schemas::TableRows>)]
    pub tables: Tables,
    /// A seed in place of the scenario's.
    pub seed: Option<u64>,
}

/// A run that has just been started.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StartedRun {
    /// Its id in the list of runs.
    #[schema(value_type = Id)]
    pub id: String,
}

/// One run of a scenario. It has ended once it has an `error` or a `report`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Run {
    /// The id that it was given when it started.
    #[schema(value_type = Id)]
    pub id: String,
    /// The scenario's name.
    pub name: String,
    /// How far it has got.
    #[schema(minimum = 0, maximum = 1)]
    pub progress: f64,
    /// Why it could not be played to its end.
    #[schema(required)]
    pub error: Option<String>,
    /// What came of it.
    #[schema(required)]
    pub report: Option<Report>,
}

/// What came of a scenario.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Report {
    /// The scenario's name.
    pub name: String,
    /// The seed that it was played with.
    pub seed: u64,
    /// The number of devices in all of its fleets.
    pub devices: u64,
    /// The virtual time that it covers.
    #[schema(value_type = Duration)]
    pub duration: String,
    /// Whether every expectation held.
    pub passed: bool,
    /// What became of the packets to devices.
    pub downlink: Counts,
    /// What became of the packets from devices.
    pub uplink: Counts,
    /// How long the delivered downlinks waited.
    pub delay: Delay,
    /// The first refusal.
    #[schema(required)]
    pub first_breach: Option<Breach>,
    /// The limits that the policies declared.
    pub limits: Vec<Limit>,
    /// The scenario's expectations, and how each fared.
    pub expectations: Vec<Expectation>,
    /// The scenario in 60 equal intervals.
    pub series: Vec<Point>,
}

/// Offered packets are accepted or refused. Accepted ones are delivered, expired or pending.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Counts {
    /// Packets that the scenario tried to send.
    pub offered: u64,
    /// Packets that the SCEF took.
    pub accepted: u64,
    /// Packets that arrived.
    pub delivered: u64,
    /// Packets that were still buffered at the end.
    pub pending: u64,
    /// Packets that the SCEF did not take, by cause.
    pub refused: BTreeMap<String, u64>,
    /// Packets that were buffered and never arrived, by delivery status.
    pub expired: BTreeMap<String, u64>,
}

/// The delays of delivered downlinks, in seconds.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Delay {
    /// The 50th percentile.
    pub median: u64,
    /// The 95th percentile.
    pub p95: u64,
    /// The longest.
    pub max: u64,
}

/// A packet that was refused.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Breach {
    /// When it was refused, in virtual time.
    #[schema(value_type = Time)]
    pub at: Timestamp,
    /// How long after the start that was.
    #[schema(value_type = Duration)]
    pub after: DurationText,
    /// The device's name.
    pub device: String,
    /// Which way the packet was going.
    #[schema(value_type = schemas::Direction)]
    pub direction: Direction,
    /// The refusal's cause, for programs.
    pub cause: String,
    /// The refusal's detail, for people.
    pub detail: String,
}

/// A meter, and what the scenario would need of it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Limit {
    /// The limit, as a policy has declared it.
    #[serde(flatten)]
    #[schema(value_type = schemas::Meter)]
    pub meter: Meter,
    /// The smallest limit that would have refused nothing, and passed nothing on to a later tier.
    pub needed: u64,
    /// The meter's place in its limit, from 1. A later tier gets only what the earlier ones pass on.
    #[serde(default = "first_tier")]
    #[schema(required)]
    pub tier: u32,
    /// The number of packets that it had no room for, and passed on to the next tier.
    #[serde(default)]
    #[schema(required)]
    pub passed_on: u64,
}

fn first_tier() -> u32 {
    1
}

/// One key of a scenario's `[expect]` table.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Expectation {
    /// The key.
    #[schema(value_type = schemas::ExpectationName)]
    pub name: String,
    /// The bound, in packets, or in seconds for `max_delay`.
    pub expected: u64,
    /// What the run came to, in the same unit.
    pub actual: u64,
    /// Whether `actual` is within the bound.
    pub passed: bool,
}

/// The packets of one interval of a scenario, in both directions.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Point {
    /// When the interval begins, from the start of the scenario.
    pub after_seconds: u64,
    /// Packets that were accepted in it.
    pub accepted: u64,
    /// Packets that were refused in it.
    pub refused: u64,
    /// Packets that expired in it.
    pub expired: u64,
}
