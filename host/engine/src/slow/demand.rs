//! Whether partners with fast policies need the processor.

use std::time::{Duration, Instant};

/// How long transactions are counted before the demand is measured again.
const PERIOD: Duration = Duration::from_millis(100);

/// About a twentieth of what a core can serve.
const BUSY_TRANSACTIONS_A_SECOND: f64 = 250.0;

/// Measures demand from a running count of the transactions that serving threads have evaluated.
pub(super) struct Demand {
    cores: usize,
    since: Instant,
    transactions_before: u64,
    is_high: bool,
}

impl Demand {
    pub(super) fn new(cores: usize, now: Instant) -> Self {
        Self { cores, since: now, transactions_before: 0, is_high: false }
    }

    /// `transactions` is the count since the host started.
    pub(super) fn is_high(&mut self, transactions: u64, now: Instant) -> bool {
        let passed = now.saturating_duration_since(self.since);
        if passed >= PERIOD {
            let rate =
                transactions.saturating_sub(self.transactions_before) as f64 / passed.as_secs_f64();
            self.is_high = rate > BUSY_TRANSACTIONS_A_SECOND * self.cores as f64;
            self.since = now;
            self.transactions_before = transactions;
        }
        self.is_high
    }
}
