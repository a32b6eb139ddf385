//! One partner's policy time, and whether that makes the partner slow.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use scef_core::time::Timestamp;
use scef_policy::BUILD_SLOWDOWN;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// What a transaction's policies may cost on average: several times what `standard` needs, and
/// about what the rest of a request does. A transaction that costs more runs up a debt, and one
/// that costs less pays some of it off.
pub(super) const ALLOWANCE: Duration = Duration::from_micros(200).saturating_mul(BUILD_SLOWDOWN);

/// The debt at which a partner becomes slow. It stays slow until it has none.
const SLOW_DEBT: Duration = ALLOWANCE.saturating_mul(50);

/// The largest debt, which about a thousand cheap transactions clear.
const MAX_DEBT: Duration = ALLOWANCE.saturating_mul(1000);

/// Time alone clears the largest debt in this many seconds.
const FORGIVEN_IN_SECONDS: u32 = 100;

/// How many transactions that no request waits for may wait for one partner's policies. Any more
/// are left to their leases and deadlines, which are on disk.
const MAX_BACKGROUND_TRANSACTIONS: usize = 4096;

/// The processor time that one partner's policies have used.
pub(crate) struct Account {
    balance: Mutex<Balance>,
    background: Arc<Semaphore>,
}

#[derive(Default)]
struct Balance {
    total: Duration,
    debt: Duration,
    slow: bool,
    updated_at: Timestamp,
}

impl Default for Account {
    fn default() -> Self {
        let background = Arc::new(Semaphore::new(MAX_BACKGROUND_TRANSACTIONS));
        Self { balance: Mutex::default(), background }
    }
}

impl Account {
    /// Counts the processor time that one transaction's questions took.
    pub(crate) fn charge(&self, cost: Duration) {
        let mut balance = self.balance.lock();
        balance.total += cost;
        let debt = (balance.debt + cost).saturating_sub(ALLOWANCE);
        balance.set_debt(debt);
    }

    /// Records that a call went over its budget and was abandoned, which makes the partner slow at
    /// once.
    pub(crate) fn record_overrun(&self) {
        let mut balance = self.balance.lock();
        let debt = balance.debt + SLOW_DEBT;
        balance.set_debt(debt);
    }

    pub(crate) fn is_slow(&self, now: Timestamp) -> bool {
        let mut balance = self.balance.lock();
        let passed = now.since(balance.updated_at);
        balance.updated_at = balance.updated_at.max(now);
        if !balance.debt.is_zero() {
            let forgiven = (MAX_DEBT / FORGIVEN_IN_SECONDS).mul_f64(passed.as_secs_f64());
            let debt = balance.debt.saturating_sub(forgiven);
            balance.set_debt(debt);
        }
        balance.slow
    }

    pub(super) fn total(&self) -> Duration {
        self.balance.lock().total
    }

    pub(super) fn background_permit(&self) -> Option<OwnedSemaphorePermit> {
        self.background.clone().try_acquire_owned().ok()
    }
}

impl Balance {
    fn set_debt(&mut self, debt: Duration) {
        self.debt = debt.min(MAX_DEBT);
        self.slow = debt >= SLOW_DEBT || (self.slow && !debt.is_zero());
    }
}
