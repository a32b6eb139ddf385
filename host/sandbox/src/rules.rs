//! The rules of a sandbox: production's, except for what its partner has chosen to try.

use std::sync::Arc;

use parking_lot::Mutex;
use scef_control::Registry;
use scef_core::identity::PartnerId;
use scef_core::time::Timestamp;
use scef_engine::{RuleSource, Rules};
use scef_policy::tables::Tables;
use scef_policy::{Chain, Decision, Document, Revision};
use scef_web::Problem;
use serde_json::{Map, Value};

use crate::types::{self, Candidate, SandboxStatus};

/// The number of one call's decisions that are kept to explain it. Moving the clock can make any
/// number of them.
const MAX_DECISIONS: usize = 64;

pub(crate) struct SandboxRules {
    registry: Arc<Registry>,
    partner: PartnerId,
    /// The SLA keys that only the operator may read or write.
    hidden_keys: Vec<String>,
    /// What the partner has chosen to try.
    choice: Mutex<types::Rules>,
    /// The decisions of the call that is being served.
    decisions: Mutex<Vec<Decision>>,
}

impl SandboxRules {
    pub(crate) fn new(
        registry: Arc<Registry>,
        partner: PartnerId,
        hidden_keys: Vec<String>,
    ) -> Self {
        Self {
            registry,
            partner,
            hidden_keys,
            choice: Mutex::default(),
            decisions: Mutex::default(),
        }
    }

    /// Puts a choice in force, if the partner may make it and the policies accept it.
    pub(crate) fn choose(&self, choice: types::Rules) -> Result<(), Problem> {
        self.check(&choice)?;
        *self.choice.lock() = choice;
        Ok(())
    }

    /// The rules for one run of a scenario: the sandbox's, with `draft` as the SLA if it is given,
    /// and with the scenario's own `tables`.
    pub(crate) fn for_scenario(
        &self,
        draft: Option<Map<String, Value>>,
        tables: &Tables,
    ) -> Result<Rules, Problem> {
        let mut choice = self.choice();
        choice.tables = choice.tables.overlaid(tables);
        if draft.is_some() {
            choice.sla = draft;
            self.check(&choice)?;
        }
        self.apply(&choice).ok_or_else(partner_removed)
    }

    /// What the partner may know of the rules.
    pub(crate) fn status(&self, now: Timestamp) -> Result<SandboxStatus, Problem> {
        let choice = self.choice();
        let production = self.registry.rules(&self.partner).ok_or_else(partner_removed)?;

        let mut sla = members(&production.sla);
        sla.retain(|key, _| !self.is_hidden(key));
        let candidate = self
            .open_candidate(&production.chain)
            .map(|revision| Candidate { policy: revision.name.clone(), revision: revision.number });

        Ok(SandboxStatus {
            partner: self.partner.clone(),
            now,
            sla,
            draft: choice.sla,
            trying_candidate: choice.candidate && candidate.is_some(),
            candidate,
            tables: choice.tables,
        })
    }

    /// Takes the decisions that have been made since the last time.
    pub(crate) fn take_decisions(&self) -> Vec<Decision> {
        std::mem::take(&mut self.decisions.lock())
    }

    fn choice(&self) -> types::Rules {
        self.choice.lock().clone()
    }

    fn check(&self, choice: &types::Rules) -> Result<(), Problem> {
        if choice.candidate && self.open_candidate(&self.registry.chain()).is_none() {
            let reason = "the operator has opened no candidate to you";
            return Err(Problem::invalid("candidate", reason));
        }
        let Some(draft) = &choice.sla else { return Ok(()) };
        if let Some(key) = draft.keys().find(|key| self.is_hidden(key)) {
            return Err(Problem::invalid(&format!("sla.{key}"), "only the operator can set it"));
        }

        let too_long = || Problem::invalid("sla", format!("is over {} bytes", Document::MAX_BYTES));
        let Rules { chain, sla } = self.apply(choice).ok_or_else(too_long)?;
        for policy in chain.covering(&self.partner) {
            policy
                .check_sla(&sla)
                .map_err(|rejection| Problem::invalid(&rejection.path, rejection.message))?;
        }
        Ok(())
    }

    /// Production's rules with `choice` applied. A draft SLA takes the hidden keys from production's.
    ///
    /// The operator's tables are there but empty. In a sandbox the partner chooses a device's names,
    /// groups and networks, and so could have the policies look up anybody's rows.
    ///
    /// Returns `None` if the partner has been removed, or if the SLA would be too long.
    fn apply(&self, choice: &types::Rules) -> Option<Rules> {
        let Rules { mut chain, mut sla } = self.registry.rules(&self.partner)?;
        if let Some(mut draft) = choice.sla.clone() {
            draft.extend(members(&sla).into_iter().filter(|(key, _)| self.is_hidden(key)));
            sla = serde_json::from_value(draft.into()).ok()?;
        }
        if choice.candidate && self.open_candidate(&chain).is_some() {
            chain = chain.candidate().clone();
        }
        let tables = chain.tables().emptied().overlaid(&choice.tables);
        Some(Rules { chain: Arc::new(chain.with_tables(tables)), sla })
    }

    /// Case is ignored, because plugins read keys in any letter case.
    fn is_hidden(&self, key: &str) -> bool {
        self.hidden_keys.iter().any(|hidden| hidden.eq_ignore_ascii_case(key))
    }

    /// The candidate of the chain's rollout, if the operator has opened it to this partner.
    fn open_candidate<'a>(&self, chain: &'a Chain) -> Option<&'a Revision> {
        let rollout = chain.rollout()?;
        rollout.plan.open_to.contains(&self.partner).then_some(&rollout.candidate.revision)
    }
}

impl RuleSource for SandboxRules {
    fn rules(&self, partner: &PartnerId) -> Option<Rules> {
        self.apply(&self.choice()).filter(|_| *partner == self.partner)
    }

    fn record_decisions(&self, decisions: Vec<Decision>) {
        let mut kept = self.decisions.lock();
        kept.extend(decisions);
        kept.truncate(MAX_DECISIONS);
    }
}

fn members(sla: &Document) -> Map<String, Value> {
    serde_json::from_str(sla.as_str()).unwrap_or_default()
}

fn partner_removed() -> Problem {
    Problem::unauthenticated("the partner no longer exists")
}
