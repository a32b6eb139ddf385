use proptest::prelude::*;

use crate::meter::{Calendar, Interval, InvalidCalendar, utc_offset};
use crate::time::Timestamp;

fn period(interval: Interval, zone: &str, billing_day: u8, at: &str) -> [String; 2] {
    let period = Calendar::new(interval, zone, billing_day).unwrap().period_at(at.parse().unwrap());
    [period.start.to_string(), period.end.to_string()]
}

#[test]
fn a_day_has_23_or_25_hours_when_the_clocks_change() {
    assert_eq!(
        period(Interval::Day, "Europe/Berlin", 1, "2030-03-31T12:00:00Z"),
        ["2030-03-30T23:00:00Z", "2030-03-31T22:00:00Z"]
    );
    assert_eq!(
        period(Interval::Day, "Europe/Berlin", 1, "2030-10-27T22:59:59.999Z"),
        ["2030-10-26T22:00:00Z", "2030-10-27T23:00:00Z"]
    );
}

#[test]
fn a_day_with_no_midnight_begins_when_the_clocks_jump() {
    // São Paulo went from 00:00 to 01:00 on 4 November 2018.
    assert_eq!(
        period(Interval::Day, "America/Sao_Paulo", 1, "2018-11-04T03:00:00Z"),
        ["2018-11-04T03:00:00Z", "2018-11-05T02:00:00Z"]
    );
}

#[test]
fn a_short_month_bills_on_its_last_day_and_the_next_returns_to_the_billing_day() {
    let month = |at| period(Interval::Month, "UTC", 31, at);
    assert_eq!(month("2030-02-27T23:59:59Z"), ["2030-01-31T00:00:00Z", "2030-02-28T00:00:00Z"]);
    assert_eq!(month("2030-02-28T00:00:00Z"), ["2030-02-28T00:00:00Z", "2030-03-31T00:00:00Z"]);
    assert_eq!(month("2032-03-30T00:00:00Z"), ["2032-02-29T00:00:00Z", "2032-03-31T00:00:00Z"]);
}

#[test]
fn a_week_begins_on_its_billing_day_by_the_local_date() {
    // That is Monday morning in Auckland, and still Sunday in UTC.
    let week = |billing_day| {
        period(Interval::Week, "Pacific/Auckland", billing_day, "2030-01-06T20:00:00Z")
    };
    assert_eq!(week(1), ["2030-01-06T11:00:00Z", "2030-01-13T11:00:00Z"]);
    assert_eq!(week(7), ["2030-01-05T11:00:00Z", "2030-01-12T11:00:00Z"]);
}

#[test]
fn an_unknown_zone_or_an_impossible_day_makes_no_calendar() {
    for zone in ["Europe/Berln", "Etc/Unknown", "", "../../etc/passwd"] {
        assert!(matches!(Calendar::new(Interval::Day, zone, 1), Err(InvalidCalendar::TimeZone(_))));
        assert_eq!(utc_offset(zone, Timestamp::default()), None);
    }
    for (interval, day) in
        [(Interval::Day, 2), (Interval::Week, 8), (Interval::Month, 0), (Interval::Month, 32)]
    {
        assert_eq!(Calendar::new(interval, "UTC", day), Err(InvalidCalendar::BillingDay));
    }
}

#[test]
fn the_last_period_of_all_has_an_end() {
    let calendar = Calendar::new(Interval::Month, "Pacific/Kiritimati", 1).unwrap();
    assert_eq!(calendar.period_at(Timestamp::MAX).end, Timestamp::MAX);
}

/// These have changed their clocks at midnight, across it, by half an hour and by a whole day.
const AWKWARD_ZONES: [&str; 6] = [
    "America/Havana",
    "America/St_Johns",
    "America/Santiago",
    "Australia/Lord_Howe",
    "Pacific/Apia",
    "Europe/Berlin",
];

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn periods_follow_each_other_with_no_gap_or_overlap(
        zone in prop::sample::select(&AWKWARD_ZONES[..]),
        (interval, billing_day) in prop_oneof![
            Just((Interval::Day, 1)),
            (1..=7_u8).prop_map(|day| (Interval::Week, day)),
            (1..=31_u8).prop_map(|day| (Interval::Month, day)),
        ],
        start in 1_100_000_000..2_000_000_000_u64,
    ) {
        let calendar = Calendar::new(interval, zone, billing_day).unwrap();
        let mut period = calendar.period_at(Timestamp::from_seconds(start));
        prop_assert!(period.contains(Timestamp::from_seconds(start)));
        for _ in 0..100 {
            let half_an_hour_in = Timestamp::from_millis(period.start.millis() + 1_800_000);
            prop_assert_eq!(calendar.period_at(half_an_hour_in), period);
            prop_assert_eq!(calendar.period_at(Timestamp::from_millis(period.end.millis() - 1)), period);

            let next = calendar.period_at(period.end);
            prop_assert_eq!(next.start, period.end);
            period = next;
        }
    }
}
