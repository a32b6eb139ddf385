use super::authorization::update;
use super::bench::*;
use super::meter::quota;
use crate::network::{DeliveryStatus, Failure};
use crate::nidd::event::{ConfigurationStatus, Event};
use crate::notification::Outcome;
use crate::refusal::Refusal;
use crate::time::Timestamp;
use crate::transaction::Subject;

fn announced(bench: &Bench) -> Vec<ConfigurationStatus> {
    let status = |event: &Event| match event {
        Event::Configuration { status, .. } => Some(*status),
        _ => None,
    };
    bench.events.iter().filter_map(status).collect()
}

#[test]
fn a_grant_that_the_hss_shortens_lapses_as_not_authorized() {
    let mut bench = Bench::configured();
    let until = bench.now + seconds(60);
    update(&mut bench, None, until).unwrap();
    update(&mut bench, None, until).unwrap();
    bench.wait(seconds(60));
    assert_eq!(
        announced(&bench),
        [ConfigurationStatus::Active, ConfigurationStatus::NotAuthorized]
    );
}

#[test]
fn a_revocation_for_another_apn_changes_nothing() {
    let mut bench = Bench::configured();
    update(&mut bench, Some("other.example"), Timestamp::default()).unwrap();
    assert_eq!(bench.device.active(bench.now).count(), 1);
    assert_eq!(update(&mut Bench::new(), None, Timestamp::default()), Err(Failure::UserUnknown));
}

#[test]
fn a_carried_downlink_over_quota_fails_by_notification_and_the_configuration_stands() {
    let mut bench = Bench::new();
    bench.policy.meters = vec![quota(2, seconds(60))];
    bench.configure("acme", |request| request.downlink = Some(downlink("abc"))).unwrap();
    assert!(matches!(bench.events[..], [Event::Delivery { status: DeliveryStatus::Failure, .. }]));
    assert_eq!((bench.device.active(bench.now).count(), bench.used()), (1, 0));
}

#[test]
fn one_partner_cannot_use_up_the_room_for_anothers_configurations() {
    let mut bench = Bench::configured();
    bench.settings.max_configurations = 1;
    assert!(matches!(bench.configure("acme", |_| {}), Err(Refusal::Full { .. })));
    assert_eq!(bench.configure("globex", |_| {}), Ok(()));
}

#[test]
fn a_device_is_forgotten_a_day_after_its_last_notification_has_gone() {
    let mut bench = Bench::configured();
    let packet = bench.submit("a");
    bench.delete();
    assert_eq!(bench.statuses(packet), [DeliveryStatus::Failure]);
    bench.attempted(bench.now, Outcome::Acknowledged);

    bench.wait(seconds(86_399));
    assert_eq!(bench.attach("mme"), Err(Failure::NoConfiguration));
    bench.wait(seconds(1));
    assert!(bench.device.is_vacant() && bench.payloads.is_empty());
}

#[test]
fn a_revocation_that_overtakes_its_grant_still_counts() {
    let mut bench = Bench::new();
    assert_eq!(update(&mut bench, None, Timestamp::default()), Err(Failure::UserUnknown));
    assert_eq!(bench.configure("acme", |_| {}), Err(Refusal::Hss(Failure::Unauthorized)));
    bench.wait(seconds(1));
    assert_eq!(bench.configure("acme", |_| {}), Ok(()));
}

#[test]
fn ended_configurations_with_a_backlog_do_not_use_up_the_room_for_live_ones() {
    let mut bench = Bench::configured();
    bench.settings.max_configurations = 1;
    bench.submit("a");
    bench.delete();
    assert_eq!(bench.configure("acme", |_| {}), Ok(()));
}
