//! A sandbox's clock and rules.

use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::Timestamp;
use scef_policy::tables::Tables;
use scef_policy::text::DurationText;
use scef_web::openapi::{Duration, Name, Sla, Time};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::schemas;

/// A sandbox's time, and the rules that it runs under.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Sandbox)]
pub struct SandboxStatus {
    /// The partner whose sandbox it is.
    #[schema(value_type = Name)]
    pub partner: PartnerId,
    /// The time on the sandbox's clock.
    #[schema(value_type = Time)]
    pub now: Timestamp,
    /// Production's SLA, without the operator's hidden keys.
    #[schema(value_type = Sla)]
    pub sla: Map<String, Value>,
    /// The SLA that the partner is trying in its place.
    #[schema(value_type = Option<Sla>, required)]
    pub draft: Option<Map<String, Value>>,
    /// The candidate that the operator has opened to this partner.
    #[schema(required)]
    pub candidate: Option<Candidate>,
    /// Whether that candidate is in force in the sandbox.
    pub trying_candidate: bool,
    /// The tables that the partner has supplied.
    #[serde(default, skip_serializing_if = "Tables::is_empty")]
    #[schema(value_type = BTreeMap<Name, schemas::TableRows>)]
    pub tables: Tables,
}

/// A revision of a policy that is being rolled out.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Candidate {
    /// The policy's name.
    #[schema(value_type = Name)]
    pub policy: PolicyName,
    /// The revision's number.
    pub revision: u64,
}

/// What to try in place of production's rules.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rules {
    /// A draft SLA, which may not have the operator's hidden keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Sla)]
    pub sla: Option<Map<String, Value>>,
    /// Whether to try the candidate that the operator has opened to this partner.
    #[serde(default)]
    #[schema(default = false)]
    pub candidate: bool,
    /// Rows for the policies to look up, by table. The operator's own tables are empty in a sandbox.
    #[serde(default, skip_serializing_if = "Tables::is_empty")]
    #[schema(value_type = BTreeMap<Name, schemas::TableRows>)]
    pub tables: Tables,
}

/// A request to move a sandbox's clock.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Advance {
    /// How far to move it.
    #[schema(value_type = Duration)]
    pub advance: DurationText,
}

/// A sandbox's clock.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Clock {
    /// The time that it shows.
    #[schema(value_type = Time)]
    pub now: Timestamp,
}
