//! The ordered chain of policies.

use std::sync::Arc;

use scef_core::identity::{PartnerId, PolicyName, UserId};

use crate::{Document, LoadedPolicy, Rejection, Rollout};

/// One whole version of the operator's policies. A change makes a new chain.
#[derive(Clone, Default)]
pub struct Chain {
    pub version: u64,
    pub policies: Vec<Arc<LoadedPolicy>>,
    /// The rollout that is under way, and the chain that promoting it would make.
    trial: Option<(Arc<Rollout>, Arc<Chain>)>,
}

impl Chain {
    pub fn new(version: u64, links: Vec<Arc<LoadedPolicy>>, trial: Option<Arc<Rollout>>) -> Self {
        let chain = Self { version, policies: links, trial: None };
        let trial = trial.map(|trial| {
            let candidate = chain.with(trial.candidate.clone(), trial.plan.before.as_ref());
            (trial, Arc::new(candidate))
        });
        Self { trial, ..chain }
    }

    /// This chain with `link` in front of `before`; failing that in its namesake's place, or last.
    pub fn with(&self, link: Arc<LoadedPolicy>, before: Option<&PolicyName>) -> Self {
        let place = |links: &[Arc<LoadedPolicy>], name: &PolicyName| {
            links.iter().position(|it| it.revision.name == *name)
        };
        let mut links = self.policies.clone();
        let own = place(&links, &link.revision.name);
        links.retain(|other| other.revision.name != link.revision.name);
        let place = before.and_then(|before| place(&links, before)).or(own);
        links.insert(place.unwrap_or(links.len()), link.clone());
        Self { version: self.version, policies: links, trial: None }
    }

    pub fn rollout(&self) -> Option<&Arc<Rollout>> {
        self.trial.as_ref().map(|(trial, _)| trial)
    }

    /// The chain with the rollout's candidate in it; with no rollout, this one.
    pub fn candidate(self: &Arc<Self>) -> &Arc<Self> {
        self.trial.as_ref().map_or(self, |(_, chain)| chain)
    }

    /// Whether the [candidate](Self::candidate) answers questions about this partner and device.
    pub fn is_canary(&self, partner: &PartnerId, device: Option<&UserId>) -> bool {
        self.rollout().is_some_and(|trial| trial.answers(partner, device))
    }

    /// The chain that answers for the canary, or for everybody else.
    pub fn answering(self: &Arc<Self>, canary: bool) -> &Arc<Self> {
        if canary { self.candidate() } else { self }
    }

    pub fn get(&self, name: &PolicyName) -> Option<&Arc<LoadedPolicy>> {
        self.policies.iter().find(|link| link.revision.name == *name)
    }

    /// The policies that are for `partner`, in order.
    pub fn covering<'a>(
        &'a self,
        partner: &PartnerId,
    ) -> impl Iterator<Item = &'a Arc<LoadedPolicy>> {
        self.policies.iter().filter(move |link| link.revision.spec.covers(partner))
    }

    /// Has each of the partner's policies check its SLA, and any candidate too.
    pub fn check_sla(&self, partner: &PartnerId, sla: &Document) -> Result<(), Rejection> {
        let candidate = self
            .rollout()
            .map(|trial| &trial.candidate)
            .filter(|it| it.revision.spec.covers(partner));
        self.covering(partner).chain(candidate).try_for_each(|link| link.check_sla(sla))
    }
}
