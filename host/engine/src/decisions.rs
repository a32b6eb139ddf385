//! Holding a transaction's decisions until it is known which of its runs was the last.

use std::mem;

use scef_core::identity::Imsi;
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

    /// Takes the decisions of a new run.
    pub(crate) fn replace(&mut self, decisions: Vec<Decision>) {
        self.decisions = decisions;
        for decision in &mut self.decisions {
            if matches!(decision.answer, Answer::Meters(_)) {
                decision.subscriber.clone_from(&self.subscriber);
            }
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
