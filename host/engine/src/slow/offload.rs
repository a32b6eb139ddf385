//! Running a partner's other long work, such as encoding a large answer, on the threads for slow
//! policies.

use scef_core::identity::PartnerId;
use scef_core::refusal::Refusal;

use super::workers::Urgency;
use crate::Engine;

/// Whether work may be refused when it has waited too long for a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shedding {
    /// The work may be refused. This is for a request that has changed nothing.
    Allowed,
    /// The work must run, and goes first. This is for the answer to a change.
    Forbidden,
}

impl Engine {
    /// Runs `work` where it holds up no other partner. The caller must have been admitted, which is
    /// what bounds the queue.
    pub async fn offload<T: Send + 'static>(
        &self,
        partner: &PartnerId,
        shedding: Shedding,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let Some(slow) = self.inner.slow.get() else { return Ok(work()) };
        let (urgency, deadline) = match shedding {
            Shedding::Allowed => {
                (Urgency::InOrder, Some(self.clock().now() + self.inner.overload.max_wait))
            }
            Shedding::Forbidden => (Urgency::First, None),
        };

        let (job_id, output) = slow.workers.submit(partner, urgency, work);
        let _withdrawal = WithdrawOnDrop(|| slow.workers.withdraw(partner, job_id));
        let output = slow.workers.wait(self.clock(), partner, (job_id, output), deadline).await;
        output.ok_or(Refusal::Overloaded)
    }
}

/// Takes a job out of the queue when its client has gone.
struct WithdrawOnDrop<F: Fn() -> bool>(F);

impl<F: Fn() -> bool> Drop for WithdrawOnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}
