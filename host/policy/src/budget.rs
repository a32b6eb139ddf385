//! What one partner's questions may use of a thread that serves other partners too.

use std::time::{Duration, Instant};

use crate::threads::cpu_time;

/// An unoptimised wasmtime takes about ten times as long over the same call, so every threshold of
/// policy time is multiplied by this.
pub const BUILD_SLOWDOWN: u32 = if cfg!(debug_assertions) { 10 } else { 1 };

/// A call that goes over its budget is abandoned. That is no fault of the policy's: the question
/// must be put again where there is more time.
#[derive(Clone, Copy)]
pub struct Budget {
    began: Instant,
    cpu_time_before: Duration,
}

/// The error that ends such a call.
#[derive(Debug, thiserror::Error)]
#[error("the call is over its budget")]
pub(crate) struct OverBudget;

impl Budget {
    /// For all the calls together. It is checked between calls, and at each tick of a long one.
    const TIME: Duration = Duration::from_millis(2).saturating_mul(BUILD_SLOWDOWN);

    /// For each call. No tick can interrupt `memory.fill` or `memory.copy`, but they pay a unit of
    /// fuel for each byte before they begin.
    pub(crate) const FUEL: u64 = 2_000_000;

    /// A budget for calls on this thread, from now.
    pub fn start() -> Self {
        Self { began: Instant::now(), cpu_time_before: cpu_time() }
    }

    /// The thread's processor time since the start. Time for which it was preempted does not count.
    pub fn used(&self) -> Duration {
        cpu_time().saturating_sub(self.cpu_time_before)
    }

    pub(crate) fn is_spent(&self) -> bool {
        // The first clock is the cheaper one to read.
        self.began.elapsed() > Self::TIME && self.used() > Self::TIME
    }
}
