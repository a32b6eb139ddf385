//! A rollout: a candidate revision that is tried beside the chain in force. This file has its plan
//! and its statistics, and `comparison.rs` gathers them.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::id::RequestId;
use scef_core::identity::{PartnerId, PolicyName, UserId};
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::{Answer, LoadedPolicy, Question};

/// How many of the latest disagreements are kept.
const SAMPLES: usize = 20;

/// How the operator wants a candidate to be tried.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RolloutPlan {
    /// The policy that the candidate goes in front of. See [`Chain::with`](crate::Chain::with).
    pub before: Option<PolicyName>,
    /// The traffic that the candidate answers. With `None` it is a shadow: it sees every live
    /// request, and its answers are only compared.
    pub canary: Option<Canary>,
    /// The partners that may try the candidate in their sandboxes.
    #[serde(default)]
    pub open_to: BTreeSet<PartnerId>,
}

/// The share of live traffic that a candidate answers, and the limits at which it is rolled back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Canary {
    /// The candidate answers all requests from these partners.
    pub partners: BTreeSet<PartnerId>,
    /// It also answers for this percentage of every partner's devices.
    pub percent: f64,
    /// The highest percentage of decisions in which the candidate may fail.
    pub max_fault_percent: f64,
    /// The highest percentage of decisions in which it may refuse what the chain in force allows.
    pub max_denial_percent: f64,
    /// The least divisor of those two rates, so that one early failure does not count as 100%. A
    /// rollback can still happen before there have been this many decisions.
    pub min_decisions: u32,
}

impl Default for Canary {
    fn default() -> Self {
        Self {
            partners: BTreeSet::new(),
            percent: 0.0,
            max_fault_percent: 1.0,
            max_denial_percent: 5.0,
            min_decisions: 100,
        }
    }
}

impl Canary {
    /// Checks the values, and returns the first field that is wrong and the reason.
    pub fn invalid_field(&self) -> Option<(&'static str, &'static str)> {
        let percentages = [
            ("canary.percent", self.percent),
            ("canary.max_fault_percent", self.max_fault_percent),
            ("canary.max_denial_percent", self.max_denial_percent),
        ];
        match percentages.into_iter().find(|(_, value)| !(0.0..=100.0).contains(value)) {
            Some((member, _)) => Some((member, "must be from 0 to 100")),
            None if self.min_decisions == 0 => Some(("canary.min_decisions", "must be above zero")),
            None if self.partners.is_empty() && self.percent == 0.0 => {
                Some(("canary", "must name partners, or a percent of devices"))
            }
            None => None,
        }
    }
}

/// A candidate revision that is being tried, and how it has done so far.
pub struct Rollout {
    /// The revision that would be in force if the rollout were promoted.
    pub candidate: Arc<LoadedPolicy>,
    /// How the candidate is tried.
    pub plan: RolloutPlan,
    pub(crate) stats: Mutex<RolloutStats>,
}

/// What has been counted since the rollout's plan last changed, or since the host started.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RolloutStats {
    /// Decisions that the candidate took part in or changed.
    pub decisions: u64,
    /// Decisions in which the candidate failed.
    pub faults: u64,
    /// Decisions that the two chains answered differently.
    pub disagreements: u64,
    /// Refusals that the chain in force would not have made.
    pub added_denials: u64,
    /// Decisions that there was no time to compare.
    pub dropped: u64,
    /// The latest disagreements, oldest first.
    pub samples: VecDeque<Disagreement>,
    #[serde(skip)]
    recent: RecentCounts,
}

/// Counts that are halved from time to time, so that a long good run cannot hide a bad hour.
#[derive(Clone, Copy, Default)]
struct RecentCounts {
    decisions: f64,
    faults: f64,
    denials: f64,
}

