//! Policies, their revisions and their history.

use std::collections::BTreeSet;

use scef_control::{HistoryAction, HistoryEntry};
use scef_core::identity::{PartnerId, PolicyName};
use scef_core::time::Timestamp;
use scef_policy::text::DurationText;
use scef_policy::{Digest, Document, LoadedPolicy};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::members::{Input, Open};
use super::modules::Module;
use super::schema;

/// A whole policy. What is left out takes its default, and not its last value.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Definition {
    /// The policy's name. It is needed only where nothing else gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<schema::Name>)]
    pub name: Option<PolicyName>,
    /// A digest, or the name of a built-in module.
    #[schema(value_type = schema::ModuleName)]
    pub module: String,
    /// The settings that the module is given.
    #[serde(default)]
    #[schema(value_type = schema::Settings)]
    pub settings: Input<Document>,
    /// The partners that the policy applies to. By default it applies to all.
    #[schema(value_type = Option<Vec<schema::Name>>, min_items = 1)]
    pub partners: Option<BTreeSet<PartnerId>>,
    /// What a fault of the policy means for the request.
    #[serde(default)]
    #[schema(default = "deny")]
    pub on_error: OnError,
    /// Keep instances between one partner's requests.
    #[serde(default)]
    #[schema(default = false)]
    pub reuse: bool,
    /// What one call to the policy may use.
    #[serde(default)]
    #[schema(value_type = Limits)]
    pub limits: Input<Limits>,
    /// The policy to go in front of. By default a policy keeps its place, and a new one goes last.
    #[schema(value_type = Option<schema::Name>)]
    pub before: Option<PolicyName>,
}

/// What a fault of a policy means for the request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    /// The request is refused.
    #[default]
    Deny,
    /// The request goes on as if the policy were not in the chain.
    Skip,
}

impl From<OnError> for scef_policy::OnError {
    fn from(on_error: OnError) -> Self {
        match on_error {
            OnError::Deny => Self::Deny,
            OnError::Skip => Self::Skip,
        }
    }
}

impl From<scef_policy::OnError> for OnError {
    fn from(on_error: scef_policy::OnError) -> Self {
        match on_error {
            scef_policy::OnError::Deny => Self::Deny,
            scef_policy::OnError::Skip => Self::Skip,
        }
    }
}

/// What one call to a policy may use.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// About one unit for each Wasm instruction.
    #[schema(minimum = 1, maximum = 100000000000_u64)]
    pub fuel: u64,
    /// Processor time, of at most 5s.
    #[schema(value_type = schema::Duration)]
    pub time: DurationText,
    /// The size of all of an instance's memories together.
    #[schema(minimum = 1, maximum = 268435456)]
    pub memory_bytes: usize,
    /// The size of the policy's answer.
    #[schema(minimum = 1, maximum = 16777216)]
    pub result_bytes: usize,
    /// How much the policy may log.
    #[schema(minimum = 1, maximum = 1048576)]
    pub log_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        let EffectiveLimits { fuel, time, memory_bytes, result_bytes, log_bytes } =
            scef_policy::Limits::default().into();
        Self { fuel, time, memory_bytes, result_bytes, log_bytes }
    }
}

impl From<Limits> for scef_policy::Limits {
    fn from(limits: Limits) -> Self {
        let Limits { fuel, time: DurationText(time), memory_bytes, result_bytes, log_bytes } =
            limits;
        Self { fuel, time, memory_bytes, result_bytes, log_bytes }
    }
}

/// A revision's `Limits`, with the defaults filled in.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EffectiveLimits {
    /// The most fuel for one call.
    pub fuel: u64,
    /// The most processor time for one call.
    #[schema(value_type = schema::Duration)]
    pub time: DurationText,
    /// The most memory for one instance.
    pub memory_bytes: usize,
    /// The largest answer.
    pub result_bytes: usize,
    /// The most that one call may log.
    pub log_bytes: usize,
}

impl From<scef_policy::Limits> for EffectiveLimits {
    fn from(limits: scef_policy::Limits) -> Self {
        let scef_policy::Limits { fuel, time, memory_bytes, result_bytes, log_bytes } = limits;
        Self { fuel, time: DurationText(time), memory_bytes, result_bytes, log_bytes }
    }
}

