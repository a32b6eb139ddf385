//! Rolling a failed canary back, with no operator.

use std::sync::Arc;

use super::Registry;
use crate::error::ControlError;
use crate::history::ChangeNote;

impl Registry {
    /// Withdraws each canary that passes its limits, for as long as the future is polled.
    ///
    /// If withdrawing fails, the canary's next decision brings another attempt.
    pub async fn withdraw_failed_canaries(self: Arc<Self>) {
        loop {
            self.rollout_monitor.canary_failed().await;
            if let Err(error) = self.withdraw_failed_canary().await {
                tracing::error!(%error, "cannot roll a failed canary back");
            }
        }
    }

    async fn withdraw_failed_canary(&self) -> Result<(), ControlError> {
        let mut draft = self.edit().await?;
        // The chain is read with the draft open, since an operator may have changed the rollout.
        let chain = self.chain();
        let Some(rollout) = chain.rollout() else { return Ok(()) };
        let Some(reason) = rollout.rollback_reason() else { return Ok(()) };

        let policy = &rollout.candidate.revision.name;
        draft.note = ChangeNote::by_host(Some(reason.clone()));
        draft.withdraw(policy)?;
        draft.commit().await?;

        tracing::warn!(%policy, reason, "rolled a canary back");
        metrics::counter!("scef_canary_rollbacks_total").increment(1);
        Ok(())
    }
}
