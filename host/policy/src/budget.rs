//! Bounds the time that one partner's policy calls may take on a thread that serves other partners.

use std::time::{Duration, Instant};

use crate::threads::cpu_time;

/// An unoptimised wasmtime takes about ten times as long over the same call, so every threshold of
/// policy time is multiplied by this.
pub const BUILD_SLOWDOWN: u32 = if cfg!(debug_assertions) { 10 } else { 1 };

/// An allowance of processor time for policy calls on the current thread.
///
/// A call that exceeds it is abandoned. That does not count as a fault of the policy: the caller
/// must ask the question again on a thread that has more time.
#[derive(Clone, Copy)]
pub struct Budget {
    started: Instant,
    cpu_time_before: Duration,
}

/// The error that ends a call whose [`Budget`] is spent.
#[derive(Debug, thiserror::Error)]
#[error("the call is over its budget")]
pub(crate) struct OverBudget;

impl Budget {
    /// The time for all calls together. It is checked between calls, and at each tick of a long
    /// call.
    const TIME: Duration = Duration::from_millis(2).saturating_mul(BUILD_SLOWDOWN);

    /// The fuel for each call. A tick cannot interrupt `memory.fill` or `memory.copy`, but they pay
    /// a unit of fuel for each byte before they begin, so fuel bounds them.
    pub(crate) const FUEL: u64 = 2_000_000;

    /// Starts a budget for calls on this thread.
    pub fn start() -> Self {
        Self { started: Instant::now(), cpu_time_before: cpu_time() }
    }

    /// The processor time that the thread has used since the start, not counting time for which it
    /// was preempted.
    pub fn used(&self) -> Duration {
        cpu_time().saturating_sub(self.cpu_time_before)
    }

    pub(crate) fn is_spent(&self) -> bool {
        // Elapsed time is cheaper to read than processor time, and is never the smaller.
        self.started.elapsed() > Self::TIME && self.used() > Self::TIME
    }
}
