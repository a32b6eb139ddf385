//! Billing periods: days, weeks and months that begin at midnight in a time zone.

use std::fmt;

use jiff::ToSpan;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::identity::excerpt;
use crate::time::Timestamp;

/// The length of a calendar period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Interval {
    /// From one midnight to the next.
    Day,
    /// Seven such days.
    Week,
    /// From one billing day to the next.
    Month,
}

impl Interval {
    /// The interval as people write it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
        }
    }
}

/// One day, week or month of a [`Calendar`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Period {
    /// Its first instant.
    pub start: Timestamp,
    /// The first instant of the next period.
    pub end: Timestamp,
}

impl Period {
    /// Whether `time` is in the period.
    pub fn contains(self, time: Timestamp) -> bool {
        self.start <= time && time < self.end
    }
}

/// Divides time into periods.
#[derive(Clone, PartialEq, Eq)]
pub struct Calendar {
    interval: Interval,
    zone: TimeZone,
    billing_day: i8,
}

/// Why there is no such calendar.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidCalendar {
    /// The time zone database does not have this name.
    #[error("{0:?} is not a time zone, such as \"Europe/Berlin\" or \"UTC\"")]
    TimeZone(String),
    /// No period of this length has that day.
    #[error("the billing day is from 1 to 31 for a month, from 1 to 7 for a week, and 1 for a day")]
    BillingDay,
}

impl Calendar {
    /// `billing_day` is the day of the month on which periods begin, or of the week with Monday as 1.
    pub fn new(interval: Interval, zone: &str, billing_day: u8) -> Result<Self, InvalidCalendar> {
        let last_day = match interval {
            Interval::Day => 1,
            Interval::Week => 7,
            Interval::Month => 31,
        };
        if !(1..=last_day).contains(&billing_day) {
            return Err(InvalidCalendar::BillingDay);
        }
        let zone = find_zone(zone).ok_or_else(|| InvalidCalendar::TimeZone(excerpt(zone)))?;
        Ok(Self { interval, zone, billing_day: billing_day.cast_signed() })
    }

    /// The length of each period.
    pub fn interval(&self) -> Interval {
        self.interval
    }

    /// The time zone's name, as the database spells it.
    pub fn time_zone(&self) -> &str {
        self.zone.iana_name().unwrap_or("UTC")
    }

    /// The day on which each period begins.
    pub fn billing_day(&self) -> u8 {
        self.billing_day.cast_unsigned()
    }

    /// The period that `time` is in.
    pub fn period_at(&self, time: Timestamp) -> Period {
        // Dates run out only in the year 9999, whose last period then never ends.
        self.find_period(time).unwrap_or(Period { start: time, end: Timestamp::MAX })
    }

    fn find_period(&self, time: Timestamp) -> Result<Period, jiff::Error> {
        let today = self.zone.to_datetime(to_jiff(time)?).date();
        let first_day = self.first_day(today)?;
        let period = self.period_from(first_day)?;
        // Where the clocks go back across midnight, a date returns after the next one has begun.
        if time >= period.end { self.period_from(self.next(first_day)?) } else { Ok(period) }
    }

    fn period_from(&self, first_day: Date) -> Result<Period, jiff::Error> {
        Ok(Period { start: self.midnight(first_day)?, end: self.midnight(self.next(first_day)?)? })
    }

    /// The first day of the period that has `date`.
    fn first_day(&self, date: Date) -> Result<Date, jiff::Error> {
        match self.interval {
            Interval::Day => Ok(date),
            Interval::Week => {
                let weekday = date.weekday().to_monday_one_offset();
                date.checked_sub((weekday - self.billing_day).rem_euclid(7).days())
            }
            Interval::Month => match self.billing_date(date)? {
                this_month if this_month <= date => Ok(this_month),
                _ => self.billing_date(date.first_of_month().yesterday()?),
            },
        }
    }

    /// The first day of the period after the one that begins on `first_day`.
    fn next(&self, first_day: Date) -> Result<Date, jiff::Error> {
        match self.interval {
            Interval::Day => first_day.tomorrow(),
            Interval::Week => first_day.checked_add(7.days()),
            Interval::Month => self.billing_date(first_day.last_of_month().tomorrow()?),
        }
    }

    /// The billing day in the month of `date`, or the last day if the month is too short.
    fn billing_date(&self, date: Date) -> Result<Date, jiff::Error> {
        date.with().day(self.billing_day.min(date.days_in_month())).build()
    }

    /// The first instant of a date. If the clocks skip midnight, that is when they jump.
    fn midnight(&self, date: Date) -> Result<Timestamp, jiff::Error> {
        let millis = self.zone.to_timestamp(date.into())?.as_millisecond();
        Ok(Timestamp::from_millis(millis.try_into().unwrap_or(0)))
    }
}

impl fmt::Debug for Calendar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from day {} in {}", self.interval.name(), self.billing_day, self.time_zone())
    }
}

/// How many seconds the clocks of a time zone are ahead of UTC, if there is such a zone.
pub fn utc_offset(zone: &str, at: Timestamp) -> Option<i32> {
    Some(find_zone(zone)?.to_offset(to_jiff(at).ok()?).seconds())
}

/// The database is part of the program, so that all the hosts of a cluster agree.
fn find_zone(name: &str) -> Option<TimeZone> {
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown())
}

fn to_jiff(time: Timestamp) -> Result<jiff::Timestamp, jiff::Error> {
    jiff::Timestamp::from_millisecond(time.millis().cast_signed())
}
