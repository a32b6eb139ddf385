//! The HSS's grant: its renewal, and the updates that are about it or about something else.

use bytes::Bytes;

use super::bench::*;
use crate::network::{Answer, BearerId, Failure, Subscriber};
use crate::nidd::action::Action;
use crate::nidd::authorization;
use crate::nidd::configuration::{self, Patch};
use crate::nidd::messages::{
    AuthorizationUpdate, ConnectionAction, ConnectionAnswer, ConnectionRequest, Grant, Grantee,
    Validity,
};
use crate::nidd::renewal::{self, Renewal};
use crate::time::Timestamp;

const PAST: Timestamp = Timestamp::from_seconds(1);

fn subscriber(imsi: &str) -> Subscriber {
    Subscriber { imsi: imsi.parse().unwrap(), msisdn: None, external_id: None }
}

pub fn update(bench: &mut Bench, apn: Option<&str>, until: Timestamp) -> Answer<()> {
    let validities = vec![Validity { apn: apn.map(|apn| apn.parse().unwrap()), until }];
    let update =
        AuthorizationUpdate { subscriber: subscriber(bench.device.imsi.as_str()), validities };
    bench.happen(|device, tx| authorization::update(device, tx, &update))
}

fn stands(bench: &Bench) -> bool {
    bench.device.active(bench.now).next().is_some()
}

/// A configuration with no end, and a grant for `length` seconds.
fn granted_for(length: u64) -> Bench {
    let mut bench = Bench::configured();
    let until = bench.now + seconds(length);
    update(&mut bench, None, until).unwrap();
    bench
}

fn asked(bench: &mut Bench) -> Renewal {
    let Some(Action::Renew(renewal)) = bench.actions.pop_front() else { panic!("not asked") };
    renewal
}

fn grant(bench: &Bench, until: Option<Timestamp>) -> Grant {
    Grant { grantee: Grantee::Device(subscriber(bench.device.imsi.as_str())), until }
}

fn answer(bench: &mut Bench, answer: &Answer<Grant>) {
    let question = asked(bench);
    bench.happen(|device, tx| renewal::answered(device, tx, &question, answer));
}

#[test]
fn a_short_grant_is_renewed_halfway_for_as_long_as_the_configuration_lasts() {
    let mut bench = Bench::new();
    let end = bench.now + seconds(200);
    bench.configure("acme", |request| request.duration = Some(end)).unwrap();
    let first = bench.now + seconds(100);
    update(&mut bench, None, first).unwrap();
    for _ in 0..2 {
        bench.wait(seconds(49));
        assert!(bench.actions.is_empty());
        bench.wait(seconds(1));
        let longer = grant(&bench, Some(bench.now + seconds(100)));
        answer(&mut bench, &Ok(longer));
    }
    bench.wait(seconds(99));
    assert!(stands(&bench) && bench.actions.is_empty());
}

#[test]
fn a_renewal_that_fails_or_is_lost_is_made_again_in_time() {
    let mut bench = granted_for(800);
    bench.wait(seconds(400));
    answer(&mut bench, &Err(Failure::Rejected { code: 5012 }));
    bench.wait(seconds(200));
    asked(&mut bench);
    bench.wait(seconds(100));
    let endless = grant(&bench, None);
    answer(&mut bench, &Ok(endless));
    bench.wait(seconds(9000));
    assert!(stands(&bench) && bench.actions.is_empty());
}

#[test]
fn after_a_refusal_or_a_grant_to_somebody_else_the_old_grant_runs_its_course() {
    let other = Grant { grantee: Grantee::Device(subscriber("001019999999999")), until: None };
    for refusal in [Err(Failure::Unauthorized), Err(Failure::UserUnknown), Ok(other)] {
        let mut bench = granted_for(100);
        bench.wait(seconds(50));
        answer(&mut bench, &refusal);
        bench.wait(seconds(49));
        assert!(stands(&bench));
        bench.wait(seconds(1));
        assert!(!stands(&bench) && bench.actions.is_empty());
    }
}

#[test]
fn an_hss_that_only_repeats_the_end_is_asked_a_few_times() {
    let mut bench = granted_for(30 * 86_400);
    let same = grant(&bench, Some(bench.now + seconds(30 * 86_400)));
    let mut requests = 0;
    while let Some(next) = bench.device.configurations[0].renewal.and_then(|schedule| schedule.next)
    {
        bench.wait(next.since(bench.now));
        answer(&mut bench, &Ok(same.clone()));
        requests += 1;
    }
    assert_eq!(requests, 6);
}

