use super::bench::*;
use crate::format::Format;
use crate::id::RequestId;
use crate::nidd::mobile_originated::{self, Reception};
use crate::notification::{AttemptError, AttemptErrorKind, NotificationName, Outcome, Reason};
use crate::transaction::Subject;

const DAY: u64 = 86_400;

fn with_two_uplinks() -> Bench {
    let mut bench = Bench::attached();
    bench.uplink("a").unwrap();
    bench.uplink("b").unwrap();
    bench
}

fn wait_for_attempt(bench: &mut Bench) {
    while bench.attempts.is_empty() {
        bench.wait(seconds(1));
    }
}

fn asks_to_wait(length: u64) -> Outcome {
    let error = AttemptError::new(AttemptErrorKind::Unacknowledged, "busy");
    Outcome::Failed(AttemptError { retry_after: Some(seconds(length)), ..error })
}

#[test]
fn a_notification_is_abandoned_when_it_is_old_or_thrice_rejected_or_has_failed_often_enough() {
    for (kind, age, set_aside_after, tries, reason) in [
        (AttemptErrorKind::Unsent, DAY, None, 1, Reason::TooOld),
        (AttemptErrorKind::Rejected, 0, None, 3, Reason::Rejected),
        (AttemptErrorKind::Unacknowledged, 0, Some(5), 5, Reason::SetAside),
    ] {
        let mut bench = Bench::attached();
        let queued_at = bench.now;
        bench.now = queued_at + seconds(age);
        bench.leeway.set_aside_after = set_aside_after;
        bench.uplink("a").unwrap();
        bench.uplink("b").unwrap();
        for _ in 0..tries {
            wait_for_attempt(&mut bench);
            assert_eq!(bench.attempted(queued_at, failure(kind)).id.sequence, 1);
        }
        assert_eq!(bench.attempts[0].id.sequence, 2);
        let [abandoned] = &bench.abandoned[..] else { panic!("{:?}", bench.abandoned) };
        assert_eq!(abandoned.reason, reason);
        assert_eq!(abandoned.failures.as_ref().unwrap().attempts, tries);
    }
}

#[test]
fn what_cannot_be_the_notifications_fault_does_not_set_it_aside() {
    for outcome in [failure(AttemptErrorKind::Unsent), asks_to_wait(1)] {
        let mut bench = with_two_uplinks();
        bench.leeway.set_aside_after = Some(1);
        bench.attempted(bench.now, outcome);
        assert_eq!(bench.abandoned, []);
    }
}

#[test]
fn without_room_it_stays_in_its_queue_for_as_long_as_it_would_have_been_kept() {
    let mut bench = with_two_uplinks();
    let queued_at = bench.now;
    bench.leeway.is_full = true;
    for (age, next) in [(DAY, 1), (31 * DAY - 100, 1), (31 * DAY, 2)] {
        bench.now = queued_at + seconds(age);
        bench.attempted(queued_at, failure(AttemptErrorKind::Unacknowledged));
        wait_for_attempt(&mut bench);
        assert_eq!(bench.attempts[0].id.sequence, next);
    }
    assert_eq!(bench.abandoned, []);
}

#[test]
fn a_pause_that_is_asked_for_is_kept_up_to_a_day_and_outlasts_the_notification() {
    for (asked, age, pause) in [(0, 0, 1), (600, 0, 600), (u64::MAX, 0, DAY), (600, DAY, 600)] {
        let mut bench = Bench::attached();
        let queued_at = bench.now;
        bench.now = queued_at + seconds(age);
        bench.uplink("a").unwrap();
        bench.uplink("b").unwrap();
        bench.attempted(queued_at, asks_to_wait(asked));
        bench.uplink("c").unwrap();
        bench.wait(seconds(pause - 1));
        assert_eq!(bench.attempts.len(), 0, "{asked} at the age of {age}");
        bench.wait(seconds(1));
        assert_eq!(bench.attempts.len(), 1);
    }
}

/// An uplink that the partner has rejected once, and its request.
fn rejected(format: Format, partners: &[&str]) -> (Bench, RequestId) {
    let mut bench = Bench::attached();
    bench.format = format;
    partners.iter().for_each(|partner| bench.configure(partner, |_| {}).unwrap());
    let request = RequestId::new(bench.happen(|_, tx| tx.request.bits()) + 1);
    bench.uplink("a").unwrap();
    while !bench.attempts.is_empty() {
        bench.attempted(bench.now, failure(AttemptErrorKind::Rejected));
    }
    (bench, request)
}

fn withdraw(bench: &mut Bench, request: RequestId) -> bool {
    let reception = bench.happen(|device, tx| {
        tx.request = request;
        mobile_originated::withdraw(device, tx, None)
    });
    matches!(reception, Reception::Refused(_))
}

#[test]
fn an_uplink_is_either_withdrawn_or_billed() {
    let (mut bench, request) = rejected(Format::Two, &[]);
    assert_eq!(bench.device.format(), Format::Two);
    assert!(!withdraw(&mut bench, RequestId::new(0)), "it is another request's");
    assert!(withdraw(&mut bench, request));
    bench.wait(seconds(DAY));
    assert!(bench.records.is_empty() && bench.attempts.is_empty());

    let too_late: [fn(&mut Bench); 3] = [
        |bench| bench.wait(seconds(1)),
        |bench| drop(bench.happen(mobile_originated::repeated)),
        |bench| bench.happen(|device, _| device.configurations[0].outbox.resume()),
    ];
    for confirm in too_late {
        let (mut bench, request) = rejected(Format::Two, &[]);
        confirm(&mut bench);
        assert!(!withdraw(&mut bench, request));
        assert_eq!(bench.records.len(), 1);
    }
}

#[test]
fn an_uplink_is_billed_when_the_node_stops_waiting() {
    let mut bench = Bench::attached();
    bench.format = Format::Two;
    bench.uplink("a").unwrap();
    assert_eq!(bench.records.len(), 0);
    bench.wait(bench.settings.uplink_wait);
    assert_eq!(bench.records.len(), 1);
    bench.attempted(bench.now, Outcome::Acknowledged);
    assert_eq!(bench.records.len(), 1);
}

#[test]
fn an_uplink_is_not_withdrawn_beside_an_older_host_or_another_partner() {
    for (format, partners) in [(Format::One, &[][..]), (Format::Two, &["globex"])] {
        let (mut bench, request) = rejected(format, partners);
        assert!(!withdraw(&mut bench, request));
        assert_eq!(bench.records.len(), 1 + partners.len());
        assert_eq!(bench.device.format(), Format::One);
    }
}

#[test]
fn a_name_is_read_as_it_is_written() {
    let resource = "0".repeat(32);
    for rest in ["1-1b8d", "12-0-1b8d"] {
        let text = format!("{resource}-{rest}");
        assert_eq!(text.parse::<NotificationName>().unwrap().to_string(), text);
    }
    for rest in ["", "1", "x-1", "1-2-3-4", "1--4", "1-4294967296-4"] {
        assert!(format!("{resource}-{rest}").parse::<NotificationName>().is_err(), "{rest}");
    }
}
