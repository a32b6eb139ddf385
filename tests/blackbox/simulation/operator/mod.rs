//! An operator who changes the rules while packets wait, and who tops up and resets balances.

pub mod journal;
mod policies;
pub mod restrictions;
pub mod tariff;

use std::time::Duration;

use scef_core::time::Timestamp;
use scef_engine::{Credit, CreditError};
use scef_store::Commit;
use scef_t8::Apis;
use tokio::time::sleep;

pub use self::policies::Modules;
use self::restrictions::{Edition, Lever};
use self::tariff::{Account, Limit};
use super::Run;
use super::devices::{Name, owner};

/// 2030-04-01 begins in Berlin, at the end of a day of 23 hours.
pub const MIDNIGHT: Timestamp = Timestamp::from_seconds(1_901_224_800);

/// How long before [`MIDNIGHT`] a run begins.
pub const EVENING: Duration = Duration::from_secs(25);

#[derive(Clone, Copy, Debug)]
pub struct OperatorPlan {
    /// The ways in which it restricts the partners.
    pub levers: &'static [Lever],
    /// Whether the limits are low enough to be reached.
    pub is_tight: bool,
}

/// A top-up, or with no amount a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub account: Account,
    pub top_up: Option<u64>,
}

impl Run {
    /// Does nothing if the plan has no operator.
    pub async fn operate(&self) {
        let Some(plan) = self.plan.operator else { return };
        tokio::join!(self.change_rules(plan), self.give_credits(plan));
    }

    async fn change_rules(&self, plan: OperatorPlan) {
        for _ in 0..16 {
            sleep(self.fate.millis(500..8000)).await;
            let pull = |_| plan.levers[self.fate.below(plan.levers.len())].pull(self);
            self.publish(plan, (0..self.fate.below(3)).map(pull).collect());
        }
        self.publish(plan, Vec::new());
    }

    /// Puts new policies, a new SLA and new tables in force on every host.
    pub fn publish(&self, plan: OperatorPlan, restrictions: Vec<restrictions::Restriction>) {
        self.trace(format_args!("the rules become {restrictions:?}"));
        let editions = &mut self.history.lock().journal.editions;
        let number = editions.len().try_into().unwrap();
        *self.rules.lock() = self.plugins.operator().rules(number, plan, &restrictions);
        editions.push(Edition { from: self.clock.now(), restrictions });
    }

    async fn give_credits(&self, plan: OperatorPlan) {
        for number in 0..if plan.is_tight { 6 } else { 0 } {
            sleep(self.fate.millis(0..14_000)).await;
            let device = self.fate.below(self.plan.devices.len());
            let limit = [Limit::Bundle, Limit::Pool, Limit::Abroad][self.fate.below(3)];
            let account = Account::new(limit, &owner(device), device);
            let top_up = (!self.fate.one_in(3)).then(|| limit.amount(plan) / 2 + number);
            let name = [Name::External, Name::Msisdn][self.fate.below(2)];
            let credit = Credit {
                partner: owner(device),
                device: account.device.map(|device| name.of(device)),
                imsi: None,
                limit: limit.name().to_owned(),
                top_up,
                id: Some(format!("order-{number}")),
            };
            self.trace(format_args!("the operator orders {credit:?}"));
            self.insist(|apis| self.order(apis, &credit)).await;
            self.history.lock().journal.orders.push(Order { account, top_up });
        }
    }

    /// `None` if the order has to be repeated.
    async fn order(&self, apis: Apis, credit: &Credit) -> Option<()> {
        match apis.nidd.credit(credit, Commit::default()).await {
            Ok(credited) if credited.is_repeat => self.saw("a repeat of a credit that had counted"),
            Ok(_) => {}
            Err(CreditError::Store(_) | CreditError::Refused(_)) => return None,
            Err(error) => self.history.lock().flaws.push(format!("{credit:?} got: {error}")),
        }
        Some(())
    }
}
