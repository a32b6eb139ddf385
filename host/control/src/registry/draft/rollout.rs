//! A draft's changes to the rollout.
//!
//! There is one rollout at a time, so that any difference in an answer has one cause.

use std::sync::Arc;

use scef_core::identity::PolicyName;
use scef_policy::{Chain, Revision, Rollout, RolloutPlan, Spec};

use super::Draft;
use crate::error::ControlError;
use crate::history::HistoryAction;

impl Draft<'_> {
    /// Starts a rollout, or changes the one that this policy has. Counting starts afresh.
    ///
    /// Without `spec`, the rollout keeps its candidate, and its position unless `plan` gives one.
    pub async fn put_rollout(
        &mut self,
        name: PolicyName,
        spec: Option<Spec>,
        mut plan: RolloutPlan,
    ) -> Result<(), ControlError> {
        if let Some(rollout) = &self.rollout
            && rollout.candidate.revision.name != name
        {
            return Err(rollout_under_way(&rollout.candidate.revision.name));
        }
        self.check_plan(&name, &plan)?;

        let candidate = match (spec, self.rollout.take()) {
            (None, Some(current)) => {
                plan.before = plan.before.or(current.plan.before.clone());
                current.candidate.clone()
            }
            (Some(spec), Some(current)) if current.candidate.revision.spec == spec => {
                current.candidate.clone()
            }
            (Some(spec), _) => self.add_revision(name, spec).await?,
            (None, None) => {
                let reason = "is required to start a rollout; give a module";
                return Err(ControlError::invalid("candidate", reason));
            }
        };
        self.check_room(&candidate.revision.name)?;

        let action =
            if plan.canary.is_some() { HistoryAction::Canary } else { HistoryAction::Shadow };
        self.add_to_history(action, &candidate.revision)?;
        self.rollout = Some(Arc::new(Rollout::new(candidate, plan)));
        Ok(())
    }

    /// Puts the candidate in force for everybody.
    pub fn promote(&mut self, name: &PolicyName) -> Result<Revision, ControlError> {
        self.check_room(name)?;
        let rollout = self.end_rollout(name, HistoryAction::Promote)?;

        let chain = Chain::new(0, std::mem::take(&mut self.policies), None);
        let chain = chain.with(rollout.candidate.clone(), rollout.plan.before.as_ref());
        self.policies = chain.policies;
        Ok(rollout.candidate.revision.clone())
    }

    /// Ends the rollout, and leaves the chain as it is.
    pub fn withdraw(&mut self, name: &PolicyName) -> Result<Revision, ControlError> {
        let rollout = self.end_rollout(name, HistoryAction::Withdraw)?;
        Ok(rollout.candidate.revision.clone())
    }

    /// Whether a revision of this policy is being rolled out.
    pub fn has_rollout(&self, name: &PolicyName) -> bool {
        self.rollout.as_ref().is_some_and(|rollout| rollout.candidate.revision.name == *name)
    }

    /// A candidate is measured against the revision that it would replace, so that one must stay.
    pub(super) fn check_no_rollout(&self, name: &PolicyName) -> Result<(), ControlError> {
        if self.has_rollout(name) { Err(rollout_under_way(name)) } else { Ok(()) }
    }

    fn check_plan(&self, name: &PolicyName, plan: &RolloutPlan) -> Result<(), ControlError> {
        if let Some(canary) = &plan.canary {
            if let Some((field, reason)) = canary.invalid_field() {
                return Err(ControlError::invalid(field, reason));
            }
            self.registry.check_partners_exist("canary.partners", &canary.partners)?;
        }
        self.registry.check_partners_exist("open_to", &plan.open_to)?;
        if let Some(before) = &plan.before {
            self.position_before(before, name)?;
        }
        Ok(())
    }

    fn end_rollout(
        &mut self,
        name: &PolicyName,
        action: HistoryAction,
    ) -> Result<Arc<Rollout>, ControlError> {
        let rollout = self.rollout.take_if(|rollout| rollout.candidate.revision.name == *name);
        let missing = || ControlError::NotFound(format!("rollout of policy \"{name}\""));
        let rollout = rollout.ok_or_else(missing)?;
        self.add_to_history(action, &rollout.candidate.revision)?;
        Ok(rollout)
    }
}

fn rollout_under_way(name: &PolicyName) -> ControlError {
    ControlError::Conflict(format!(
        "policy \"{name}\" has a rollout under way; promote it or roll it back first"
    ))
}
