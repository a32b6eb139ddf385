//! A draft's changes to the chain of policies.

use std::sync::Arc;

use scef_core::identity::PolicyName;
use scef_policy::{LoadedPolicy, Revision, Spec};
use scef_store::Expect;

use super::Draft;
use crate::error::ControlError;
use crate::history::{HistoryAction, HistoryEntry, history_prefix, revisions_prefix};

/// The chain is limited because every request walks all of it.
const MAX_POLICIES: usize = 256;

impl Draft<'_> {
    /// Makes `spec` the policy's next revision, unless it is the one in force.
    ///
    /// The policy goes in front of `before` if that is given. Otherwise a new policy goes last, and
    /// one that exists keeps its position.
    pub async fn put_policy(
        &mut self,
        name: PolicyName,
        spec: Spec,
        before: Option<&PolicyName>,
    ) -> Result<Revision, ControlError> {
        let old_position = self.position(&name).ok();
        let policy = match old_position.and_then(|index| self.policies.get(index)).cloned() {
            Some(current) if current.revision.spec == spec => current,
            _ => {
                self.check_no_rollout(&name)?;
                self.check_room(&name)?;
                let policy = self.add_revision(name.clone(), spec).await?;
                self.add_to_history(HistoryAction::Set, &policy.revision)?;
                policy
            }
        };

        let old = old_position.map(|index| self.policies.remove(index));
        let new_position = before.map(|before| self.position_before(before, &name)).transpose()?;
        let is_same_revision = old.is_some_and(|old| Arc::ptr_eq(&old, &policy));
        if is_same_revision && new_position.is_some() && new_position != old_position {
            self.add_to_history(HistoryAction::Move, &policy.revision)?;
        }

        let position = new_position.or(old_position).unwrap_or(self.policies.len());
        self.policies.insert(position, policy.clone());
        Ok(policy.revision.clone())
    }

    /// Puts back the revision that the current one replaced.
    pub async fn roll_back(&mut self, name: &PolicyName) -> Result<Revision, ControlError> {
        self.check_no_rollout(name)?;
        let position = self.position(name)?;
        let Some(previous) = self.policies.remove(position).revision.previous else {
            return Err(ControlError::Conflict(format!(
                "policy \"{name}\" has no earlier revision; remove it instead"
            )));
        };

        let revision = self.registry.revision(name, previous).await?;
        let policy = self.registry.load_policy(revision.clone()).await?;
        self.policies.insert(position, policy);
        self.add_to_history(HistoryAction::Rollback, &revision)?;
        Ok(revision)
    }

    /// Takes a policy out of the chain. Its revisions and its history stay.
    pub fn remove_policy(&mut self, name: &PolicyName) -> Result<(), ControlError> {
        self.check_no_rollout(name)?;
        // A candidate that is to go in front of this policy needs it to stay.
        if let Some(rollout) = &self.rollout
            && rollout.plan.before.as_ref() == Some(name)
        {
            self.check_no_rollout(&rollout.candidate.revision.name)?;
        }

        let policy = self.policies.remove(self.position(name)?);
        self.add_to_history(HistoryAction::Remove, &policy.revision)
    }

    /// The names in the chain, as the draft has it.
    pub fn order(&self) -> Vec<PolicyName> {
        self.policies.iter().map(|policy| policy.revision.name.clone()).collect()
    }

    /// Puts the chain in this order.
    pub fn reorder(&mut self, order: &[PolicyName]) -> Result<(), ControlError> {
        let old_order = self.order();
        self.policies
            .sort_by_key(|policy| order.iter().position(|name| *name == policy.revision.name));

        let in_force = self.registry.chain();
        for (policy, was_here) in self.policies.clone().iter().zip(old_order) {
            // A new revision has its own entry in the history already.
            let is_new = !in_force.policies.iter().any(|old| Arc::ptr_eq(old, policy));
            if policy.revision.name != was_here && !is_new {
                self.add_to_history(HistoryAction::Move, &policy.revision)?;
            }
        }
        Ok(())
    }

    /// Adds a policy's next revision to the commit, and loads it. The chain does not change.
    pub(super) async fn add_revision(
        &mut self,
        name: PolicyName,
        spec: Spec,
    ) -> Result<Arc<LoadedPolicy>, ControlError> {
        let latest = self.record.latest.entry(name.clone()).or_default();
        *latest += 1;
        let number = *latest;

        let current = self.policies.iter().find(|policy| policy.revision.name == name);
        let previous = current.map(|policy| policy.revision.number);
        let key = revisions_prefix(&name).number(number);
        let revision =
            Revision { name, number, previous, created_at: self.registry.clock.now(), spec };

        let policy = self.registry.load_policy(revision).await?;
        // A module that needs a later format than the store's is refused when the draft is checked.
        let format = policy.module.format.min(self.registry.store.format());
        self.commit.put_in_format(format, key, Expect::Absent, &policy.revision, None)?;
        Ok(policy)
    }

    pub(super) fn add_to_history(
        &mut self,
        action: HistoryAction,
        revision: &Revision,
    ) -> Result<(), ControlError> {
        let key = history_prefix(&revision.name).number(self.record.version + 1);
        let entry = HistoryEntry {
            at: self.registry.clock.now(),
            action,
            revision: revision.number,
            note: self.note.clone(),
        };
        Ok(self.commit.set(key, Some(&entry))?)
    }

    /// Checks that the chain has this policy already, or has room for it.
    pub(super) fn check_room(&self, name: &PolicyName) -> Result<(), ControlError> {
        if self.policies.len() < MAX_POLICIES || self.position(name).is_ok() {
            return Ok(());
        }
        Err(ControlError::Conflict(format!("the chain has {MAX_POLICIES} policies already")))
    }

    fn position(&self, name: &PolicyName) -> Result<usize, ControlError> {
        let position = self.policies.iter().position(|policy| policy.revision.name == *name);
        position.ok_or_else(|| ControlError::NotFound(format!("policy \"{name}\"")))
    }

    /// The position that puts `name` in front of `before`, which must be another policy.
    pub(super) fn position_before(
        &self,
        before: &PolicyName,
        name: &PolicyName,
    ) -> Result<usize, ControlError> {
        match self.position(before) {
            Ok(position) if before != name => Ok(position),
            _ => Err(ControlError::invalid("before", "names no other policy")),
        }
    }
}
