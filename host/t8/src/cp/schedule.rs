//! Converting between ScheduledCommunicationTime (TS 29.122 clause 5.10.2.2.4), which may be in
//! any time zone, and the core's schedule, which is in UTC.

use scef_core::cp::{DAY, Schedule};
use scef_core::pointer::Pointer;
use scef_web::Problem;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::common::members;
use crate::common::wire::without_nulls;

const EVERY_DAY: u8 = 0x7f;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct ScheduledCommunicationTime {
    days_of_week: Option<Vec<u8>>,
    time_of_day_start: Option<String>,
    time_of_day_end: Option<String>,
}

/// A time of day in some time zone.
#[derive(Clone, Copy)]
struct TimeOfDay {
    /// Seconds after local midnight.
    seconds: i32,
    /// How many seconds the zone is ahead of UTC.
    offset: i32,
}

impl TimeOfDay {
    /// Reads a time such as `20:15:00`, with any fraction and offset.
    fn parse(text: &str) -> Option<Self> {
        let (time, offset) = if let Some((time, offset)) = text.split_once('+') {
            (time, parse_clock(offset)?)
        } else if let Some((time, offset)) = text.split_once('-') {
            (time, -parse_clock(offset)?)
        } else {
            (text.trim_end_matches(['Z', 'z']), 0)
        };

        let (time, fraction) = time.split_once('.').unwrap_or((time, ""));
        if !fraction.bytes().all(|digit| digit.is_ascii_digit()) {
            return None;
        }
        Some(Self { seconds: parse_clock(time)?, offset })
    }

    /// Seconds after midnight UTC. This may fall on the day before or the day after.
    fn utc_seconds(self) -> i32 {
        self.seconds - self.offset
    }
}

/// Reads `hh:mm` or `hh:mm:ss` as seconds.
fn parse_clock(text: &str) -> Option<i32> {
    let two_digits = |field: &str| field.parse().ok().filter(|_| field.len() == 2);
    let fields: Vec<u8> = text.split(':').map(two_digits).collect::<Option<_>>()?;
    let [hours, minutes, seconds] = match fields[..] {
        [hours, minutes] => [hours, minutes, 0],
        [hours, minutes, seconds] => [hours, minutes, seconds],
        _ => return None,
    };

    let total = i32::from(hours) * 3600 + i32::from(minutes) * 60 + i32::from(seconds);
    (minutes < 60 && seconds <= 60 && total <= DAY.cast_signed()).then_some(total)
}

/// Turns day numbers into a mask with Monday in bit 0. There must be at least one.
fn day_mask(days: &[u8]) -> Option<u8> {
    let add = |mask: u8, day: &u8| (1..=7).contains(day).then(|| mask | 1 << (day - 1));
    days.iter().try_fold(0, add).filter(|mask| *mask != 0)
}

impl ScheduledCommunicationTime {
    /// Checks the schedule and converts it to UTC. `at` is its place in the request.
    ///
    /// An end that is not after the start is on the next day.
    pub(super) fn into_schedule(self, at: &Pointer) -> Result<Schedule, Problem> {
        let invalid = |member, reason| members::invalid(&at.member(member), reason);
        let days = self.days_of_week.as_deref().map_or(Some(EVERY_DAY), day_mask);
        let days = days
            .ok_or_else(|| invalid("daysOfWeek", "must list days from 1 (Monday) to 7 (Sunday)"))?;

        let parse = |member, text: Option<String>| {
            let malformed = || invalid(member, "must be like 20:15:00 or 20:15:00-08:00");
            text.map(|text| TimeOfDay::parse(&text).ok_or_else(malformed)).transpose()
        };
        let start = parse("timeOfDayStart", self.time_of_day_start)?;
        let end = parse("timeOfDayEnd", self.time_of_day_end)?;

        // A time that is left out is midnight in the other time's zone.
        let day = DAY.cast_signed();
        let offset = start.or(end).map_or(0, |time| time.offset);
        let start = start.unwrap_or(TimeOfDay { seconds: 0, offset }).utc_seconds();
        let end = end.unwrap_or(TimeOfDay { seconds: day, offset }).utc_seconds();
        Ok(Schedule {
            days: Schedule::shifted_days(days, start.div_euclid(day)),
            start: start.rem_euclid(day).cast_unsigned(),
            end: (end - 1).rem_euclid(day).cast_unsigned() + 1,
        })
    }
}

/// A ScheduledCommunicationTime in UTC, without the members that restrict nothing.
pub(super) fn body(schedule: Schedule) -> Value {
    let time = |seconds: u32| {
        format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
    };
    let days = (schedule.days != EVERY_DAY).then(|| schedule.day_numbers().collect::<Vec<_>>());
    let is_all_day = schedule.start == 0 && schedule.end == DAY;
    without_nulls(json!({
        "daysOfWeek": days,
        "timeOfDayStart": (!is_all_day).then(|| time(schedule.start)),
        "timeOfDayEnd": (schedule.end != DAY).then(|| time(schedule.end)),
    }))
}
