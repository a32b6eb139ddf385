//! A draft's changes to the rollout. There is one at a time, so that any difference in an answer
//! has one cause.

use std::sync::Arc;

use scef_core::identity::PolicyName;
use scef_policy::{Chain, Revision, Rollout, RolloutPlan, Spec};

use super::Draft;
use crate::{ControlError, HistoryAction};

impl Draft<'_> {
    /// Starts a rollout, or changes the one that this policy has. Without `spec` it keeps its
    /// candidate and its place. Counting starts afresh.
    pub async fn put_rollout(
        &mut self,
        name: PolicyName,
        spec: Option<Spec>,
        mut plan: RolloutPlan,
    ) -> Result<(), ControlError> {
        if let Some(other) =
            self.trial.as_ref().map(|it| &it.candidate.revision.name).filter(|it| **it != name)
        {
            return Err(under_way(other));
        }
        if let Some((field, reason)) =
            plan.canary.as_ref().and_then(|canary| canary.invalid_field())
        {
            return Err(ControlError::Invalid { field, reason: reason.into() });
        }
        self.registry
            .check_known("canary.partners", plan.canary.iter().flat_map(|it| &it.partners))?;
        self.registry.check_known("open_to", &plan.open_to)?;
        plan.before.iter().try_for_each(|before| self.place_of_other(before, &name).map(drop))?;
        let candidate = match (spec, self.trial.take()) {
            (None, Some(present)) => {
                plan.before = plan.before.or(present.plan.before.clone());
                present.candidate.clone()
            }
            (Some(spec), Some(present)) if present.candidate.revision.spec == spec => {
                present.candidate.clone()
            }
            (Some(spec), _) => self.revise(name, spec).await?,
            (None, None) => {
                return Err(ControlError::Invalid {
                    field: "candidate",
                    reason: "is required to start a rollout; give a module".into(),
                });
            }
        };
        self.check_room(&candidate.revision.name)?;
        self.record(
            if plan.canary.is_some() { HistoryAction::Canary } else { HistoryAction::Shadow },
            &candidate.revision,
        )?;
        self.trial = Some(Arc::new(Rollout::new(candidate, plan)));
        Ok(())
    }

    /// Puts the candidate in force for everybody.
    pub fn promote(&mut self, name: &PolicyName) -> Result<Revision, ControlError> {
        self.check_room(name)?;
        let trial = self.end_rollout(name, HistoryAction::Promote)?;
        let chain = Chain::new(0, std::mem::take(&mut self.links), None);
        self.links = chain.with(trial.candidate.clone(), trial.plan.before.as_ref()).policies;
        Ok(trial.candidate.revision.clone())
    }

    /// Ends the rollout, and leaves the chain as it is.
    pub fn withdraw(&mut self, name: &PolicyName) -> Result<Revision, ControlError> {
        Ok(self.end_rollout(name, HistoryAction::Withdraw)?.candidate.revision.clone())
    }

    fn end_rollout(
        &mut self,
        name: &PolicyName,
        action: HistoryAction,
    ) -> Result<Arc<Rollout>, ControlError> {
        let trial = self.trial.take_if(|trial| trial.candidate.revision.name == *name);
        let trial =
            trial.ok_or_else(|| ControlError::NotFound(format!("rollout of policy \"{name}\"")))?;
        self.record(action, &trial.candidate.revision)?;
        Ok(trial)
    }

    pub fn has_rollout(&self, name: &PolicyName) -> bool {
        self.trial.as_ref().is_some_and(|trial| trial.candidate.revision.name == *name)
    }

    /// A candidate is measured against the revision that it would replace, which must stay.
    pub(super) fn check_no_rollout(&self, name: &PolicyName) -> Result<(), ControlError> {
        if self.has_rollout(name) { Err(under_way(name)) } else { Ok(()) }
    }
}

fn under_way(name: &PolicyName) -> ControlError {
    ControlError::Conflict(format!(
        "policy \"{name}\" has a rollout under way; promote it or roll it back first"
    ))
}