#[test]
fn an_update_that_overtakes_a_renewal_is_the_later_word() {
    for left in [0, 10] {
        let mut bench = granted_for(100);
        bench.wait(seconds(50));
        let until = bench.now + seconds(left);
        update(&mut bench, None, until).unwrap();
        let endless = grant(&bench, None);
        answer(&mut bench, &Ok(endless));
        bench.wait(seconds(left));
        assert!(!stands(&bench));
    }
}

fn serving_any_apn() -> Bench {
    let mut bench = Bench::new();
    bench.settings.apn = None;
    bench.configure("acme", |_| {}).unwrap();
    bench
}

fn connect(bench: &mut Bench, apn: &str, bearer: u8) -> Answer<ConnectionAnswer> {
    let request = bench.request(ConnectionAction::Establish { apn: apn.parse().unwrap() });
    let bearer = BearerId(Bytes::from(vec![bearer]));
    bench.manage("mme", &ConnectionRequest { bearer, ..request })
}

fn released(bench: &mut Bench) -> Vec<u8> {
    let bearer = |action| match action {
        Action::ManageConnection { request, .. } if request.action == ConnectionAction::Release => {
            Some(request.bearer.0[0])
        }
        _ => None,
    };
    bench.actions.drain(..).filter_map(bearer).collect()
}

#[test]
fn with_no_apn_configured_only_the_one_that_the_device_uses_is_ours() {
    for is_detached in [false, true] {
        let mut bench = serving_any_apn();
        connect(&mut bench, "iot.example", 5).unwrap();
        if is_detached {
            bench.tell("mme", ConnectionAction::Release).unwrap();
        }
        assert_eq!(update(&mut bench, Some("other.example"), PAST), Ok(()));
        assert!(stands(&bench) && bench.events.is_empty() && bench.actions.is_empty());
        update(&mut bench, Some("IOT.example"), PAST).unwrap();
        assert!(!stands(&bench));
    }
}

#[test]
fn a_revocation_holds_for_a_connection_whose_apn_was_never_stored() {
    let mut bench = serving_any_apn();
    connect(&mut bench, "iot.example", 5).unwrap();
    bench.device.bearers[0].apn = None;
    bench.device.apns = Default::default();
    update(&mut bench, Some("iot.example"), PAST).unwrap();
    assert!(!stands(&bench));
}

#[test]
fn sending_back_the_end_of_a_grant_does_not_make_it_the_configurations() {
    let mut bench = granted_for(100);
    let id = bench.id;
    let echo = Patch { duration: Some(Some(bench.now + seconds(100))), ..Patch::default() };
    let authorized = bench.transact(|device, tx| {
        configuration::authorize_patch(device, tx, &acme(), id, echo.clone())
    });
    assert_eq!(authorized.unwrap().0.duration, None);
}

#[test]
fn an_update_that_names_no_apn_is_for_all() {
    let mut bench = serving_any_apn();
    update(&mut bench, None, PAST).unwrap();
    assert!(!stands(&bench));
}

#[test]
fn an_apn_that_was_revoked_before_the_device_connected_is_refused_until_it_is_granted_again() {
    let mut bench = serving_any_apn();
    update(&mut bench, Some("iot.example"), PAST).unwrap();
    assert!(stands(&bench));
    assert_eq!(connect(&mut bench, "iot.example", 5), Err(Failure::NoConfiguration));

    let until = bench.now + seconds(60);
    update(&mut bench, Some("iot.example"), until).unwrap();
    connect(&mut bench, "iot.example", 5).unwrap();
    assert_eq!(bench.device.configurations[0].expiry(), Some(until));
}

#[test]
fn of_two_apns_only_the_one_whose_grant_ends_is_released() {
    let mut bench = serving_any_apn();
    connect(&mut bench, "one.example", 5).unwrap();
    connect(&mut bench, "two.example", 6).unwrap();
    let until = bench.now + seconds(60);
    update(&mut bench, Some("one.example"), until).unwrap();
    bench.wait(seconds(60));
    assert_eq!(released(&mut bench), [5]);
    assert_eq!(bench.uplink("a"), Err(Failure::NoConfiguration));
    assert!(stands(&bench));
}

#[test]
fn a_connection_to_an_apn_that_is_no_longer_served_is_released() {
    let mut bench = Bench::attached();
    bench.settings.apn = "other.example".parse().ok();
    bench.happen(|_, _| ());
    assert_eq!(released(&mut bench), [5]);
}
