//! The rules of a sandbox: production's, but for what its partner has chosen to try.

use std::sync::Arc;

use parking_lot::Mutex;
use scef_control::Registry;
use scef_core::identity::PartnerId;
use scef_engine::{Rulebook, Rules};
use scef_policy::{Chain, Decision, Document, Revision};
use scef_web::Problem;
use serde_json::{Map, Value, json};

/// Decisions of one call that are kept to explain it. Moving the clock can make any number.
const NOTED: usize = 64;

pub(crate) struct TrialRules {
    registry: Arc<Registry>,
    partner: PartnerId,
    /// The SLA keys that only the operator may read or write.
    hidden: Arc<[String]>,
    choice: Mutex<Choice>,
    noted: Mutex<Vec<Decision>>,
}

#[derive(Clone, Default)]
pub(crate) struct Choice {
    /// Without the hidden keys.
    pub draft: Option<Map<String, Value>>,
    pub candidate: bool,
}

impl TrialRules {
    pub(crate) fn new(registry: Arc<Registry>, partner: PartnerId, hidden: Arc<[String]>) -> Self {
        Self { registry, partner, hidden, choice: Mutex::default(), noted: Mutex::default() }
    }

    pub(crate) fn choice(&self) -> Choice {
        self.choice.lock().clone()
    }

    pub(crate) fn choose(&self, choice: Choice) {
        *self.choice.lock() = choice;
    }

    /// A choice that the policies accept.
    pub(crate) fn check(
        &self,
        draft: Option<Map<String, Value>>,
        candidate: bool,
    ) -> Result<Choice, Problem> {
        if candidate && self.open_candidate(&self.registry.chain()).is_none() {
            return Err(Problem::invalid(
                "candidate",
                "the operator has opened no candidate to you",
            ));
        }
        let Some(draft) = draft else { return Ok(Choice { draft: None, candidate }) };
        if let Some(key) = draft.keys().find(|key| self.hides(key)) {
            return Err(Problem::invalid(&format!("sla.{key}"), "only the operator can set it"));
        }
        let choice = Choice { draft: Some(draft), candidate };
        let too_long = || Problem::invalid("sla", format!("is over {} bytes", Document::MAX_BYTES));
        let Rules { chain, sla } = self.under(&choice).ok_or_else(too_long)?;
        let rejected = |it: scef_policy::Rejection| Problem::invalid(&it.path, it.message);
        chain
            .covering(&self.partner)
            .try_for_each(|link| link.check_sla(&sla))
            .map_err(rejected)?;
        Ok(choice)
    }

    pub(crate) fn under(&self, choice: &Choice) -> Option<Rules> {
        let Rules { chain, mut sla } = self.registry.rules(&self.partner)?;
        if let Some(mut draft) = choice.draft.clone() {
            draft.extend(members(&sla).into_iter().filter(|(key, _)| self.hides(key)));
            sla = serde_json::from_value(draft.into()).ok()?;
        }
        let trying = choice.candidate && self.open_candidate(&chain).is_some();
        Some(Rules { chain: if trying { chain.candidate().clone() } else { chain }, sla })
    }

    /// Plugins read keys in any letter case.
    fn hides(&self, key: &str) -> bool {
        self.hidden.iter().any(|hidden| hidden.eq_ignore_ascii_case(key))
    }

    fn open_candidate<'a>(&self, chain: &'a Chain) -> Option<&'a Revision> {
        let trial = chain.rollout().filter(|trial| trial.plan.open_to.contains(&self.partner))?;
        Some(&trial.candidate.revision)
    }

    /// What the partner may know of them.
    pub(crate) fn describe(&self) -> Result<Value, Problem> {
        let (choice, Rules { chain, sla }) =
            (self.choice(), self.registry.rules(&self.partner).ok_or_else(gone)?);
        let visible = |sla: &Document| {
            members(sla).into_iter().filter(|(key, _)| !self.hides(key)).collect::<Value>()
        };
        let candidate = self.open_candidate(&chain);
        Ok(json!({
            "partner": self.partner,
            "sla": visible(&sla),
            "draft": choice.draft,
            "candidate": candidate.map(|it| json!({"policy": it.name, "revision": it.number})),
            "trying_candidate": choice.candidate && candidate.is_some(),
        }))
    }

    pub(crate) fn take_noted(&self) -> Vec<Decision> {
        std::mem::take(&mut self.noted.lock())
    }
}

impl Rulebook for TrialRules {
    fn rules(&self, partner: &PartnerId) -> Option<Rules> {
        self.under(&self.choice()).filter(|_| *partner == self.partner)
    }

    fn note(&self, decisions: Vec<Decision>) {
        let mut noted = self.noted.lock();
        noted.extend(decisions);
        noted.truncate(NOTED);
    }
}

fn members(sla: &Document) -> Map<String, Value> {
    serde_json::from_str(sla.as_str()).unwrap_or_default()
}

pub(crate) fn gone() -> Problem {
    Problem::unauthenticated("the partner no longer exists")
}
