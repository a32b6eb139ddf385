//! Whose usage a meter counts, and the amounts that are counted and given.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::calendar::Interval;
use super::tariff::{Meter, Scope, Span, Unit};
use crate::identity::{Imsi, PartnerId};
use crate::time::{Timestamp, format_duration};

/// As much of a meter's [`Span`] as tells its usage from another's. The time zone and the billing
/// day are left out, so that changing them refills nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Term {
    /// A sliding window.
    Window(Duration),
    /// Calendar periods.
    Calendar(Interval),
}

impl From<&Span> for Term {
    fn from(span: &Span) -> Self {
        match span {
            Span::Window(window) => Self::Window(*window),
            Span::Calendar(calendar) => Self::Calendar(calendar.interval()),
        }
    }
}

/// The words that follow an amount: "in 24h", or "a month".
impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Window(window) => write!(f, "in {}", format_duration(*window)),
            Self::Calendar(interval) => write!(f, "a {}", interval.name()),
        }
    }
}

/// Whose usage a meter counts. It names no policy, revision or limit, so usage outlives them all.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Account {
    /// The partner that is charged. A pool's account has none.
    pub partner: Option<PartnerId>,
    /// The device, for a meter of [`Scope::Device`]. It is named by IMSI, so that its several names
    /// share one allowance.
    pub device: Option<Imsi>,
    /// The pool, for a meter of [`Scope::Pool`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pool: Option<String>,
    /// The meter's [key](Meter::key).
    pub key: String,
    /// What is counted.
    pub unit: Unit,
    /// How long usage counts for.
    #[serde(rename = "window")]
    pub term: Term,
}

impl Account {
    /// The account in which `meter` counts this partner's traffic with this device.
    pub fn of(meter: &Meter, partner: &PartnerId, device: &Imsi) -> Self {
        Self::new(meter, partner, (meter.scope == Scope::Device).then(|| device.clone()))
    }

    /// The account of a partner's or a pool's meter. Returns `None` for a device's.
    pub fn shared(meter: &Meter, partner: &PartnerId) -> Option<Self> {
        (meter.scope != Scope::Device).then(|| Self::new(meter, partner, None))
    }

    fn new(meter: &Meter, partner: &PartnerId, device: Option<Imsi>) -> Self {
        let pool = match &meter.scope {
            Scope::Pool(pool) => Some(pool.clone()),
            Scope::Device | Scope::Partner => None,
        };
        Self {
            partner: pool.is_none().then(|| partner.clone()),
            device,
            pool,
            key: meter.key.clone(),
            unit: meter.unit,
            term: Term::from(&meter.span),
        }
    }

    /// Whether `meter` would count in this account, given the same partner and device.
    pub fn is_of(&self, meter: &Meter) -> bool {
        let has_scope = match &meter.scope {
            Scope::Device => self.device.is_some(),
            Scope::Partner => self.device.is_none() && self.pool.is_none(),
            Scope::Pool(pool) => self.pool.as_ref() == Some(pool),
        };
        has_scope
            && self.key == meter.key
            && self.unit == meter.unit
            && self.term == Term::from(&meter.span)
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
    /// The limit that the amount was admitted under. Release 1 does not keep it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<u64>,
}

/// An operator's change to an account. It needs format 2.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Adjustment {
    /// The account that changes.
    pub account: Account,
    /// What is done to it.
    pub change: Change,
    /// When that is done.
    pub at: Timestamp,
    /// The end of the period, or a window from now: see [`Span::end_from`].
    pub until: Timestamp,
}

/// What an [`Adjustment`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// Raises the limit by this much, until the adjustment ends.
    TopUp(u64),
    /// Forgets what has been used. Top-ups stay.
    Reset,
}
