//! One set of CP parameters (TS 23.682 clause 5.10.1), which policies may filter and change.

use serde::{Deserialize, Serialize};

use crate::time::Timestamp;

/// One set of Communication Pattern parameters.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CpSet {
    /// The partner's `setId`.
    pub id: String,
    /// When the set expires, if ever.
    pub valid_until: Option<Timestamp>,
    /// Whether the device communicates periodically, and not on demand.
    pub periodic: Option<bool>,
    /// How long each communication lasts.
    pub duration_seconds: Option<u32>,
    /// The interval between periodic communications.
    pub period_seconds: Option<u32>,
    /// When in the week the device communicates.
    pub schedule: Option<Schedule>,
    /// Whether the device stays in one place.
    pub stationary: Option<bool>,
    /// How the device is powered.
    pub battery: Option<Battery>,
    /// Which packets a communication has.
    pub traffic: Option<TrafficProfile>,
}

impl CpSet {
    /// When the set expires, which is [`Timestamp::MAX`] for never.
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

/// The seconds in a day.
pub const DAY: u32 = 24 * 60 * 60;

/// A weekly schedule, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    /// The days as a bit mask, in which bit 0 is Monday and bit 6 Sunday.
    pub days: u8,
    /// The start, in seconds after midnight.
    pub start: u32,
    /// The end, in seconds after midnight. An end that is not after the start falls on the next
    /// day.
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

    /// The periods that the schedule covers, in seconds from the start of Monday.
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

/// The battery indication.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Battery {
    /// Whether the device runs on a battery.
    pub present: bool,
    /// Whether the battery can be replaced.
    pub replaceable: bool,
    /// Whether the battery can be recharged.
    pub rechargeable: bool,
}

/// The packets that one communication has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TrafficProfile {
    /// One uplink packet.
    SingleUplink,
    /// One downlink packet.
    SingleDownlink,
    /// An uplink packet, and then a downlink packet.
    UplinkFirst,
    /// A downlink packet, and then an uplink packet.
    DownlinkFirst,
    /// Several packets.
    Multiple,
}
