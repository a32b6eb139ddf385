//! The decision log, and replays of it.

use std::collections::BTreeMap;

use scef_control::decisions as log;
use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::Timestamp;
use scef_policy::tables::{TableName, Tables};
use scef_policy::{Digest, Document};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::members::{Input, Open, Tagged};
use super::policies::Definition;
use super::schema;
use super::tables::{GivenRows, TableLookup};

/// Selects decisions from the log.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct DecisionQuery {
    /// Only this partner's decisions.
    #[param(value_type = Option<schema::Name>)]
    pub partner: Option<PartnerId>,
    /// Only refusals.
    #[serde(default)]
    #[param(default = false)]
    pub refused: bool,
    /// The size of the page.
    #[param(minimum = 1, maximum = 1000, default = 50)]
    pub limit: Option<usize>,
    /// Where the page starts, as in the `Link` header of the previous page.
    pub after: Option<String>,
}

/// A page of the decision log.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Decisions {
    /// The decisions, oldest first.
    pub decisions: Vec<Decision>,
    /// How many decisions could not be logged since the host started.
    pub dropped: u64,
    /// What `after` must be for older decisions.
    pub next: Option<String>,
}

/// All that was decided about one request.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct RequestDecisions {
    /// The request's decisions.
    pub decisions: Vec<Decision>,
    /// The SLAs that those decisions name.
    #[schema(value_type = BTreeMap<schema::Digest, schema::Sla>)]
    pub slas: BTreeMap<Digest, Value>,
}

/// One question that was put to the chain, and its answer. See `docs/rollouts.md`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Decision {
    /// The request's id, which its other decisions share.
    #[schema(value_type = schema::Id)]
    pub id: String,
    /// When the question was asked.
    #[schema(value_type = schema::Time)]
    pub at: Timestamp,
    /// The partner that the request belongs to.
    #[schema(value_type = schema::Name)]
    pub partner: PartnerId,
    /// The further facts that the policies were given.
    pub attributes: BTreeMap<String, String>,
    /// What the policies were asked.
    #[schema(value_type = schema::Question)]
    pub question: Tagged,
    /// What the chain answered.
    #[schema(value_type = schema::Answer)]
    pub answer: Tagged,
    /// Why the answer, or one of its meters, refused the request.
    #[schema(required)]
    pub reason: Option<String>,
    /// The policies that were asked, in order.
    pub calls: Vec<PolicyCall>,
    /// The names and revisions of the chain that answered.
    pub chain: Vec<PolicyRevision>,
    /// Whether a canary answered.
    pub canary: bool,
    /// The SLA that was in force.
    #[schema(value_type = schema::Digest)]
    pub sla: Digest,
    /// The IMSI whose meters a packet counts against.
    #[schema(required)]
    pub subscriber: Option<String>,
}

impl Decision {
    /// Returns the device that the question is about, if it is about one.
    pub fn device(&self) -> Option<String> {
        #[derive(Deserialize)]
        struct About {
            device: Option<String>,
        }
        let (_, input) = self.question.split()?;
        About::deserialize(input).ok()?.device
    }

    /// Returns whether the answer is a list of meters. If it is, any refusal came from one of them.
    pub fn is_metered(&self) -> bool {
        self.answer.split().is_some_and(|(kind, _)| kind == "meters")
    }
}

impl From<log::Entry> for Decision {
    fn from(entry: log::Entry) -> Self {
        let chain = entry.chain.into_iter();
        let chain =
            chain.map(|link| PolicyRevision { policy: link.policy, revision: link.revision });
        Self {
            id: entry.id,
            at: entry.at,
            partner: entry.partner,
            attributes: entry.attributes,
            question: Tagged::new(&entry.question),
            answer: Tagged::new(&entry.answer),
            reason: entry.reason,
            calls: entry.calls.into_iter().map(PolicyCall::from).collect(),
            chain: chain.collect(),
            canary: entry.canary,
            sla: entry.sla,
            subscriber: entry.subscriber.map(|imsi| imsi.to_string()),
        }
    }
}

/// One policy's part in a decision.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyCall {
    /// The policy's name.
    #[schema(value_type = schema::Name)]
    pub policy: PolicyName,
    /// The revision that was called.
    pub revision: u64,
    /// The name that the policy was given in place of the question's device, if it was given another.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub asked_as: Option<String>,
    /// The fuel that the call used.
    pub fuel: u64,
    /// What the policy logged.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub log: Vec<String>,
    /// What the policy read from the tables, each key once.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lookups: Vec<TableLookup>,
    /// How the call failed, if it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub fault: Option<String>,
}

