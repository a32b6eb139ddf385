//! Tiers, periods, thresholds and top-ups, on accounts in memory.

use std::collections::BTreeMap;
use std::time::Duration;

use super::bench::{acme, seconds};
use super::meter::{bill, quota};
use crate::meter::*;
use crate::time::Timestamp;

const HOUR: Duration = Duration::from_hours(1);
const DAY: Duration = Duration::from_hours(24);

struct Accounts {
    tariff: Tariff,
    usage: BTreeMap<Account, Usage>,
    now: Timestamp,
    /// The percentage of each alert so far.
    alerts: Vec<u8>,
}

impl Accounts {
    fn new(limits: impl Into<Vec<Meter>>) -> Self {
        let now = "2030-01-15T12:00:00Z".parse().unwrap();
        Self { tariff: limits.into().into(), usage: BTreeMap::new(), now, alerts: Vec::new() }
    }

    fn send(&mut self, size: u32) -> Result<Bill, Box<Exceeded>> {
        let known = |account: &Account| Some(self.usage.get(account).cloned().unwrap_or_default());
        let bill = bill(&self.tariff, size, self.now, known)?;
        for charge in &bill.charges {
            let alerts = self.usage_of(&charge.entry.account).charge(charge).unwrap();
            self.alerts.extend(alerts.iter().map(|alert| alert.percent));
        }
        Ok(bill)
    }

    fn refund(&mut self, bill: &Bill) {
        bill.entries().iter().for_each(|entry| self.usage_of(&entry.account).refund(entry));
    }

    /// Adjusts the first tier of the first limit.
    fn adjust(&mut self, change: Change) {
        let meter = &self.tariff.limits[0];
        let account = Account::of(meter, &acme(), &"00101123".parse().unwrap());
        let adjustment =
            Adjustment { account, change, at: self.now, until: meter.span.end_from(self.now) };
        self.usage_of(&adjustment.account).adjust(&adjustment);
    }

    fn usage_of(&mut self, account: &Account) -> &mut Usage {
        self.usage.entry(account.clone()).or_default()
    }

    fn go_to(&mut self, time: &str) {
        self.now = time.parse().unwrap();
    }

    fn wait(&mut self, length: Duration) {
        self.now = self.now + length;
    }
}

fn monthly(limit: u64) -> Meter {
    monthly_in(limit, "UTC")
}

fn monthly_in(limit: u64, zone: &str) -> Meter {
    let span = Span::Calendar(Calendar::new(Interval::Month, zone, 1).unwrap());
    Meter { name: Some("bundle".into()), span, ..quota(limit, DAY) }
}

fn with_overage(bundle: Meter) -> Meter {
    let rate = Meter::sliding("overage", Scope::Device, Unit::Messages, 1, HOUR, Kind::Rate);
    Meter { then: Some(Box::new(Meter { tag: Some("overage".into()), ..rate })), ..bundle }
}

#[test]
fn a_bundle_is_whole_again_at_the_end_of_its_period_and_says_so() {
    let mut accounts = Accounts::new([monthly_in(10, "Europe/Berlin")]);
    accounts.send(8).unwrap();
    let refusal = accounts.send(3).unwrap_err();
    assert_eq!(refusal.fits_at.unwrap().to_string(), "2030-01-31T23:00:00Z");
    assert_eq!(
        refusal.to_string(),
        "the device's quota \"bundle\" of 10 bytes a month has 2 left, and this packet needs 3"
    );

    accounts.go_to("2030-01-31T22:59:59.999Z");
    accounts.send(3).unwrap_err();
    accounts.go_to("2030-01-31T23:00:00Z");
    accounts.send(10).unwrap();
}

#[test]
fn a_charge_that_is_committed_late_counts_in_its_own_period() {
    let mut accounts = Accounts::new([monthly(10)]);
    accounts.send(8).unwrap();
    accounts.go_to("2030-02-01T00:00:00Z");
    accounts.send(9).unwrap();

    accounts.go_to("2030-01-31T23:59:59.999Z");
    accounts.send(3).unwrap_err();
    accounts.send(2).unwrap();
}

#[test]
fn a_new_time_zone_refills_nothing() {
    let mut accounts = Accounts::new([monthly(10)]);
    accounts.send(8).unwrap();
    accounts.tariff = vec![monthly_in(10, "Asia/Tokyo")].into();
    accounts.send(2).unwrap();
    accounts.send(1).unwrap_err();
}

#[test]
fn a_packet_takes_the_first_tier_with_room_for_all_of_it() {
    let mut accounts = Accounts::new([with_overage(monthly(10))]);
    assert!(accounts.send(8).unwrap().tags.is_empty());
    assert_eq!(accounts.send(3).unwrap().tags, ["overage"]);
    assert!(accounts.send(2).unwrap().tags.is_empty());

    let refusal = accounts.send(1).unwrap_err();
    assert_eq!(refusal.charge.kind, Kind::Rate);
    assert_eq!(refusal.fits_at, Some(accounts.now + HOUR));
}

#[test]
fn a_refusal_ends_when_any_tier_has_room() {
    let mut accounts = Accounts::new([with_overage(monthly(10))]);
    accounts.go_to("2030-01-31T23:50:00Z");
    accounts.send(10).unwrap();
    accounts.send(1).unwrap();
    assert_eq!(accounts.send(1).unwrap_err().fits_at, Some(accounts.now + seconds(600)));
}

