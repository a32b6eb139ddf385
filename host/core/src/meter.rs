//! Quotas and rates. Policies declare meters; this is the arithmetic that enforces them.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::identity::{Imsi, PartnerId};
use crate::time::{Timestamp, format_duration, millis, written};

/// Who shares a meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    /// Each of a partner's devices has its own usage.
    Device,
    /// All of a partner's devices share the usage.
    Partner,
}

/// What a meter counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    /// The bytes of packets' data.
    Bytes,
    /// Packets.
    Messages,
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bytes => "bytes",
            Self::Messages => "messages",
        })
    }
}

/// How a partner is told that a meter is full. A quota outranks a rate, since waiting a moment
/// will not help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A limit on bursts, which frees soon.
    Rate,
    /// A limit on volume.
    Quota,
}

/// A limit over a sliding window, as a policy declares it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meter {
    /// The policy's name for the meter.
    pub key: String,
    /// Who shares the usage.
    pub scope: Scope,
    /// What is counted.
    pub unit: Unit,
    /// The most that any window may hold.
    pub limit: u64,
    /// How long usage counts for.
    #[serde(with = "written")]
    pub window: Duration,
    /// Whether a full meter is reported as a rate or as a quota.
    pub kind: Kind,
}

/// Whose usage a meter counts. It names no policy, revision or limit, so usage outlives them all.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Account {
    /// The partner that is charged.
    pub partner: PartnerId,
    /// The device, for a meter of [`Scope::Device`]. It is named by IMSI, so that its several names
    /// share one allowance.
    pub device: Option<Imsi>,
    /// The meter's [key](Meter::key).
    pub key: String,
    /// What is counted.
    pub unit: Unit,
    /// How long usage counts for.
    pub window: Duration,
}

impl Account {
    /// The account in which `meter` counts this partner's traffic with this device.
    pub fn of(meter: &Meter, partner: &PartnerId, device: &Imsi) -> Self {
        let Meter { ref key, scope, unit, window, .. } = *meter;
        let device = (scope == Scope::Device).then(|| device.clone());
        Self { partner: partner.clone(), device, key: key.clone(), unit, window }
    }
}

/// An amount counted against an account at some time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The account that is charged.
    pub account: Account,
    /// The amount, in the account's unit.
    pub amount: u64,
    /// When the amount began to count.
    pub at: Timestamp,
}

/// An entry that may be made only while its account stays within a limit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Charge {
    /// What is to be counted.
    pub entry: Entry,
    /// The most that the account may hold afterwards.
    pub limit: u64,
    /// Whether the limit is a rate or a quota.
    pub kind: Kind,
}

impl Charge {
    /// What one packet costs under `meters`. An account that several of them name is charged
    /// once, against the lowest limit.
    pub fn for_packet(
        mut meters: Vec<Meter>,
        partner: &PartnerId,
        device: &Imsi,
        size: u32,
        at: Timestamp,
    ) -> Vec<Self> {
        meters.sort_by_key(|meter| (meter.limit, std::cmp::Reverse(meter.kind)));
        let mut charges: Vec<Self> = Vec::with_capacity(meters.len());
        for meter @ &Meter { unit, limit, kind, .. } in &meters {
            let account = Account::of(meter, partner, device);
            let amount = match unit {
                Unit::Bytes => size.into(),
                Unit::Messages => 1,
            };
            if charges.iter().all(|charge| charge.entry.account != account) {
                charges.push(Self { entry: Entry { account, amount, at }, limit, kind });
            }
        }
        charges
    }
}

/// A charge that does not fit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exceeded {
    /// The charge that was refused.
    pub charge: Charge,
    /// What the account held at the time.
    pub used: u64,
    /// When the same charge would fit; never, if it is larger than the limit.
    pub fits_at: Option<Timestamp>,
}

impl Exceeded {
    /// Whether `meter` counts the same usage, and would refuse the same packet.
    pub fn would_fill(&self, meter: &Meter) -> bool {
        let Entry { account, amount, .. } = &self.charge.entry;
        (&meter.key, meter.unit, meter.window) == (&account.key, account.unit, account.window)
            && (meter.scope == Scope::Device) == account.device.is_some()
            && self.used.saturating_add(*amount) > meter.limit
    }

    /// Of several full meters, the partner hears of the one with the highest severity.
    pub fn severity(&self) -> impl Ord + use<> {
        (self.charge.kind, self.fits_at.unwrap_or(Timestamp::MAX))
    }
}

impl fmt::Display for Exceeded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Charge { entry: Entry { account, amount, .. }, limit, kind } = &self.charge;
        let kind = if *kind == Kind::Quota { "quota" } else { "rate" };
        let owner = if account.device.is_some() { "device" } else { "partner" };
        write!(
            f,
            "the {owner}'s {kind} of {limit} {} in {} has {} left, and this packet needs {amount}",
            account.unit,
            format_duration(account.window),
            limit.saturating_sub(self.used),
        )
    }
}

/// What an account has used, as amounts that free at given times, earliest first.
///
/// Amounts within one hundredth of the window share a bucket, which frees with the last of them. So
/// no window ever admits more than the limit, usage frees at most 1% of a window late, the latest
/// frees exactly on time, and there are about a hundred buckets at most.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    buckets: VecDeque<(Timestamp, u64)>,
}

impl Usage {
    /// The amount that still counts at `now`.
    pub fn used(&self, now: Timestamp) -> u64 {
        self.live(now).fold(0, |sum, (_, amount)| sum.saturating_add(amount))
    }

    /// When `amount` more fits under `limit`: `now` at the earliest, or never.
    pub fn fits_at(&self, amount: u64, limit: u64, now: Timestamp) -> Option<Timestamp> {
        let mut excess = self.used(now).saturating_sub(limit.checked_sub(amount)?);
        let mut at = now;
        for (frees, amount) in self.live(now) {
            if excess == 0 {
                break;
            }
            at = frees;
            excess = excess.saturating_sub(amount);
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

    /// Makes the charge's entry if it fits.
    pub fn charge(&mut self, charge: &Charge) -> Result<(), Box<Exceeded>> {
        let Entry { account, amount, at } = &charge.entry;
        let fits_at = self.fits_at(*amount, charge.limit, *at);
        if fits_at != Some(*at) {
            return Err(Box::new(Exceeded {
                charge: charge.clone(),
                used: self.used(*at),
                fits_at,
            }));
        }
        self.add(*amount, account.window, *at);
        Ok(())
    }

    /// Takes back an entry, unless it has already left the window.
    pub fn refund(&mut self, entry: &Entry) {
        let window = entry.account.window;
        let own_slot = slot(entry.at + window, window);
        if let Some((_, total)) =
            self.buckets.iter_mut().find(|(time, _)| slot(*time, window) == own_slot)
        {
            *total = total.saturating_sub(entry.amount);
        }
        self.buckets.retain(|(_, total)| *total > 0);
    }

    /// When all of the usage has left the window, so that the record can be deleted.
    pub fn clear_at(&self) -> Option<Timestamp> {
        self.buckets.back().map(|(frees, _)| *frees)
    }

    fn live(&self, now: Timestamp) -> impl Iterator<Item = (Timestamp, u64)> {
        self.buckets.iter().copied().filter(move |(frees, _)| *frees > now)
    }
}

/// The number of the bucket for usage that frees at this time.
fn slot(frees: Timestamp, window: Duration) -> u64 {
    frees.millis().div_ceil((millis(window) / 100).max(1))
}
