//! How much of an allowance has been used, and how much is left.

use scef_core::meter::Usage;
use scef_core::time::Timestamp;
use scef_store::StoreError;
use serde::{Deserialize, Serialize};

use crate::{Allowance, Engine};

/// An allowance as it stood at one moment. Amounts are in its meter's unit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Balance {
    /// The limit, and whose it is.
    pub allowance: Allowance,
    /// The top-ups that are in force.
    pub top_ups: u64,
    /// When the first of them ends.
    pub top_up_ends_at: Option<Timestamp>,
    /// The amount that counts in the period or the window.
    pub used: u64,
    /// When the first of that frees.
    pub frees_at: Option<Timestamp>,
    /// The end of the period or, under a sliding window, when all that is used has freed.
    pub resets_at: Option<Timestamp>,
}

impl Balance {
    pub(crate) fn new(allowance: Allowance, usage: &Usage, now: Timestamp) -> Self {
        let used = usage.used(now);
        let period_end = allowance.meter.span.period_at(now).map(|period| period.end);
        Self {
            allowance,
            top_ups: usage.credit(now),
            top_up_ends_at: usage.credit_ends_at(now),
            used,
            frees_at: usage.frees_at(now),
            resets_at: period_end.or(usage.clear_at().filter(|_| used > 0)),
        }
    }

    /// How much more would be admitted.
    pub fn remaining(&self) -> u64 {
        self.allowance.meter.limit.saturating_add(self.top_ups).saturating_sub(self.used)
    }
}

impl Engine {
    /// Reads the balance of each allowance, in one trip to the store.
    pub async fn balances(&self, allowances: Vec<Allowance>) -> Result<Vec<Balance>, StoreError> {
        let accounts: Vec<_> =
            allowances.iter().map(|allowance| allowance.account.clone()).collect();
        let usages = self.store().usages(&accounts).await?;

        let now = self.clock().now();
        let pairs = allowances.into_iter().zip(usages);
        Ok(pairs.map(|(allowance, usage)| Balance::new(allowance, &usage, now)).collect())
    }
}
