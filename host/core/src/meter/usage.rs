//! What one account has used, and what it has been given.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::account::{Adjustment, Change, Entry, Term};
use super::alert::{Alert, Threshold};
use super::calendar::Period;
use super::charge::{Charge, Exceeded};
use crate::format::Format;
use crate::time::{Timestamp, millis};

/// How long a period is kept after its end. A charge from its last moment may be committed after
/// one from the next period, and must still find it.
const GRACE: Duration = Duration::from_hours(1);

/// Beyond this many top-ups, a new one joins the nearest, and the two last until the later end.
const MAX_CREDITS: usize = 64;

/// Beyond this many thresholds, the one that was passed longest ago is forgotten.
const MAX_PASSED: usize = 64;

/// An account's usage and its top-ups.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    /// A sliding window's usage, as amounts that free at given times, earliest first.
    ///
    /// Amounts within one hundredth of the window share a bucket, which frees with the last of them.
    /// So no window ever admits more than the limit, usage frees at most 1% of a window late, the
    /// latest frees exactly on time, and there are about a hundred buckets at most.
    buckets: VecDeque<(Timestamp, u64)>,
    /// A calendar's usage, in order of the periods' ends. Two overlap only after the calendar has
    /// been changed, and then both count.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    periods: Vec<(Period, u64)>,
    /// Top-ups, each with its end, earliest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    credits: Vec<(Timestamp, u64)>,
    /// The thresholds that the partner has been alerted to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    passed: Vec<Passed>,
    /// From the last reset until all that it forgot would have freed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reset: Option<Period>,
}

/// A threshold that is not alerted to again before `until`, unless it moves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Passed {
    name: String,
    percent: u8,
    level: u64,
    until: Timestamp,
}

impl Usage {
    /// The amount that counts at `now`.
    pub fn used(&self, now: Timestamp) -> u64 {
        sum(self.live(now))
    }

    /// The top-ups that are in force at `now`.
    pub fn credit(&self, now: Timestamp) -> u64 {
        sum(self.credits.iter().copied().filter(|(end, _)| *end > now))
    }

    /// When `amount` more fits under `limit` and the top-ups: `now` at the earliest, or never.
    pub fn fits_at(&self, amount: u64, limit: u64, now: Timestamp) -> Option<Timestamp> {
        let mut needed = self.used(now).saturating_add(amount);
        let mut at = now;
        let mut live = self.live(now);
        while needed > limit.saturating_add(self.credit(at)) {
            let (frees, freed) = live.next()?;
            at = frees;
            needed = needed.saturating_sub(freed);
        }
        Some(at)
    }

    /// Counts `amount` from `now` until a `window` later.
    pub fn add(&mut self, amount: u64, window: Duration, now: Timestamp) {
        self.buckets.retain(|(frees, _)| *frees > now);
        let frees = now + window;
        let own_slot = slot(frees, window);
        let place = self.buckets.partition_point(|(time, _)| slot(*time, window) < own_slot);
        match self.buckets.get_mut(place) {
            Some((time, total)) if slot(*time, window) == own_slot => {
                *time = frees.max(*time);
                *total = total.saturating_add(amount);
            }
            _ => self.buckets.insert(place, (frees, amount)),
        }
    }

    fn add_to_period(&mut self, amount: u64, period: Period) {
        if let Some((_, total)) = self.periods.iter_mut().find(|(known, _)| *known == period) {
            *total = total.saturating_add(amount);
            return;
        }
        let place = self.periods.partition_point(|(known, _)| known.end <= period.end);
        self.periods.insert(place, (period, amount));
    }

    /// Refuses a charge that does not fit.
    pub fn check(&self, charge: &Charge) -> Result<(), Box<Exceeded>> {
        let Entry { amount, at, .. } = charge.entry;
        let fits_at = self.fits_at(amount, charge.limit, at);
        if fits_at == Some(at) {
            return Ok(());
        }
        let exceeded = Exceeded {
            charge: charge.clone(),
            used: self.used(at),
            credit: self.credit(at),
            fits_at,
        };
        Err(Box::new(exceeded))
    }

