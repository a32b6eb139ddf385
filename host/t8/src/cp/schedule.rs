//! ScheduledCommunicationTime (clause 5.10.2.2.4), which may be in any time zone, and the core's
//! schedule, which is in UTC.

use scef_core::cp::{DAY, Schedule};
use scef_core::pointer::Pointer;
use scef_web::Problem;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::common::members;
use crate::common::wire::object;

const EVERY_DAY: u8 = 0x7f;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct ScheduledCommunicationTime {
    days_of_week: Option<Vec<u8>>,
    time_of_day_start: Option<String>,
    time_of_day_end: Option<String>,
}

/// `20:15:00`, with any fraction and offset. Gives seconds after local midnight, and the offset.
fn time_of_day(text: &str) -> Option<(i32, i32)> {
    let clock = |text: &str| {
        let fields: Vec<u8> = text
            .split(':')
            .map(|field| field.parse().ok().filter(|_| field.len() == 2))
            .collect::<Option<_>>()?;
        let ((&[hours, minutes, seconds], _) | (&[hours, minutes], seconds)) =
            (fields.as_slice(), 0)
        else {
            return None;
        };
        let total = i32::from(hours) * 3600 + i32::from(minutes) * 60 + i32::from(seconds);
        (minutes < 60 && seconds <= 60 && total <= DAY.cast_signed()).then_some(total)
    };
    let (time, offset) = match (text.split_once('+'), text.split_once('-')) {
        (Some((time, offset)), _) => (time, clock(offset)?),
        (_, Some((time, offset))) => (time, -clock(offset)?),
        _ => (text.trim_end_matches(['Z', 'z']), 0),
    };
    let (time, fraction) = time.split_once('.').unwrap_or((time, ""));
    fraction.bytes().all(|digit| digit.is_ascii_digit()).then_some((clock(time)?, offset))
}

impl ScheduledCommunicationTime {
    /// `at` is where it lies in the request. An end that is not after the start is on the next day.
    pub(super) fn into_schedule(self, at: &Pointer) -> Result<Schedule, Problem> {
        let invalid = |member, reason| members::invalid(&at.member(member), reason);
        let days = self.days_of_week.map_or(Some(EVERY_DAY), |days| {
            days.iter()
                .try_fold(0, |mask, day| (1..=7).contains(day).then(|| mask | 1 << (day - 1)))
                .filter(|mask| *mask != 0)
        });
        let days = days
            .ok_or_else(|| invalid("daysOfWeek", "must list days from 1 (Monday) to 7 (Sunday)"))?;
        let read = |member, text: Option<String>| {
            text.map(|text| {
                time_of_day(&text)
                    .ok_or_else(|| invalid(member, "must be like 20:15:00 or 20:15:00-08:00"))
            })
            .transpose()
        };
        let (start, end) = (
            read("timeOfDayStart", self.time_of_day_start)?,
            read("timeOfDayEnd", self.time_of_day_end)?,
        );
        // A time that is left out is a midnight in the other one's zone.
        let (day, zone) = (DAY.cast_signed(), start.or(end).map_or(0, |(_, offset)| offset));
        let [start, end] = [start.unwrap_or((0, zone)), end.unwrap_or((day, zone))]
            .map(|(time, offset)| time - offset);
        Ok(Schedule {
            days: Schedule::shifted_days(days, start.div_euclid(day)),
            start: start.rem_euclid(day).cast_unsigned(),
            end: (end - 1).rem_euclid(day).cast_unsigned() + 1,
        })
    }
}

pub(super) fn render(schedule: Schedule) -> Value {
    let time = |seconds: u32| {
        format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
    };
    let body = json!({
        "daysOfWeek": (schedule.days != EVERY_DAY).then(|| schedule.day_numbers().collect::<Vec<_>>()),
        "timeOfDayStart": (schedule.start != 0 || schedule.end != DAY).then(|| time(schedule.start)),
        "timeOfDayEnd": (schedule.end != DAY).then(|| time(schedule.end)),
    });
    object(body, None)
}
