//! The days that totals are asked for, as people write them.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use scef_core::meter::Period;
use scef_core::time::Timestamp;

use super::{KEPT_FOR, KEPT_FOR_DAYS};

/// Whole days in a time zone. Each date is a day, such as `2030-01-31`, or a month, such as `2030-01`.
///
/// With no dates, it is the present month.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dates<'a> {
    /// One day or month.
    pub period: Option<&'a str>,
    /// The first day or month of a range.
    pub from: Option<&'a str>,
    /// The last day or month of the range. The default is today.
    pub to: Option<&'a str>,
    /// A name from the IANA database. The default is UTC.
    pub time_zone: Option<&'a str>,
}

/// What is wrong with some [`Dates`].
#[derive(Debug, PartialEq, Eq)]
pub struct InvalidDates {
    /// The field that is to blame.
    pub field: &'static str,
    /// What is wrong with it.
    pub reason: String,
}

fn invalid(field: &'static str, reason: impl Into<String>) -> InvalidDates {
    InvalidDates { field, reason: reason.into() }
}

/// A run of days, with both of its ends.
struct Days {
    first: Date,
    last: Date,
}

impl Days {
    fn month_of(date: Date) -> Self {
        Self { first: date.first_of_month(), last: date.last_of_month() }
    }

    fn parse(field: &'static str, text: &str) -> Result<Self, InvalidDates> {
        // The parser would also take a time, and ignore it.
        let parsed = match text.len() {
            7 => format!("{text}-01").parse().ok().map(Self::month_of),
            10 => text.parse().ok().map(|day| Self { first: day, last: day }),
            _ => None,
        };
        parsed.ok_or_else(|| {
            invalid(field, "must be a day, such as 2030-01-31, or a month, such as 2030-01")
        })
    }
}

impl Dates<'_> {
    /// The instants at which the days begin and end. It refuses days whose totals may be gone, since
    /// their sum would be too low.
    pub fn resolve(self, now: Timestamp) -> Result<Period, InvalidDates> {
        let zone = TimeZone::get(self.time_zone.unwrap_or("UTC")).ok();
        let zone = zone.filter(|zone| !zone.is_unknown()).ok_or_else(|| {
            invalid("time_zone", "must be a time zone, such as \"Europe/Berlin\" or \"UTC\"")
        })?;
        let days = self.days(date_at(&zone, now))?;

        // The calendar runs out in the year 9999.
        let start = midnight(&zone, days.first).unwrap_or(Timestamp::MAX);
        let end = days.last.tomorrow().ok().and_then(|next| midnight(&zone, next));
        if start + KEPT_FOR < now {
            let field = if self.period.is_some() { "period" } else { "from" };
            return Err(invalid(
                field,
                format!("is too long ago; totals by tag are kept for {KEPT_FOR_DAYS} days"),
            ));
        }
        Ok(Period { start, end: end.unwrap_or(Timestamp::MAX) })
    }

    fn days(self, today: Date) -> Result<Days, InvalidDates> {
        match (self.period, self.from, self.to) {
            (None, None, None) => Ok(Days::month_of(today)),
            (Some(period), None, None) => Days::parse("period", period),
            (Some(_), _, _) => Err(invalid("period", "goes with neither `from` nor `to`")),
            (None, None, Some(_)) => Err(invalid("to", "goes with `from`")),
            (None, Some(from), None) => {
                let first = Days::parse("from", from)?.first;
                Ok(Days { first, last: today.max(first) })
            }
            (None, Some(from), Some(to)) => {
                let first = Days::parse("from", from)?.first;
                let last = Days::parse("to", to)?.last;
                if last < first {
                    return Err(invalid("to", "is before `from`"));
                }
                Ok(Days { first, last })
            }
        }
    }
}

fn date_at(zone: &TimeZone, time: Timestamp) -> Date {
    let time = jiff::Timestamp::from_millisecond(time.millis().cast_signed());
    zone.to_datetime(time.unwrap_or(jiff::Timestamp::MAX)).date()
}

/// The first instant of a date, as for a limit's calendar.
fn midnight(zone: &TimeZone, date: Date) -> Option<Timestamp> {
    let millis = zone.to_timestamp(date.into()).ok()?.as_millisecond();
    Some(Timestamp::from_millis(millis.try_into().unwrap_or(0)))
}
