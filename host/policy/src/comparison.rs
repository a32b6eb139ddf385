//! Measures a rollout: counts live decisions, and compares the candidate's answers with those of
//! the chain in force.

use crate::{Answer, Call, Decision, Disagreement, Rollout, Session};

impl Rollout {
    /// Counts a live decision, and returns whether it should be passed to [`Rollout::compare`].
    ///
    /// A shadow compares every decision. A canary compares only its own refusals, to learn whether
    /// the chain in force would have refused too.
    pub fn record(&self, decision: &Decision) -> bool {
        let Some(canary) = &self.plan.canary else { return true };
        let refused = decision.answer.refusal().is_some() || decision.exceeded.is_some();
        if !decision.canary || !(refused || self.took_part(&decision.calls)) {
            return false;
        }

        let failed = self.failed_in(&decision.calls);
        let mut stats = self.stats.lock();
        stats.count_decision(failed);
        stats.decay(canary.min_decisions);
        refused && !failed
    }

    /// Counts a decision that there was no time to compare.
    pub fn record_dropped(&self) {
        self.stats.lock().dropped += 1;
    }

    /// Asks the decision's question of the chain that did not answer it, and counts any difference.
    /// This runs policies, so keep it off the request path.
    pub fn compare(&self, decision: &Decision) {
        let Decision { context, question, chain, sla, .. } = decision;
        let other_chain = chain.answering(!decision.canary).clone();
        let mut session =
            Session::new(other_chain, context.partner.clone(), sla.clone()).not_live();
        let other_answer = question.answer(&mut session, context);
        let calls = session.take_calls();
        let differs = other_answer != decision.answer;

        let mut stats = self.stats.lock();
        // A canary's decision was counted when it was recorded.
        if !decision.canary && (differs || self.took_part(&calls)) {
            stats.count_decision(self.failed_in(&calls));
        }
        if !differs {
            return;
        }

        let mut answers = [decision.answer.clone(), other_answer];
        if decision.canary {
            answers.reverse();
        }
        let partner = context.partner.clone();
        let sample =
            Disagreement::new(context.request, context.now, partner, question.clone(), answers);
        if is_added_denial(decision, &sample) {
            stats.count_added_denial();
        }
        stats.count_disagreement(sample);
    }

    fn took_part(&self, calls: &[Call]) -> bool {
        calls.iter().any(|call| call.policy == self.candidate.revision.name)
    }

    fn failed_in(&self, calls: &[Call]) -> bool {
        calls.iter().any(|call| call.policy == self.candidate.revision.name && call.fault.is_some())
    }
}

/// Whether the candidate refuses what the chain in force allows, outright or through a meter.
fn is_added_denial(
    decision: &Decision,
    Disagreement { was, candidate, .. }: &Disagreement,
) -> bool {
    let by_new_meter = match (&decision.exceeded, was) {
        (Some(exceeded), Answer::Meters(tariff)) if decision.canary => {
            // A limit refuses only by its last tier.
            let mut last_tiers = tariff.limits.iter().filter_map(|limit| limit.tiers().last());
            !last_tiers.any(|meter| exceeded.would_fill(meter))
        }
        _ => false,
    };
    by_new_meter || (was.refusal().is_none() && candidate.refusal().is_some())
}