/// A question that the chain in force and the candidate answered differently.
#[derive(Clone, Serialize, Deserialize)]
pub struct Disagreement {
    /// The id of the request that raised the question.
    pub id: String,
    /// When the question was asked.
    pub at: Timestamp,
    /// The partner that made the request.
    pub partner: PartnerId,
    /// The question.
    pub question: Question,
    /// The answer of the chain in force.
    pub was: Answer,
    /// The answer of the chain that has the candidate in it.
    pub candidate: Answer,
}

impl Disagreement {
    /// `answers` are that of the chain in force, and then the candidate's.
    pub fn new(
        id: RequestId,
        at: Timestamp,
        partner: PartnerId,
        question: Question,
        answers: [Answer; 2],
    ) -> Self {
        let [was, candidate] = answers;
        Self { id: id.to_string(), at, partner, question, was, candidate }
    }
}

impl Rollout {
    /// Starts a rollout, with nothing counted.
    pub fn new(candidate: Arc<LoadedPolicy>, plan: RolloutPlan) -> Self {
        Self { candidate, plan, stats: Mutex::default() }
    }

    /// A copy of this host's statistics.
    pub fn stats(&self) -> RolloutStats {
        self.stats.lock().clone()
    }

    /// Whether the candidate answers for this partner and device.
    ///
    /// A device's position depends only on its name and the policy's. So it stays on the same side
    /// through restarts, and a larger share includes every device of a smaller one.
    pub(crate) fn is_canary(&self, partner: &PartnerId, device: Option<&UserId>) -> bool {
        let Some(canary) = &self.plan.canary else { return false };
        let in_share = |device: &UserId| {
            let hash: [u8; 32] =
                Sha256::digest(format!("{} {device}", self.candidate.revision.name)).into();
            let [a, b, c, d, ..] = hash;
            let position = f64::from(u32::from_be_bytes([a, b, c, d]));
            position < canary.percent / 100.0 * 2_f64.powi(32)
        };
        canary.partners.contains(partner) || device.is_some_and(in_share)
    }

    /// Why the canary must be rolled back, if it has passed one of its limits.
    pub fn rollback_reason(&self) -> Option<String> {
        let canary = self.plan.canary.as_ref()?;
        let RecentCounts { decisions, faults, denials } = self.stats.lock().recent;
        let divisor = decisions.max(canary.min_decisions.into());

        let rates = [
            ("faults", faults, canary.max_fault_percent),
            ("added denials", denials, canary.max_denial_percent),
        ];
        let (what, count, limit) =
            rates.into_iter().find(|(_, count, limit)| count * 100.0 > limit * divisor)?;
        Some(format!("{count:.0} {what} in {decisions:.0} decisions passed the limit of {limit}%"))
    }
}

impl RolloutStats {
    /// Adds another host's statistics to these.
    pub fn merge(mut self, other: Self) -> Self {
        self.decisions += other.decisions;
        self.faults += other.faults;
        self.disagreements += other.disagreements;
        self.added_denials += other.added_denials;
        self.dropped += other.dropped;
        self.samples.extend(other.samples);
        self.samples.make_contiguous().sort_by_key(|sample| sample.at);
        self.samples.drain(..self.samples.len().saturating_sub(SAMPLES));
        self
    }

    pub(crate) fn count_decision(&mut self, failed: bool) {
        self.decisions += 1;
        self.faults += u64::from(failed);
        self.recent.decisions += 1.0;
        self.recent.faults += f64::from(failed);
    }

    pub(crate) fn count_added_denial(&mut self) {
        self.added_denials += 1;
        self.recent.denials += 1.0;
    }

    pub(crate) fn count_disagreement(&mut self, sample: Disagreement) {
        self.disagreements += 1;
        if self.samples.len() >= SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
    }

    /// Halves the recent counts once they cover more than ten times `min_decisions`.
    pub(crate) fn decay(&mut self, min_decisions: u32) {
        if self.recent.decisions > 10.0 * f64::from(min_decisions) {
            self.recent.decisions /= 2.0;
            self.recent.faults /= 2.0;
            self.recent.denials /= 2.0;
        }
    }
}
