//! An amount that is to be counted, and why it may not be.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::account::{Account, Entry};
use super::alert::Threshold;
use super::calendar::Period;
use super::tariff::{Kind, Meter};
use crate::id::RequestId;
use crate::identity::{PartnerId, UserId};
use crate::time::Timestamp;

/// An entry that may be made only while its account stays within a limit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Charge {
    /// What is to be counted.
    pub entry: Entry,
    /// The calendar period that it is counted in. A sliding window has none.
    pub period: Option<Period>,
    /// The most that the account may hold afterwards, apart from top-ups.
    pub limit: u64,
    /// Whether the limit is a rate or a quota.
    pub kind: Kind,
    /// The meter's name, if it has one.
    pub name: Option<String>,
    /// Where the partner is to be alerted.
    pub thresholds: Vec<Threshold>,
    /// The packet's request.
    pub request: RequestId,
    /// The packet's partner.
    pub partner: PartnerId,
    /// The partner's name for the packet's device.
    pub device: UserId,
}

/// The limit, such as `quota "bundle" of 100 bytes a month`.
impl fmt::Display for Charge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        if let Some(name) = &self.name {
            write!(f, " \"{name}\"")?;
        }
        let Account { unit, term, .. } = self.entry.account;
        write!(f, " of {} {unit} {term}", self.limit)
    }
}

/// A charge that does not fit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exceeded {
    /// The charge that was refused.
    pub charge: Charge,
    /// What the account held at the time.
    pub used: u64,
    /// The account's top-ups at the time.
    pub credit: u64,
    /// When the same packet would fit; never, if it is larger than the limit.
    pub fits_at: Option<Timestamp>,
}

impl Exceeded {
    /// Whether `meter` counts the same usage, and has no room for the same packet.
    pub fn would_fill(&self, meter: &Meter) -> bool {
        let Entry { account, amount, .. } = &self.charge.entry;
        account.is_of(meter)
            && self.used.saturating_add(*amount) > meter.limit.saturating_add(self.credit)
    }

    /// Of several full meters, the partner hears of the one with the highest severity.
    pub fn severity(&self) -> impl Ord + use<> {
        (self.charge.kind, self.fits_at.unwrap_or(Timestamp::MAX))
    }
}

impl fmt::Display for Exceeded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Entry { account, amount, .. } = &self.charge.entry;
        let owner = match account {
            Account { device: Some(_), .. } => "device",
            Account { pool: Some(_), .. } => "pool",
            _ => "partner",
        };
        let left = self.charge.limit.saturating_add(self.credit).saturating_sub(self.used);
        write!(f, "the {owner}'s {} has {left} left, and this packet needs {amount}", self.charge)
    }
}
