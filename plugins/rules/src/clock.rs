//! The date and the time of day in a zone.

use scef_sdk::time_zones;

const DAY: i64 = 86_400;

/// The values of the fact `weekday`.
pub const WEEKDAYS: &[&str] =
    &["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// What a clock on the wall shows.
#[derive(Clone, Copy)]
pub struct Clock {
    /// Seconds since it showed the start of 1970.
    seconds: i64,
}

impl Clock {
    /// The clock in `zone` at `now`, which is in milliseconds. An unknown zone has none.
    pub fn at(now: u64, zone: &str) -> Option<Self> {
        let offset = time_zones::offset(zone, now)?;
        Some(Self { seconds: i64::try_from(now / 1000).ok()? + i64::from(offset) })
    }

    /// From 0 to 23.
    pub fn hour(self) -> i64 {
        self.seconds.rem_euclid(DAY) / 3600
    }

    /// Such as `07:30`.
    pub fn time(self) -> String {
        format!("{:02}:{:02}", self.hour(), self.seconds.rem_euclid(3600) / 60)
    }

    /// Such as `monday`.
    pub fn weekday(self) -> &'static str {
        // Day 0 was a Thursday.
        let index = (self.seconds.div_euclid(DAY) + 3).rem_euclid(7);
        WEEKDAYS.get(index as usize).copied().unwrap_or_default()
    }

    /// Such as `2030-01-31`. It is empty outside the years 1970 to 9999.
    pub fn date(self) -> String {
        let seconds = u64::try_from(self.seconds).ok().filter(|seconds| *seconds < 253_402_300_800);
        let Some(seconds) = seconds else { return String::new() };
        let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(seconds);
        format!("{}", humantime::format_rfc3339_seconds(time)).chars().take(10).collect()
    }
}