#[test]
fn a_packet_that_one_limit_refuses_is_charged_to_no_other() {
    let mut accounts = Accounts::new([with_overage(monthly(10)), quota(5, DAY)]);
    assert_eq!(accounts.send(6).unwrap_err().fits_at, None);
    assert!(accounts.usage.is_empty());
}

#[test]
fn partners_share_a_pools_account_and_no_other() {
    let account = |scope, partner: &str| {
        let meter = Meter { scope, ..monthly(1) };
        Account::shared(&meter, &partner.parse().unwrap()).unwrap()
    };
    let pool = |name: &str| Scope::Pool(name.into());
    assert_eq!(account(pool("a"), "acme"), account(pool("a"), "globex"));
    assert_ne!(account(pool("a"), "acme"), account(pool("b"), "acme"));
    assert_ne!(account(Scope::Partner, "acme"), account(Scope::Partner, "globex"));
}

#[test]
fn a_top_up_lasts_until_the_end_of_the_period() {
    let mut accounts = Accounts::new([monthly(10)]);
    accounts.adjust(Change::TopUp(5));
    accounts.send(15).unwrap();
    accounts.send(1).unwrap_err();
    assert_eq!(accounts.send(11).unwrap_err().fits_at, None);

    accounts.go_to("2030-02-01T00:00:00Z");
    accounts.send(11).unwrap_err();
    accounts.send(10).unwrap();
}

#[test]
fn no_top_up_is_lost_however_many_there_are() {
    let mut accounts = Accounts::new([quota(0, DAY)]);
    for _ in 0..200 {
        accounts.adjust(Change::TopUp(1));
        accounts.wait(seconds(1));
    }
    accounts.send(201).unwrap_err();
    accounts.send(200).unwrap();
}

#[test]
fn a_refund_from_before_a_reset_frees_nothing_that_was_used_after_it() {
    for meter in [monthly(10), quota(10, DAY)] {
        let mut accounts = Accounts::new([meter]);
        let earlier = accounts.send(10).unwrap();
        accounts.adjust(Change::Reset);
        accounts.wait(seconds(1));
        let later = accounts.send(10).unwrap();

        accounts.refund(&earlier);
        accounts.send(1).unwrap_err();
        accounts.refund(&later);
        accounts.send(10).unwrap();
    }
}

#[test]
fn each_threshold_alerts_once_in_a_period_even_if_a_refund_takes_usage_back_under_it() {
    let mut accounts = Accounts::new([Meter { warn_at: vec![50, 80, 100], ..monthly(10) }]);
    accounts.send(4).unwrap();
    assert_eq!(accounts.alerts, []);
    let crossing = accounts.send(4).unwrap();
    assert_eq!(accounts.alerts, [50, 80]);

    accounts.refund(&crossing);
    accounts.send(5).unwrap();
    accounts.send(1).unwrap();
    assert_eq!(accounts.alerts, [50, 80, 100]);

    accounts.go_to("2030-02-01T00:00:00Z");
    accounts.send(5).unwrap();
    assert_eq!(accounts.alerts, [50, 80, 100, 50]);
}

#[test]
fn a_threshold_is_crossed_again_after_refunds_have_taken_usage_far_below_it() {
    let mut accounts = Accounts::new([Meter { warn_at: vec![80], ..monthly(10) }]);
    let refunded = accounts.send(9).unwrap();
    accounts.refund(&refunded);
    accounts.send(9).unwrap();
    assert_eq!(accounts.alerts, [80, 80]);
}

#[test]
fn a_top_up_or_a_reset_lets_a_threshold_be_crossed_again() {
    let mut accounts = Accounts::new([Meter { warn_at: vec![80], ..monthly(10) }]);
    accounts.send(9).unwrap();
    // Usage is still over 80% of 11.
    accounts.adjust(Change::TopUp(1));
    accounts.send(1).unwrap();
    assert_eq!(accounts.alerts.len(), 1);

    accounts.adjust(Change::TopUp(9));
    accounts.send(5).unwrap();
    assert_eq!(accounts.alerts.len(), 1);
    accounts.send(1).unwrap();
    assert_eq!(accounts.alerts.len(), 2);

    accounts.adjust(Change::Reset);
    accounts.send(16).unwrap();
    assert_eq!(accounts.alerts.len(), 3);
}

#[test]
fn under_a_sliding_window_usage_that_stays_high_alerts_once_and_a_later_rise_alerts_again() {
    let mut accounts = Accounts::new([Meter { warn_at: vec![50], ..quota(10, HOUR * 10) }]);
    for _ in 0..50 {
        accounts.send(1).unwrap();
        accounts.wait(HOUR + seconds(600));
    }
    assert_eq!(accounts.alerts, [50]);

    accounts.wait(HOUR * 10);
    accounts.send(5).unwrap();
    assert_eq!(accounts.alerts, [50, 50]);
}

#[test]
fn a_threshold_that_is_added_above_the_line_alerts_at_the_next_packet() {
    let mut accounts = Accounts::new([monthly(10)]);
    accounts.send(8).unwrap();
    accounts.tariff.limits[0].warn_at = vec![50];
    accounts.send(1).unwrap();
    accounts.send(1).unwrap();
    assert_eq!(accounts.alerts, [50]);
}