    /// Makes the charge's entry if it fits. Returns an alert for each threshold that it crosses.
    pub fn charge(&mut self, charge: &Charge) -> Result<Vec<Alert>, Box<Exceeded>> {
        self.check(charge)?;
        Ok(self.count(charge))
    }

    /// Makes the charge's entry, whether or not it fits.
    pub fn count(&mut self, charge: &Charge) -> Vec<Alert> {
        let Entry { ref account, amount, at, .. } = charge.entry;
        self.forget_ended(at);
        let until = match (account.term, charge.period) {
            (_, Some(period)) => {
                self.add_to_period(amount, period);
                period.end
            }
            (Term::Window(window), None) => {
                self.add(amount, window, at);
                at + window
            }
            (Term::Calendar(_), None) => at,
        };
        charge
            .thresholds
            .iter()
            .filter_map(|threshold| self.pass(threshold, charge, until))
            .collect()
    }

    /// Notes that `charge` has been counted until `until`, and returns an alert if that has crossed
    /// the threshold.
    ///
    /// Usage that hovers round a threshold is alerted to once in a period or window. Usage that stays
    /// above it is not alerted to again within a period, or at all under a sliding window.
    fn pass(&mut self, threshold: &Threshold, charge: &Charge, until: Timestamp) -> Option<Alert> {
        let Entry { ref account, amount, at, .. } = charge.entry;
        let used = self.used(at);
        let credit = self.credit(at);
        let level = threshold.level(credit);
        if used < level {
            return None;
        }

        let was_below = used.saturating_sub(amount) < level;
        let is_same = |passed: &&mut Passed| {
            let is_current =
                passed.until > at && (charge.period.is_none() || passed.until <= until);
            is_current && passed.percent == threshold.percent && passed.name == threshold.name
        };
        let Threshold { ref name, percent, limit } = *threshold;
        let passed = Passed { name: name.clone(), percent, level, until };
        match self.passed.iter_mut().find(is_same) {
            // A top-up or a new limit has moved the threshold, and it has been crossed again.
            Some(earlier) if was_below && earlier.level != level => *earlier = passed,
            Some(_) if was_below => return None,
            Some(earlier) => {
                *earlier = passed;
                return None;
            }
            None => {
                if self.passed.len() >= MAX_PASSED {
                    self.passed.remove(0);
                }
                self.passed.push(passed);
            }
        }

        Some(Alert {
            partner: charge.partner.clone(),
            request: charge.request,
            at,
            limit: name.clone(),
            percent,
            device: account.device.is_some().then(|| charge.device.clone()),
            pool: account.pool.clone(),
            unit: account.unit,
            used,
            allowance: limit.saturating_add(credit),
            resets_at: charge.period.map(|period| period.end),
        })
    }

    /// Takes back an entry, unless it has freed already or a reset has forgotten it.
    pub fn refund(&mut self, entry: &Entry) {
        if self.reset.is_some_and(|reset| entry.at <= reset.start) {
            return;
        }
        let total = match entry.account.term {
            Term::Window(window) => {
                let own_slot = slot(entry.at + window, window);
                let mut buckets = self.buckets.iter_mut();
                buckets.find(|(time, _)| slot(*time, window) == own_slot).map(|(_, total)| total)
            }
            Term::Calendar(_) => {
                let mut periods = self.periods.iter_mut();
                periods.find(|(period, _)| period.contains(entry.at)).map(|(_, total)| total)
            }
        };
        let Some(total) = total else { return };
        *total = total.saturating_sub(entry.amount);

        self.forget_false_alarms(entry.at);
        self.buckets.retain(|(_, total)| *total > 0);
        self.periods.retain(|(_, total)| *total > 0);
    }

