//! One set of CP parameters (TS 23.682 clause 5.10.1), which policies may filter and change.

use serde::{Deserialize, Serialize};

use crate::time::Timestamp;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CpSet {
    pub id: String,
    pub valid_until: Option<Timestamp>,
    /// Periodic communication, as against on demand.
    pub periodic: Option<bool>,
    pub duration_seconds: Option<u32>,
    pub period_seconds: Option<u32>,
    pub schedule: Option<Schedule>,
    pub stationary: Option<bool>,
    pub battery: Option<Battery>,
    pub traffic: Option<TrafficProfile>,
}

impl CpSet {
    pub fn end(&self) -> Timestamp {
        self.valid_until.unwrap_or(Timestamp::MAX)
    }

    pub(crate) fn has_parameters(&self) -> bool {
        *self != Self { id: self.id.clone(), valid_until: self.valid_until, ..Self::default() }
    }

    /// Whether some moment of the week is in both sets' schedules. No schedule means always.
    pub fn overlaps(&self, other: &Self) -> bool {
        let (Some(ours), Some(theirs)) = (self.schedule, other.schedule) else { return true };
        ours.spans().any(|a| theirs.spans().any(|b| a.start < b.end && b.start < a.end))
    }

    /// Whether this set leaves an `earlier` one no time to be active in.
    pub(crate) fn overrides(&self, earlier: &Self) -> bool {
        self.overlaps(earlier) && earlier.end() <= self.end()
    }
}

/// In seconds.
pub const DAY: u32 = 24 * 60 * 60;

/// A weekly schedule, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    /// Bit 0 is Monday, and bit 6 Sunday.
    pub days: u8,
    /// Seconds after midnight. An end that is not after the start falls on the next day.
    pub start: u32,
    pub end: u32,
}

impl Schedule {
    /// The same days, `by` days later.
    pub fn shifted_days(days: u8, by: i32) -> u8 {
        let twice =
            (u16::from(days & 0x7f) << 7 | u16::from(days & 0x7f)) >> (7 - by.rem_euclid(7));
        twice.to_le_bytes()[0] & 0x7f
    }

    /// The schedule as one or two that each stay within a day.
    pub fn within_days(self) -> impl Iterator<Item = Self> {
        let wraps = self.end <= self.start;
        let morning = Self { days: Self::shifted_days(self.days, 1), start: 0, end: self.end };
        let evening = if wraps { Self { end: DAY, ..self } } else { self };
        [evening].into_iter().chain(Some(morning).filter(|_| wraps && self.end > 0))
    }

    /// In seconds from Monday's midnight.
    pub fn spans(self) -> impl Iterator<Item = std::ops::Range<u32>> {
        self.within_days().flat_map(|part| {
            part.day_numbers()
                .map(|day| u32::from(day - 1) * DAY)
                .map(move |midnight| midnight + part.start..midnight + part.end)
        })
    }

    /// The days, from 1 for Monday to 7 for Sunday.
    pub fn day_numbers(&self) -> impl Iterator<Item = u8> + use<> {
        let days = self.days;
        (1..=7).filter(move |day| days & (1 << (day - 1)) != 0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Battery {
    pub present: bool,
    pub replaceable: bool,
    pub rechargeable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TrafficProfile {
    SingleUplink,
    SingleDownlink,
    UplinkFirst,
    DownlinkFirst,
    Multiple,
}
