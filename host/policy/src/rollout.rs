//! A candidate revision beside the chain in force: whom it answers, and how it has fared.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use scef_core::id::RequestId;
use scef_core::identity::{PartnerId, PolicyName, UserId};
use scef_core::time::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::{Answer, Call, Decision, LoadedPolicy, Question, Session};

/// The latest disagreements that are kept.
const SAMPLES: usize = 20;

/// What the operator says about a rollout.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RolloutPlan {
    /// The policy to go in front of.
    pub before: Option<PolicyName>,
    /// Without one the candidate is a shadow, and answers nobody.
    pub canary: Option<Canary>,
    /// The partners that may try the candidate in their sandboxes.
    #[serde(default)]
    pub open_to: BTreeSet<PartnerId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Canary {
    /// All of these partners' requests.
    pub partners: BTreeSet<PartnerId>,
    /// And this share of everybody's devices.
    pub percent: f64,
    pub max_fault_percent: f64,
    pub max_denial_percent: f64,
    /// Rates are taken over at least this many decisions, so that the first one is not 100%.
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
    /// The member at fault, and what is wrong with it.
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

pub struct Rollout {
    pub candidate: Arc<LoadedPolicy>,
    pub plan: RolloutPlan,
    tally: Mutex<RolloutStats>,
}

/// Since the rollout's plan last changed, or the host started.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RolloutStats {
    /// Those that the candidate was asked.
    pub decisions: u64,
    pub faults: u64,
    pub disagreements: u64,
    /// Refusals that the chain in force would not have made.
    pub added_denials: u64,
    /// Decisions that there was no time to compare.
    pub dropped: u64,
    /// Oldest first.
    pub samples: VecDeque<Disagreement>,
    #[serde(skip)]
    recent: Recent,
}

/// Counts in which the past fades, so that a long good run cannot hide a bad hour.
#[derive(Clone, Copy, Default)]
struct Recent {
    decisions: f64,
    faults: f64,
    denials: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Disagreement {
    pub id: String,
    pub at: Timestamp,
    pub partner: PartnerId,
    pub question: Question,
    pub was: Answer,
    pub candidate: Answer,
}

impl Disagreement {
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
    pub fn new(candidate: Arc<LoadedPolicy>, plan: RolloutPlan) -> Self {
        Self { candidate, plan, tally: Mutex::default() }
    }

    pub fn stats(&self) -> RolloutStats {
        self.tally.lock().clone()
    }

    /// A device's place depends on its name and the policy's alone. So it keeps its side through
    /// restarts, and a larger share holds every device of a smaller one.
    pub(crate) fn answers(&self, partner: &PartnerId, device: Option<&UserId>) -> bool {
        let Some(canary) = &self.plan.canary else { return false };
        let in_share = |device: &UserId| {
            let hash: [u8; 32] =
                Sha256::digest(format!("{} {device}", self.candidate.revision.name)).into();
            let [a, b, c, d, ..] = hash;
            f64::from(u32::from_be_bytes([a, b, c, d])) < canary.percent / 100.0 * 2_f64.powi(32)
        };
        canary.partners.contains(partner) || device.is_some_and(in_share)
    }

    /// Counts a live decision. Returns whether it is worth a [`Rollout::compare`].
    pub fn record(&self, decision: &Decision) -> bool {
        let Some(canary) = &self.plan.canary else { return true };
        let refused = decision.answer.refusal().is_some() || decision.exceeded.is_some();
        if !decision.canary || !(refused || self.took_part(&decision.calls)) {
            return false;
        }
        let (fault, mut tally) = (self.failed_in(&decision.calls), self.tally.lock());
        tally.count(fault);
        if tally.recent.decisions > 10.0 * f64::from(canary.min_decisions) {
            let Recent { decisions, faults, denials } = tally.recent;
            tally.recent =
                Recent { decisions: decisions / 2.0, faults: faults / 2.0, denials: denials / 2.0 };
        }
        refused && !fault
    }

    pub fn record_dropped(&self) {
        self.tally.lock().dropped += 1;
    }

    /// Puts the question to the side that did not answer it. Slow: keep it off the request path.
    pub fn compare(&self, decision: &Decision) {
        let Decision { case, question, chain, .. } = decision;
        let other = chain.answering(!decision.canary);
        let mut session =
            Session::new(other.clone(), case.partner.clone(), decision.sla.clone()).not_live();
        let mut answers = [decision.answer.clone(), question.answer(&mut session, case)];
        let (calls, mut tally) = (session.take_calls(), self.tally.lock());
        if decision.canary {
            answers.reverse();
        } else if self.took_part(&calls) || answers[0] != answers[1] {
            tally.count(self.failed_in(&calls));
        }
        let [was, candidate] = &answers;
        if was == candidate {
            return;
        }
        let newly_full = match (&decision.exceeded, was) {
            (Some(full), Answer::Meters(meters)) if decision.canary => {
                !meters.iter().any(|it| full.would_fill(it))
            }
            _ => false,
        };
        if newly_full || (was.refusal().is_none() && candidate.refusal().is_some()) {
            tally.added_denials += 1;
            tally.recent.denials += 1.0;
        }
        tally.disagreements += 1;
        if tally.samples.len() >= SAMPLES {
            tally.samples.pop_front();
        }
        let sample = Disagreement::new(
            case.request,
            case.now,
            case.partner.clone(),
            question.clone(),
            answers,
        );
        tally.samples.push_back(sample);
    }

    /// Why a canary must be rolled back, if it must.
    pub fn rollback_reason(&self) -> Option<String> {
        let (canary, recent) = (self.plan.canary.as_ref()?, self.tally.lock().recent);
        let out_of = recent.decisions.max(canary.min_decisions.into());
        [
            ("faults", recent.faults, canary.max_fault_percent),
            ("added denials", recent.denials, canary.max_denial_percent),
        ]
        .into_iter()
        .find(|(_, count, most)| count * 100.0 > most * out_of)
        .map(|(what, count, most)| {
            format!(
                "{count:.0} {what} in {:.0} decisions passed the limit of {most}%",
                recent.decisions
            )
        })
    }

    fn took_part(&self, calls: &[Call]) -> bool {
        calls.iter().any(|call| call.policy == self.candidate.revision.name)
    }

    fn failed_in(&self, calls: &[Call]) -> bool {
        calls.iter().any(|call| call.policy == self.candidate.revision.name && call.fault.is_some())
    }
}

impl RolloutStats {
    /// Two hosts' together.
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

    fn count(&mut self, fault: bool) {
        self.decisions += 1;
        self.faults += u64::from(fault);
        self.recent.decisions += 1.0;
        self.recent.faults += f64::from(fault);
    }
}
