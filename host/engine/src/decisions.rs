//! Holding a transaction's decisions until it is known which of its runs was the last.

use std::mem;

use scef_core::identity::Imsi;
use scef_core::transaction::Conflicts;
use scef_policy::{Answer, Decision};

use crate::rules::RuleSource;

/// The decisions of a transaction's latest run. They go to the decision log when this is dropped,
/// however the transaction ends.
pub(crate) struct DecisionBuffer<'a> {
    rule_source: &'a dyn RuleSource,
    subscriber: Option<Imsi>,
    decisions: Vec<Decision>,
}

impl<'a> DecisionBuffer<'a> {
    /// `subscriber` is the one whose meters the transaction may charge.
    pub(crate) fn new(rule_source: &'a dyn RuleSource, subscriber: Option<Imsi>) -> Self {
        Self { rule_source, subscriber, decisions: Vec::new() }
    }

    /// Takes the decisions of a new run, and marks those whose meters are known to be full.
    pub(crate) fn replace(&mut self, decisions: Vec<Decision>, conflicts: &Conflicts) {
        self.decisions = decisions;
        for decision in &mut self.decisions {
            let Answer::Meters(meters) = &decision.answer else { continue };
            let full = conflicts.full_meters.iter().find(|exceeded| {
                exceeded.charge.entry.account.partner == decision.context.partner
                    && meters.iter().any(|meter| exceeded.would_fill(meter))
            });
            if let Some(exceeded) = full {
                decision.exceeded = Some(exceeded.clone());
            }
            decision.subscriber.clone_from(&self.subscriber);
        }
    }
}

impl Drop for DecisionBuffer<'_> {
    fn drop(&mut self) {
        if !self.decisions.is_empty() {
            self.rule_source.record_decisions(mem::take(&mut self.decisions));
        }
    }
}
