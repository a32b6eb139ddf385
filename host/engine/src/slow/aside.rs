//! A partner's other long work, such as writing out a large answer, on the threads for slow policies.

use scef_core::identity::PartnerId;
use scef_core::refusal::Refusal;

use super::workers::Urgency;
use crate::Engine;

/// Whether work may be refused when it has waited too long for a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    /// For a request that has changed nothing.
    MayShed,
    /// For the answer to a change.
    MustRun,
}

impl Engine {
    /// Runs `work` where it holds up no other partner. The caller must have been admitted, which is
    /// what bounds the queue.
    pub async fn run_aside<T: Send + 'static>(
        &self,
        partner: &PartnerId,
        patience: Patience,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let Some(slow) = self.0.slow.get() else { return Ok(work()) };
        let urgency = match patience {
            Patience::MayShed => Urgency::InOrder,
            Patience::MustRun => Urgency::First,
        };
        let (ticket, mut output) = slow.workers.submit(partner, urgency, work);
        let withdrawal = Withdrawal(|| slow.workers.withdraw(partner, ticket));
        if patience == Patience::MayShed {
            let deadline = self.clock().now() + self.0.parts.overload.max_wait;
            match self.clock().before(deadline, &mut output).await {
                Some(output) => return output.map_err(|_| Refusal::Overloaded),
                None if withdrawal.0() => return Err(Refusal::Overloaded),
                None => {}
            }
        }
        output.await.map_err(|_| Refusal::Overloaded)
    }
}

/// Takes a job out of the queue when its client has gone.
struct Withdrawal<F: Fn() -> bool>(F);

impl<F: Fn() -> bool> Drop for Withdrawal<F> {
    fn drop(&mut self) {
        self.0();
    }
}
