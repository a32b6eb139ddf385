//! The ordered chain of policies.

use std::collections::BTreeMap;
use std::sync::Arc;

use scef_core::identity::{PartnerId, PolicyName, UserId};

use crate::tables::Tables;
use crate::{Document, LoadedPolicy, Rejection, Rollout};

/// One whole version of the operator's policies, and of the tables that they read. It never changes:
/// an edit makes a new chain.
#[derive(Clone, Default)]
pub struct Chain {
    /// Increases with each edit of the policies or the partners.
    pub version: u64,
    /// The policies, in the order in which they are asked.
    pub policies: Vec<Arc<LoadedPolicy>>,
    tables: Tables,
    candidate: Option<Candidate>,
}

/// The rollout that is under way, and the chain that promoting it would make.
#[derive(Clone)]
struct Candidate {
    rollout: Arc<Rollout>,
    chain: Arc<Chain>,
}

impl Chain {
    /// A chain of `policies`, beside which `rollout` tries its candidate. It has no tables.
    pub fn new(
        version: u64,
        policies: Vec<Arc<LoadedPolicy>>,
        rollout: Option<Arc<Rollout>>,
    ) -> Self {
        let chain = Self { version, policies, tables: Tables::default(), candidate: None };
        let candidate = rollout.map(|rollout| {
            let promoted = chain.with(rollout.candidate.clone(), rollout.plan.before.as_ref());
            Candidate { rollout, chain: Arc::new(promoted) }
        });
        Self { candidate, ..chain }
    }

    /// A copy of this chain that has `policy` in place of any with the same name, and no rollout.
    ///
    /// The policy goes in front of `before`, if the chain has that. Otherwise it takes the position
    /// of the policy that it replaces, or goes last.
    pub fn with(&self, policy: Arc<LoadedPolicy>, before: Option<&PolicyName>) -> Self {
        let mut policies = self.policies.clone();
        let old_position = position(&policies, &policy.revision.name);
        policies.retain(|other| other.revision.name != policy.revision.name);

        let new_position = before.and_then(|before| position(&policies, before)).or(old_position);
        policies.insert(new_position.unwrap_or(policies.len()), policy);
        Self { version: self.version, policies, tables: self.tables.clone(), candidate: None }
    }

    /// A copy of this chain whose policies read `tables`, as does any candidate.
    pub fn with_tables(&self, tables: Tables) -> Self {
        let candidate = self.candidate.as_ref().map(|Candidate { rollout, chain }| Candidate {
            rollout: rollout.clone(),
            chain: Arc::new(chain.with_tables(tables.clone())),
        });
        Self { version: self.version, policies: self.policies.clone(), tables, candidate }
    }

    /// The tables that the policies read.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// The names of the tables that the policies and any candidate say that they need, each with
    /// those policies. This runs them, so keep it off a serving thread.
    pub fn needed_tables(&self) -> BTreeMap<String, Vec<PolicyName>> {
        let candidate = self.rollout().map(|rollout| &rollout.candidate);
        let mut needs = BTreeMap::<_, Vec<_>>::new();
        for policy in self.policies.iter().chain(candidate) {
            for table in policy.needed_tables() {
                let users = needs.entry(table).or_default();
                if !users.contains(&policy.revision.name) {
                    users.push(policy.revision.name.clone());
                }
            }
        }
        needs
    }

    /// The rollout that is under way, if there is one.
    pub fn rollout(&self) -> Option<&Arc<Rollout>> {
        self.candidate.as_ref().map(|candidate| &candidate.rollout)
    }

    /// The chain with the rollout's candidate in it, or this chain if there is no rollout.
    pub fn candidate(self: &Arc<Self>) -> &Arc<Self> {
        self.candidate.as_ref().map_or(self, |candidate| &candidate.chain)
    }

    /// Whether the [candidate](Self::candidate) answers questions about this partner and device.
    pub fn is_canary(&self, partner: &PartnerId, device: Option<&UserId>) -> bool {
        self.rollout().is_some_and(|rollout| rollout.is_canary(partner, device))
    }

    /// The [candidate](Self::candidate) for a request in the canary, and this chain for any other.
    pub fn answering(self: &Arc<Self>, canary: bool) -> &Arc<Self> {
        if canary { self.candidate() } else { self }
    }

    /// The policy called `name`.
    pub fn get(&self, name: &PolicyName) -> Option<&Arc<LoadedPolicy>> {
        self.policies.iter().find(|policy| policy.revision.name == *name)
    }

    /// The policies that apply to `partner`, in order.
    pub fn covering<'a>(
        &'a self,
        partner: &PartnerId,
    ) -> impl Iterator<Item = &'a Arc<LoadedPolicy>> {
        self.policies.iter().filter(move |policy| policy.revision.spec.covers(partner))
    }

    /// Has each of the partner's policies check `sla`, including a rollout's candidate.
    pub fn check_sla(&self, partner: &PartnerId, sla: &Document) -> Result<(), Rejection> {
        let candidate = self
            .rollout()
            .map(|rollout| &rollout.candidate)
            .filter(|candidate| candidate.revision.spec.covers(partner));
        self.covering(partner).chain(candidate).try_for_each(|policy| policy.check_sla(sla))
    }
}

fn position(policies: &[Arc<LoadedPolicy>], name: &PolicyName) -> Option<usize> {
    policies.iter().position(|policy| policy.revision.name == *name)
}
