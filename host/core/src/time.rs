//! Instants and lengths of time, and how people write them.

use std::fmt;
use std::ops::Add;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Milliseconds since the Unix epoch. Arithmetic saturates at [`Timestamp::MAX`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// 9999-12-30T00:00:00Z, which RFC 3339 can still write at any offset.
    pub const MAX: Self = Self(253_402_128_000_000);

    /// The time this many milliseconds after the epoch, or [`Timestamp::MAX`] if that is earlier.
    pub const fn from_millis(millis: u64) -> Self {
        if millis > Self::MAX.0 { Self::MAX } else { Self(millis) }
    }

    /// The time this many seconds after the epoch, or [`Timestamp::MAX`] if that is earlier.
    pub const fn from_seconds(seconds: u64) -> Self {
        Self::from_millis(seconds.saturating_mul(1000))
    }

    /// The milliseconds since the epoch.
    pub const fn millis(self) -> u64 {
        self.0
    }

    /// Whole seconds, rounded up, so that a deadline never moves earlier on a coarser wire.
    pub const fn seconds_ceil(self) -> u64 {
        self.0.div_ceil(1000)
    }

    /// The time from `earlier` to `self`, or zero if `earlier` is later.
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(millis(duration)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_millisecond(self.0.cast_signed());
        time.map_err(|_| fmt::Error)?.fmt(f)
    }
}

/// RFC 3339 where people read it, and a number in records.
impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() { to.collect_str(self) } else { to.serialize_u64(self.0) }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            String::deserialize(from)?.parse().map_err(de::Error::custom)
        } else {
            u64::deserialize(from).map(Self::from_millis)
        }
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Text that is not a time or a duration.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidTime {
    /// The text is not an RFC 3339 time.
    #[error("{0:?} is not an RFC 3339 time with an offset, such as \"2030-01-31T12:00:00Z\"")]
    Instant(String),
    /// The text is not a duration.
    #[error("{0:?} is not a duration, such as \"90s\", \"15m\", \"24h\" or \"30d\"")]
    Duration(String),
    /// The text has the unit `M`, which could mean minutes or months.
    #[error("{0:?} could mean minutes or months; write \"min\" or a number of days")]
    Ambiguous(String),
}

impl FromStr for Timestamp {
    type Err = InvalidTime;

    fn from_str(text: &str) -> Result<Self, InvalidTime> {
        match text.parse::<jiff::Timestamp>() {
            Ok(time) => Ok(Self::from_millis(time.as_millisecond().try_into().unwrap_or(0))),
            // A common way to write "never", and just beyond what jiff can hold.
            Err(_) if text.starts_with("9999-12-31T") => Ok(Self::MAX),
            Err(_) => Err(InvalidTime::Instant(crate::identity::excerpt(text))),
        }
    }
}

/// A duration in whole milliseconds, saturating.
pub fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

/// Reads `24h`, `1d`, `24 hours` and the like.
pub fn parse_duration(text: &str) -> Result<Duration, InvalidTime> {
    if text.split(|c: char| !c.is_ascii_alphabetic()).any(|unit| unit == "M") {
        return Err(InvalidTime::Ambiguous(crate::identity::excerpt(text)));
    }
    humantime::parse_duration(&text.trim().to_ascii_lowercase())
        .map_err(|_| InvalidTime::Duration(crate::identity::excerpt(text)))
}

/// Writes a duration so that [`parse_duration`] reads it back.
pub fn format_duration(duration: Duration) -> String {
    const DAY: u64 = 24 * 60 * 60;
    match duration.as_secs() {
        seconds if seconds > DAY && seconds % DAY == 0 => format!("{}d", seconds / DAY),
        DAY => "24h".to_owned(),
        _ => humantime::format_duration(duration).to_string(),
    }
}

/// `#[serde(with)]` for a duration that people write, such as `"30s"`.
pub mod written {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer, de};

    /// Reads a duration with [`parse_duration`](super::parse_duration).
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
        super::parse_duration(&String::deserialize(from)?).map_err(de::Error::custom)
    }

    /// Writes a duration with [`format_duration`](super::format_duration).
    pub fn serialize<S: Serializer>(duration: &Duration, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&super::format_duration(*duration))
    }
}

/// The pause after `failures` failures in a row: one second, doubling up to `longest`.
pub fn back_off(failures: u32, longest: Duration) -> Duration {
    Duration::from_secs(2u64.saturating_pow(failures.saturating_sub(1))).min(longest)
}

/// The earlier of two deadlines, where `None` is never.
pub fn earliest(a: Option<Timestamp>, b: Option<Timestamp>) -> Option<Timestamp> {
    a.into_iter().chain(b).min()
}
