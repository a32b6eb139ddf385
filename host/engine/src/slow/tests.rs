use std::time::{Duration, Instant};

use scef_core::identity::PartnerId;
use scef_core::time::Timestamp;

use super::account::{ALLOWANCE, Account};
use super::demand::Demand;
use super::places::Places;
use super::workers::{JobId, Schedule, Urgency};

const NOW: Timestamp = Timestamp::MAX;

fn partner(name: &str) -> PartnerId {
    name.parse().unwrap()
}

fn account() -> Account {
    let account = Account::default();
    assert!(!account.is_slow(NOW));
    account
}

fn add(schedule: &mut Schedule, name: &str) -> JobId {
    schedule.add(&partner(name), Urgency::InOrder, Box::new(|| {}))
}

fn next(schedule: &mut Schedule) -> Option<String> {
    schedule.begin_next().map(|(partner, _)| partner.to_string())
}

#[test]
fn many_moderately_slow_transactions_make_a_partner_slow_until_cheap_ones_make_up_for_them() {
    let account = account();
    (0..10_000).for_each(|_| account.charge(ALLOWANCE));
    assert!(!account.is_slow(NOW));
    (0..6).for_each(|_| account.charge(ALLOWANCE * 10));
    assert!(account.is_slow(NOW));
    (0..100).for_each(|_| account.charge(ALLOWANCE / 2));
    assert!(account.is_slow(NOW));
    (0..8).for_each(|_| account.charge(ALLOWANCE / 2));
    assert!(!account.is_slow(NOW));
    assert_eq!(account.total(), ALLOWANCE * 10_114);
}

#[test]
fn a_partner_that_is_slow_once_in_a_hundred_transactions_stays_slow() {
    let account = account();
    for transaction in 0..1000 {
        account.charge(if transaction % 100 == 0 { ALLOWANCE * 500 } else { ALLOWANCE / 5 });
        assert!(account.is_slow(NOW));
    }
}

#[test]
fn the_largest_debt_is_forgiven_in_time() {
    let account = Account::default();
    let start = Timestamp::from_seconds(1);
    assert!(!account.is_slow(start));
    account.charge(Duration::from_secs(3600));
    assert!(account.is_slow(start + Duration::from_secs(99)));
    assert!(!account.is_slow(start + Duration::from_secs(101)));
}

#[test]
fn slow_partners_share_the_places_and_a_newcomer_always_gets_one() {
    let places = Places::new(12);
    let take_all = |name| std::iter::from_fn(|| places.take(&partner(name))).collect::<Vec<_>>();
    let mut held = Vec::from(["a", "b", "c", "d"].map(take_all));
    assert_eq!(held.iter().map(Vec::len).collect::<Vec<_>>(), [6, 4, 2, 1]);
    held.clear();
    assert_eq!(take_all("d").len(), 6);
}

#[test]
fn a_partner_takes_no_more_threads_than_there_are_cores_and_the_next_starts_at_once() {
    let mut schedule = Schedule::new(2);
    (0..5).for_each(|_| _ = add(&mut schedule, "a"));
    assert_eq!(std::iter::from_fn(|| next(&mut schedule)).collect::<Vec<_>>(), ["a", "a"]);
    (0..5).for_each(|_| _ = add(&mut schedule, "b"));
    assert_eq!(std::iter::from_fn(|| next(&mut schedule)).collect::<Vec<_>>(), ["b"]);
}

#[test]
fn partners_get_equal_time_and_not_equal_turns() {
    let mut schedule = Schedule::new(1);
    for _ in 0..30 {
        add(&mut schedule, "heavy");
        add(&mut schedule, "light");
    }
    let mut heavy_turns = 0;
    for _ in 0..22 {
        let name = next(&mut schedule).unwrap();
        heavy_turns += usize::from(name == "heavy");
        let cost = Duration::from_millis(if name == "heavy" { 100 } else { 10 });
        schedule.finish(&partner(&name), cost);
    }
    assert_eq!(heavy_turns, 2);
}

#[test]
fn an_urgent_job_goes_first_and_only_a_waiting_job_can_be_withdrawn() {
    let mut schedule = Schedule::new(1);
    let ordinary = add(&mut schedule, "a");
    let urgent = schedule.add(&partner("a"), Urgency::First, Box::new(|| {}));
    next(&mut schedule).unwrap();
    assert!(!schedule.withdraw(&partner("a"), urgent));
    assert!(schedule.withdraw(&partner("a"), ordinary));
    schedule.finish(&partner("a"), Duration::ZERO);
    assert_eq!(next(&mut schedule), None);
}

#[test]
fn while_others_need_the_processor_slow_policies_keep_to_an_eighth_of_it() {
    let cost = Duration::from_millis(10);
    let mut schedule = Schedule::new(2);
    (0..5).for_each(|_| _ = add(&mut schedule, "a"));
    next(&mut schedule).unwrap();
    assert_eq!(schedule.rest_after(cost), Duration::ZERO);

    schedule.is_contended = true;
    assert_eq!(next(&mut schedule), None);
    assert_eq!(schedule.rest_after(cost), cost * 3);
    add(&mut schedule, "b");
    assert_eq!(next(&mut schedule).unwrap(), "b");
    assert_eq!(schedule.rest_after(cost), cost * 7);
    assert_eq!(schedule.rest_after(Duration::from_secs(5)), Duration::from_secs(1));
}

#[test]
fn demand_follows_the_recent_rate_of_transactions() {
    let start = Instant::now();
    let mut demand = Demand::new(2, start);
    let mut after =
        |millis, transactions| demand.is_high(transactions, start + Duration::from_millis(millis));
    assert!(!after(100, 40));
    assert!(after(200, 100));
    assert!(after(250, 100));
    assert!(!after(300, 100));
}
