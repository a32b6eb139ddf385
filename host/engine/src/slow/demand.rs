//! Whether partners with fast policies need the processor.

use std::time::{Duration, Instant};

/// How long steps are counted before the verdict changes.
const PERIOD: Duration = Duration::from_millis(100);

/// About a twentieth of what a core can serve.
const BUSY_STEPS_A_SECOND: f64 = 250.0;

/// Turns a running count of the steps that serving threads have judged into a verdict.
pub(super) struct Demand {
    cores: usize,
    since: Instant,
    steps_before: u64,
    is_high: bool,
}

impl Demand {
    pub(super) fn new(cores: usize, now: Instant) -> Self {
        Self { cores, since: now, steps_before: 0, is_high: false }
    }

    /// `steps` is the count since the host started.
    pub(super) fn is_high(&mut self, steps: u64, now: Instant) -> bool {
        let passed = now.saturating_duration_since(self.since);
        if passed >= PERIOD {
            let rate = steps.saturating_sub(self.steps_before) as f64 / passed.as_secs_f64();
            self.is_high = rate > BUSY_STEPS_A_SECOND * self.cores as f64;
            self.since = now;
            self.steps_before = steps;
        }
        self.is_high
    }
}
