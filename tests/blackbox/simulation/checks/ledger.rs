//! The checks' own books, which are kept from the postings by the rules of `docs/tariffs.md`.

use std::time::Duration;

use scef_core::id::PacketId;
use scef_core::meter::{Change, Charge, Entry};
use scef_core::time::Timestamp;

use super::Verdict;
use crate::simulation::operator::journal::{Journal, Posting};
use crate::simulation::operator::tariff::{Account, Limit};
use crate::simulation::operator::{MIDNIGHT, OperatorPlan, Order};

/// Each top-up, reset, refund and charge is one step. They are numbered in the store's order.
pub type Step = usize;

/// One charge of one packet.
pub struct Payment<'a> {
    pub account: Account,
    pub charge: &'a Charge,
    pub device: usize,
    pub packet: PacketId,
    pub made: Step,
    pub refunded: Option<Step>,
}

pub struct Credit {
    pub order: Order,
    pub at: Timestamp,
    pub made: Step,
}

pub struct Ledger<'a> {
    pub plan: OperatorPlan,
    pub payments: Vec<Payment<'a>>,
    pub credits: Vec<Credit>,
    journal: &'a Journal,
    /// The number of each step's posting.
    steps: Vec<usize>,
}

impl Payment<'_> {
    pub fn at(&self) -> Timestamp {
        self.charge.entry.at
    }

    /// Whether it has been made and not refunded, before `step`.
    pub fn stands(&self, step: Step) -> bool {
        self.made < step && self.refunded.is_none_or(|refunded| refunded >= step)
    }
}

/// Whether what began to count `from` one time still does `at` another, if it may free up to this
/// many hundredths of a window late.
pub fn counts(limit: Limit, from: Timestamp, at: Timestamp, lateness: u32) -> bool {
    match limit.window() {
        Some(window) => at < from + window + window / 100 * lateness,
        None => (from < MIDNIGHT) == (at < MIDNIGHT),
    }
}

impl<'a> Ledger<'a> {
    pub fn new(plan: OperatorPlan, journal: &'a Journal) -> Verdict<Self> {
        let mut ledger =
            Self { plan, payments: Vec::new(), credits: Vec::new(), journal, steps: Vec::new() };
        for (number, posting) in journal.postings.iter().enumerate() {
            for adjustment in &posting.adjustments {
                let top_up = match adjustment.change {
                    Change::TopUp(amount) => Some(amount),
                    Change::Reset => None,
                };
                let order = Order { account: Account::recognize(&adjustment.account), top_up };
                let made = ledger.next_step(number);
                ledger.credits.push(Credit { order, at: adjustment.at, made });
            }
            for entry in &posting.refunds {
                let step = ledger.next_step(number);
                ledger.refund(posting.device, entry, step)?;
            }
            for charge in &posting.charges {
                let mut amendments = journal.amendments.iter();
                let amended = amendments.find(|(request, _)| *request == charge.request);
                let payment = Payment {
                    account: Account::recognize(&charge.entry.account),
                    charge,
                    device: posting.device,
                    packet: amended.map_or(charge.request.into(), |(_, packet)| *packet),
                    made: ledger.next_step(number),
                    refunded: None,
                };
                ledger.payments.push(payment);
            }
        }
        Ok(ledger)
    }

    fn next_step(&mut self, posting: usize) -> Step {
        self.steps.push(posting);
        self.steps.len() - 1
    }

    fn refund(&mut self, device: usize, entry: &Entry, step: Step) -> Verdict {
        let mut standing = self.payments.iter_mut().filter(|payment| payment.stands(step));
        let payment =
            standing.find(|payment| payment.device == device && payment.charge.entry == *entry);
        payment.ok_or(format!("{entry:?} was refunded, and not paid"))?.refunded = Some(step);
        Ok(())
    }

    /// The step after the last.
    pub fn end(&self) -> Step {
        self.steps.len()
    }

