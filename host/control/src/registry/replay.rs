//! Checking an operator's replay against what is in force, and running it off the serving threads.

use std::sync::Arc;

use scef_policy::Chain;
use tokio::runtime::Handle;

use super::Registry;
use crate::blocking::blocking;
use crate::decisions::{InChain, Replay, Report};
use crate::error::ControlError;

impl Registry {
    /// Puts the logged questions to other rules, and reports what would have changed.
    ///
    /// Only one replay runs at a time, and a second is refused with [`ControlError::Conflict`].
    pub async fn replay(self: &Arc<Self>, replay: Replay) -> Result<Report, ControlError> {
        let lock = self.replaying.clone().try_lock_owned();
        let lock = lock.map_err(|_| ControlError::Conflict("another replay is running".into()))?;
        self.flush_decisions().await;

        let registry = self.clone();
        let runtime = Handle::current();
        let run = move || {
            let _lock = lock;
            registry.check_replay(&replay)?;
            replay.run(&registry.decisions, registry.chain().tables(), &|recorded: &InChain| {
                runtime.block_on(async {
                    let revision = registry.revision(&recorded.policy, recorded.revision).await?;
                    registry.load_policy(revision).await
                })
            })
        };
        blocking(|| scef_policy::threads::at_low_priority("replay", run)).await??
    }

    /// Refuses what could not go live, which would otherwise be reported as a flood of faults.
    fn check_replay(&self, replay: &Replay) -> Result<(), ControlError> {
        self.check_partners_exist("slas", replay.slas.keys())?;
        self.check_partners_exist("partner", &replay.partner)?;

        let mut chain = Chain::new(0, self.chain().policies.clone(), None);
        if let Some((candidate, before)) = &replay.candidate {
            if before.as_ref().is_some_and(|name| chain.get(name).is_none()) {
                return Err(ControlError::invalid("before", "names no other policy"));
            }
            candidate
                .check()
                .map_err(|rejection| ControlError::Rejected { partner: None, rejection })?;
            chain = chain.with(candidate.clone(), before.as_ref());
        }

        for partner in self.partners() {
            let checked = match (replay.slas.get(&partner.id), &replay.candidate) {
                (Some(sla), _) => chain.check_sla(&partner.id, sla),
                (None, Some((candidate, _))) if candidate.revision.spec.covers(&partner.id) => {
                    candidate.check_sla(&partner.sla)
                }
                (None, _) => Ok(()),
            };
            checked.map_err(|rejection| ControlError::Rejected {
                partner: Some(partner.id.clone()),
                rejection,
            })?;
        }
        Ok(())
    }
}
