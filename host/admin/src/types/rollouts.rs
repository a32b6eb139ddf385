//! Rollouts: a candidate revision that runs as a shadow or as a canary.

use std::collections::BTreeSet;

use scef_core::identity::{PartnerId, PolicyName};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::decisions::Disagreement;
use super::members::Open;
use super::policies::{Definition, Revision};
use super::schema;

/// Starts or changes a rollout.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// The candidate. Without it, the present candidate stays.
    pub candidate: Option<Definition>,
    /// Whom the candidate answers. Without it, the candidate is a shadow.
    pub canary: Option<Canary>,
    /// The partners that may try the candidate in their sandboxes. By default none may.
    #[serde(default)]
    #[schema(value_type = Vec<schema::Name>)]
    pub open_to: BTreeSet<PartnerId>,
}

/// Whom the candidate answers, and when it is withdrawn. It needs `partners` or a `percent`.
///
/// See `docs/rollouts.md`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Canary {
    /// The candidate answers all requests of these partners.
    #[schema(value_type = Vec<schema::Name>)]
    pub partners: BTreeSet<PartnerId>,
    /// The candidate also answers for this share of all devices.
    #[schema(minimum = 0, maximum = 100)]
    pub percent: f64,
    /// The candidate is withdrawn past this share of faults.
    #[schema(minimum = 0, maximum = 100)]
    pub max_fault_percent: f64,
    /// The candidate is withdrawn past this share of added denials.
    #[schema(minimum = 0, maximum = 100)]
    pub max_denial_percent: f64,
    /// While there are fewer decisions than this, both shares are computed as if there were this many.
    #[schema(minimum = 1)]
    pub min_decisions: u32,
}

impl Default for Canary {
    fn default() -> Self {
        EffectiveCanary::from(scef_policy::Canary::default()).into()
    }
}

impl From<EffectiveCanary> for Canary {
    fn from(canary: EffectiveCanary) -> Self {
        let EffectiveCanary {
            partners,
            percent,
            max_fault_percent,
            max_denial_percent,
            min_decisions,
        } = canary;
        Self { partners, percent, max_fault_percent, max_denial_percent, min_decisions }
    }
}

impl From<Canary> for scef_policy::Canary {
    fn from(canary: Canary) -> Self {
        let Canary { partners, percent, max_fault_percent, max_denial_percent, min_decisions } =
            canary;
        Self { partners, percent, max_fault_percent, max_denial_percent, min_decisions }
    }
}

/// A rollout's `Canary`, with the defaults filled in.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EffectiveCanary {
    /// The partners that the candidate answers.
    #[schema(value_type = Vec<schema::Name>)]
    pub partners: BTreeSet<PartnerId>,
    /// The share of all devices that it answers for.
    pub percent: f64,
    /// The share of faults past which it is withdrawn.
    pub max_fault_percent: f64,
    /// The share of added denials past which it is withdrawn.
    pub max_denial_percent: f64,
    /// The smallest denominator of those shares.
    pub min_decisions: u32,
}

impl From<scef_policy::Canary> for EffectiveCanary {
    fn from(canary: scef_policy::Canary) -> Self {
        Self {
            partners: canary.partners,
            percent: canary.percent,
            max_fault_percent: canary.max_fault_percent,
            max_denial_percent: canary.max_denial_percent,
            min_decisions: canary.min_decisions,
        }
    }
}

/// A rollout that is under way.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Rollout {
    /// Whether the candidate answers anybody.
    #[schema(value_type = Stage)]
    pub stage: Open<Stage>,
    /// The revision that is being tried.
    pub candidate: Revision,
    /// The policy that the candidate goes in front of.
    #[schema(required, value_type = Option<schema::Name>)]
    pub before: Option<PolicyName>,
    /// Whom the candidate answers, or null for a shadow.
    #[schema(required)]
    pub canary: Option<EffectiveCanary>,
    /// The partners that may try the candidate in their sandboxes.
    #[schema(value_type = Vec<schema::Name>)]
    pub open_to: BTreeSet<PartnerId>,
    /// How the candidate has done.
    pub tally: Tally,
}

impl Rollout {
    pub(crate) fn new(rollout: &scef_policy::Rollout, tally: &scef_policy::RolloutStats) -> Self {
        let plan = rollout.plan.clone();
        Self {
            stage: Open::Known(if plan.canary.is_some() { Stage::Canary } else { Stage::Shadow }),
            candidate: Revision::from(&rollout.candidate.revision),
            before: plan.before,
            canary: plan.canary.map(EffectiveCanary::from),
            open_to: plan.open_to,
            tally: tally.into(),
        }
    }
}

/// The stage of a rollout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The candidate sees live requests, and its answers are only compared.
    Shadow,
    /// The candidate answers some partners or devices.
    Canary,
}

/// Counts since the rollout last changed, or since the host started.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Tally {
    /// The questions that the candidate was asked.
    pub decisions: u64,
    /// The questions on which it failed.
    pub faults: u64,
    /// The answers that differ from those of the chain in force.
    pub disagreements: u64,
    /// The refusals that the chain in force would not have made.
    pub added_denials: u64,
    /// The decisions that there was no time to compare.
    pub dropped: u64,
    /// The latest disagreements.
    pub samples: Vec<Disagreement>,
}

impl From<&scef_policy::RolloutStats> for Tally {
    fn from(tally: &scef_policy::RolloutStats) -> Self {
        Self {
            decisions: tally.decisions,
            faults: tally.faults,
            disagreements: tally.disagreements,
            added_denials: tally.added_denials,
            dropped: tally.dropped,
            samples: tally.samples.iter().map(Disagreement::from).collect(),
        }
    }
}