    /// Forgets the thresholds that the usage at `at` is less than half of, after a refund. They may
    /// yet be reached in earnest.
    fn forget_false_alarms(&mut self, at: Timestamp) {
        let left = self.used(at);
        let period = self.periods.iter().find(|(period, _)| period.contains(at));
        let is_of_another_period =
            |passed: &Passed| period.is_some_and(|(period, _)| period.end != passed.until);
        self.passed
            .retain(|passed| is_of_another_period(passed) || left >= passed.level.div_ceil(2));
    }

    /// Makes an operator's change.
    pub fn adjust(&mut self, adjustment: &Adjustment) {
        let Adjustment { change, at, until, .. } = *adjustment;
        self.forget_ended(at);
        match change {
            Change::TopUp(amount) => self.top_up(amount, until),
            Change::Reset => {
                let credits = std::mem::take(&mut self.credits);
                *self = Self {
                    credits,
                    reset: Some(Period { start: at, end: until }),
                    ..Self::default()
                };
            }
        }
    }

    fn top_up(&mut self, amount: u64, until: Timestamp) {
        let place = self.credits.partition_point(|(end, _)| *end < until);
        let is_full = self.credits.len() >= MAX_CREDITS;
        let nearest = place.min(self.credits.len().saturating_sub(1));
        match self.credits.get_mut(nearest) {
            Some((end, total)) if *end == until || is_full => {
                *end = until.max(*end);
                *total = total.saturating_add(amount);
            }
            _ => self.credits.insert(place, (until, amount)),
        }
    }

    fn forget_ended(&mut self, now: Timestamp) {
        self.periods.retain(|(period, _)| period.end + GRACE > now);
        self.credits.retain(|(end, _)| *end > now);
        self.passed.retain(|passed| passed.until + GRACE > now);
        self.reset.take_if(|reset| reset.end + GRACE <= now);
    }

    /// When some of the usage next frees.
    pub fn frees_at(&self, now: Timestamp) -> Option<Timestamp> {
        self.live(now).next().map(|(frees, _)| frees)
    }

    /// When the first of the top-ups that are in force ends.
    pub fn credit_ends_at(&self, now: Timestamp) -> Option<Timestamp> {
        self.credits.iter().map(|(end, _)| *end).find(|end| *end > now)
    }

    /// When all of the usage has freed.
    pub fn clear_at(&self) -> Option<Timestamp> {
        let last_bucket = self.buckets.back().map(|(frees, _)| *frees);
        last_bucket.max(self.periods.last().map(|(period, _)| period.end))
    }

    /// When nothing in the record matters any more, so that it can be deleted.
    pub fn needed_until(&self) -> Option<Timestamp> {
        let ends = [
            self.buckets.back().map(|(frees, _)| *frees),
            self.periods.last().map(|(period, _)| period.end + GRACE),
            self.credits.last().map(|(end, _)| *end),
            self.passed.iter().map(|passed| passed.until).max(),
            self.reset.map(|reset| reset.end),
        ];
        ends.into_iter().flatten().max()
    }

    /// The oldest format whose hosts would lose nothing of the record.
    pub fn format(&self) -> Format {
        let is_plain = self.periods.is_empty()
            && self.credits.is_empty()
            && self.passed.is_empty()
            && self.reset.is_none();
        if is_plain { Format::One } else { Format::Two }
    }

    /// The amounts that count at `now`, each with the time at which it frees, earliest first.
    fn live(&self, now: Timestamp) -> impl Iterator<Item = (Timestamp, u64)> {
        let buckets = self.buckets.iter().copied().filter(move |(frees, _)| *frees > now);
        let periods = self.periods.iter().filter(move |(period, _)| period.contains(now));
        buckets.chain(periods.map(|(period, total)| (period.end, *total)))
    }
}

fn sum(amounts: impl Iterator<Item = (Timestamp, u64)>) -> u64 {
    amounts.fold(0, |sum, (_, amount)| sum.saturating_add(amount))
}

/// The number of the bucket for usage that frees at this time.
fn slot(frees: Timestamp, window: Duration) -> u64 {
    frees.millis().div_ceil((millis(window) / 100).max(1))
}