/// One version of a policy. It never changes.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Revision {
    /// The policy's name.
    #[schema(value_type = schema::Name)]
    pub name: PolicyName,
    /// The revision's number.
    pub revision: u64,
    /// The revision that a rollback leads to.
    #[schema(required)]
    pub previous: Option<u64>,
    /// When the revision was made.
    #[schema(value_type = schema::Time)]
    pub created_at: Timestamp,
    /// The module that it runs.
    #[schema(value_type = schema::Digest)]
    pub module: Digest,
    /// The settings that the module is given.
    #[schema(value_type = schema::Settings)]
    pub settings: Value,
    /// The partners that it applies to, or null for all.
    #[schema(required, value_type = Option<Vec<schema::Name>>)]
    pub partners: Option<BTreeSet<PartnerId>>,
    /// What a fault means for the request.
    #[schema(value_type = OnError)]
    pub on_error: Open<OnError>,
    /// Whether instances are kept between one partner's requests.
    pub reuse: bool,
    /// What one call may use.
    pub limits: EffectiveLimits,
}

impl From<&scef_policy::Revision> for Revision {
    fn from(revision: &scef_policy::Revision) -> Self {
        let spec = &revision.spec;
        Self {
            name: revision.name.clone(),
            revision: revision.number,
            previous: revision.previous,
            created_at: revision.created_at,
            module: spec.module,
            settings: json!(spec.settings),
            partners: spec.partners.clone(),
            on_error: Open::Known(spec.on_error.into()),
            reuse: spec.reuse,
            limits: spec.limits.into(),
        }
    }
}

/// A policy in the chain.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Policy {
    /// The revision in force.
    #[serde(flatten)]
    pub revision: Revision,
    /// The policy interfaces that its module exports.
    #[schema(value_type = Vec<schema::Interface>)]
    pub interfaces: Vec<String>,
    /// The features that its module declares, if any. The built-in `rules` has `cel-rules`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub features: Vec<String>,
}

impl From<&LoadedPolicy> for Policy {
    fn from(policy: &LoadedPolicy) -> Self {
        let Module { interfaces, .. } = Module::from(&policy.module);
        Self {
            revision: Revision::from(&policy.revision),
            interfaces,
            features: policy.features().to_vec(),
        }
    }
}

/// The outcome of a rollback.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Rollback {
    /// The revision in force afterwards.
    #[serde(flatten)]
    pub revision: Revision,
    /// The candidate's revision, if a rollout was ended.
    #[schema(required)]
    pub withdrawn: Option<u64>,
}

/// An entry in a policy's history.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Event {
    /// When the change was made.
    #[schema(value_type = schema::Time)]
    pub at: Timestamp,
    /// What was done.
    #[schema(value_type = EventAction)]
    pub action: Open<EventAction>,
    /// The revision that was put in force, tried, or taken away.
    pub revision: u64,
    /// Who made the change.
    #[schema(required)]
    pub author: Option<String>,
    /// Why they made it.
    #[schema(required)]
    pub reason: Option<String>,
}

impl From<&HistoryEntry> for Event {
    fn from(entry: &HistoryEntry) -> Self {
        Self {
            at: entry.at,
            action: Open::Known(entry.action.into()),
            revision: entry.revision,
            author: entry.note.author.clone(),
            reason: entry.note.reason.clone(),
        }
    }
}

/// What was done to a policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EventAction {
    /// A new revision was put in force.
    Set,
    /// The policy changed its place in the chain.
    Move,
    /// The previous revision was put back in force.
    Rollback,
    /// The policy was taken out of the chain.
    Remove,
    /// A candidate became a shadow.
    Shadow,
    /// A candidate became a canary.
    Canary,
    /// A candidate was put in force.
    Promote,
    /// A rollout ended without promotion.
    Withdraw,
}

impl From<HistoryAction> for EventAction {
    fn from(action: HistoryAction) -> Self {
        match action {
            HistoryAction::Set => Self::Set,
            HistoryAction::Move => Self::Move,
            HistoryAction::Rollback => Self::Rollback,
            HistoryAction::Remove => Self::Remove,
            HistoryAction::Shadow => Self::Shadow,
            HistoryAction::Canary => Self::Canary,
            HistoryAction::Promote => Self::Promote,
            HistoryAction::Withdraw => Self::Withdraw,
        }
    }
}
