//! Telling a partner that its usage has reached a threshold.

use serde::{Deserialize, Serialize};

use super::tariff::Unit;
use crate::id::RequestId;
use crate::identity::{PartnerId, UserId};
use crate::time::Timestamp;

/// A share of a meter's allowance, at which the partner is alerted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Threshold {
    /// The meter's name, or its key if it has none.
    pub name: String,
    /// The meter's limit, apart from top-ups.
    pub limit: u64,
    /// From 1 to 100.
    pub percent: u8,
}

impl Threshold {
    /// The least usage that is at the threshold, when the limit has been topped up by `credit`.
    pub(super) fn level(&self, credit: u64) -> u64 {
        let allowance = u128::from(self.limit.saturating_add(credit));
        (allowance * u128::from(self.percent)).div_ceil(100).try_into().unwrap_or(u64::MAX)
    }
}

/// A crossing of a threshold. It is stored in the commit of the packet that crossed it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alert {
    /// The partner whose packet crossed the threshold, and who is told.
    pub partner: PartnerId,
    /// That packet's request.
    pub request: RequestId,
    /// When the packet was charged.
    pub at: Timestamp,
    /// The meter's name, or its key if it has none.
    pub limit: String,
    /// The threshold.
    pub percent: u8,
    /// The partner's name for the device, if the meter is a device's.
    pub device: Option<UserId>,
    /// The pool, if the meter is a pool's.
    pub pool: Option<String>,
    /// What the meter counts.
    pub unit: Unit,
    /// The usage, with that packet.
    pub used: u64,
    /// The limit and its top-ups together.
    pub allowance: u64,
    /// The end of the calendar period. A sliding window has none.
    pub resets_at: Option<Timestamp>,
}