impl From<scef_policy::Call> for PolicyCall {
    fn from(call: scef_policy::Call) -> Self {
        let scef_policy::Call { policy, revision, asked_as, fuel, log, lookups, fault } = call;
        let lookups = lookups.into_iter().map(TableLookup::from).collect();
        Self { policy, revision, asked_as, fuel, log, lookups, fault }
    }
}

/// Names one revision of a policy.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyRevision {
    /// The policy's name.
    #[schema(value_type = schema::Name)]
    pub policy: PolicyName,
    /// The revision's number.
    pub revision: u64,
}

/// A question that a candidate answers differently.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Disagreement {
    /// The request's id.
    #[schema(value_type = schema::Id)]
    pub id: String,
    /// When the question was first asked.
    #[schema(value_type = schema::Time)]
    pub at: Timestamp,
    /// The partner that made the request.
    #[schema(value_type = schema::Name)]
    pub partner: PartnerId,
    /// The question that both were asked.
    #[schema(value_type = schema::Question)]
    pub question: Tagged,
    /// The answer without the candidate.
    #[schema(value_type = schema::Answer)]
    pub was: Tagged,
    /// The answer with the candidate.
    #[schema(value_type = schema::Answer)]
    pub candidate: Tagged,
}

impl From<&scef_policy::Disagreement> for Disagreement {
    fn from(sample: &scef_policy::Disagreement) -> Self {
        Self {
            id: sample.id.clone(),
            at: sample.at,
            partner: sample.partner.clone(),
            question: Tagged::new(&sample.question),
            was: Tagged::new(&sample.was),
            candidate: Tagged::new(&sample.candidate),
        }
    }
}

/// The rules to replay the log under. A `policy` alone means its candidate, or else its revision in force.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Replay {
    /// The policy to swap.
    #[schema(value_type = Option<schema::Name>)]
    pub policy: Option<PolicyName>,
    /// A new definition of that policy.
    pub candidate: Option<Definition>,
    /// An earlier revision of that policy.
    pub revision: Option<u64>,
    /// Edited SLAs, by partner.
    #[serde(default)]
    #[schema(value_type = BTreeMap<schema::Name, schema::Sla>)]
    pub slas: Input<BTreeMap<PartnerId, Document>>,
    /// Rows to try, by the name of the table that they stand in for.
    #[serde(default, skip_serializing_if = "Tables::is_empty")]
    #[schema(value_type = BTreeMap<schema::Name, GivenRows>)]
    pub tables: Tables,
    /// Stored tables to try as they are today, by the name of the table that each stands in for.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(value_type = BTreeMap<schema::Name, schema::Name>)]
    pub stored_tables: BTreeMap<TableName, TableName>,
    /// Only this partner's decisions.
    #[schema(value_type = Option<schema::Name>)]
    pub partner: Option<PartnerId>,
    /// Decisions before this time only fill the meters.
    #[schema(value_type = Option<schema::Time>)]
    pub since: Option<Timestamp>,
}

/// What a replay found.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ReplayReport {
    /// How many decisions were replayed.
    pub decisions: u64,
    /// How many of them would change.
    pub changed: u64,
    /// How many needed a key that the log lacks, and so read a table as it is today.
    #[serde(default)]
    pub unlogged: u64,
    /// The changes, grouped by partner, effect and reason.
    pub changes: Vec<ReplayChange>,
    /// Some of the decisions that would change.
    pub samples: Vec<Disagreement>,
}

impl From<log::Report> for ReplayReport {
    fn from(report: log::Report) -> Self {
        Self {
            decisions: report.decisions,
            changed: report.changed,
            unlogged: report.unlogged,
            changes: report.changes.into_iter().map(ReplayChange::from).collect(),
            samples: report.samples.iter().map(Disagreement::from).collect(),
        }
    }
}

/// A group of decisions that would change in the same way.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ReplayChange {
    /// The partner whose requests they are.
    #[schema(value_type = schema::Name)]
    pub partner: PartnerId,
    /// What would happen to the requests.
    #[schema(value_type = Effect)]
    pub effect: Open<Effect>,
    /// Why it would.
    pub reason: String,
    /// How many decisions the group has.
    pub count: u64,
}

impl From<log::Change> for ReplayChange {
    fn from(change: log::Change) -> Self {
        let effect = Open::Known(match change.effect {
            log::Effect::Refused => Effect::Refused,
            log::Effect::Allowed => Effect::Allowed,
            log::Effect::Altered => Effect::Altered,
        });
        Self { partner: change.partner, effect, reason: change.reason, count: change.count }
    }
}

/// What other rules would do to a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    /// It was allowed, and would be refused.
    Refused,
    /// It was refused, and would be allowed.
    Allowed,
    /// The answer would differ, but the request's outcome would not.
    Altered,
}