    /// The step after this many postings.
    pub fn step_after(&self, postings: usize) -> Step {
        self.steps.partition_point(|posting| *posting < postings)
    }

    pub fn posting(&self, step: Step) -> &'a Posting {
        &self.journal.postings[self.steps[step]]
    }

    /// All that one packet has ever been charged.
    pub fn of(&self, device: usize, packet: PacketId) -> impl Iterator<Item = &Payment<'a>> {
        let is_its =
            move |payment: &&Payment<'_>| payment.device == device && payment.packet == packet;
        self.payments.iter().filter(is_its)
    }

    /// The charges in an account since its last reset before `step`, refunded or not.
    pub fn since_reset(&self, account: Account, step: Step) -> impl Iterator<Item = &Payment<'a>> {
        let reset = Order { account, top_up: None };
        let last = self.credits.iter().rfind(|credit| credit.made < step && credit.order == reset);
        let steps = last.map_or(0, |reset| reset.made)..step;
        self.payments
            .iter()
            .filter(move |payment| payment.account == account && steps.contains(&payment.made))
    }

    /// The usage before `step`.
    pub fn used(&self, account: Account, step: Step, at: Timestamp, lateness: u32) -> u64 {
        self.since_reset(account, step)
            .filter(|payment| payment.stands(step))
            .filter(|payment| counts(account.limit, payment.at(), at, lateness))
            .map(|payment| payment.charge.entry.amount)
            .sum()
    }

    /// The limit and its top-ups before `step`.
    pub fn allowance(&self, account: Account, step: Step, at: Timestamp) -> u64 {
        let top_ups = (self.credits.iter())
            .filter(|credit| credit.made < step && credit.order.account == account)
            .filter(|credit| counts(account.limit, credit.at, at, 0))
            .filter_map(|credit| credit.order.top_up);
        account.limit.amount(self.plan) + top_ups.sum::<u64>()
    }

    /// Whether there was a moment, from one time up to a step, with no room for `size` bytes.
    pub fn was_full(&self, account: Account, size: u64, from: Timestamp, last: Step) -> bool {
        let first = self.step_at(from).min(last);
        (first..=last).any(|step| {
            let since = if step > first { self.posting(step - 1).applied_at } else { from };
            [from, since].into_iter().any(|at| {
                let needed = self.used(account, step, at, 1) + account.limit.cost(size);
                needed > self.allowance(account, step, at)
            })
        })
    }

    /// Whether a credit and a charge reached the store in the opposite order to their times, in one of
    /// the two ways that `docs/tariffs.md` says may leave a balance off by that packet.
    pub fn has_overtaking(&self) -> bool {
        self.credits.iter().any(|credit| {
            let account = credit.order.account;
            let payments = || self.payments.iter().filter(|payment| payment.account == account);
            if credit.order.top_up.is_none() {
                return payments().any(|payment| {
                    let is_earlier = payment.at() <= credit.at;
                    payment.refunded.is_some() && is_earlier != (payment.made < credit.made)
                });
            }
            let credits = self.credits.iter().filter(|other| other.order.account == account);
            let changes = (payments().map(|payment| (payment.at(), payment.made)))
                .chain(credits.map(|other| (other.at, other.made)));
            let first_new = changes.filter(|(at, _)| *at >= MIDNIGHT).map(|(_, step)| step).min();
            let is_late = |payment: &Payment<'_>| {
                payment.at() < MIDNIGHT && first_new.is_some_and(|step| step < payment.made)
            };
            account.limit.window().is_none() && payments().any(is_late)
        })
    }

    /// The first step at or after a time.
    pub fn step_at(&self, time: Timestamp) -> Step {
        self.step_after(self.journal.postings.partition_point(|posting| posting.applied_at < time))
    }

    /// The first step after a time.
    pub fn step_beyond(&self, time: Timestamp) -> Step {
        self.step_at(time + Duration::from_millis(1))
    }
}
