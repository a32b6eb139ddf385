use super::bench::*;
use super::meter::quota;
use crate::network::Failure;
use crate::nidd::messages::MoData;
use crate::nidd::mobile_originated::Reception;
use crate::notification::{AttemptErrorKind, Outcome};
use crate::refusal::{Fault, Refusal};

#[test]
fn the_checks_come_in_the_order_of_ts_29_128() {
    assert_eq!(Bench::new().uplink("a"), Err(Failure::UserUnknown));
    assert_eq!(Bench::configured().uplink("a"), Err(Failure::InvalidBearer));
}

#[test]
fn no_refusal_of_the_operators_detaches_the_device() {
    let causes: [fn(&mut Bench); 4] = [
        |bench| bench.policy.denial = Some(Refusal::Denied { reason: "barred".into() }),
        |bench| bench.policy.denial = Some(Refusal::PolicyFault(Fault::Trap)),
        |bench| bench.policy.meters = vec![quota(0, seconds(1))],
        |bench| bench.settings.retries.max_queued = 0,
    ];
    for cause in causes {
        let mut bench = Bench::attached();
        cause(&mut bench);
        assert!(bench.uplink("a").unwrap().into_answer().unwrap_err().is_transient());
        assert!(bench.events.is_empty());
    }
}

#[test]
fn even_a_refused_uplink_shows_that_the_device_is_awake() {
    let mut bench = Bench::attached();
    let packet = bench.submit("a");
    bench.answer(ASLEEP);
    bench.policy.meters = vec![quota(1, seconds(1))];
    assert!(matches!(bench.uplink("bb"), Ok(Reception::Refused(Refusal::Exceeded(_)))));
    assert_eq!(bench.answer(DELIVERED), packet);
}

#[test]
fn a_counter_that_comes_alone_shows_that_the_device_is_awake() {
    let mut bench = Bench::attached();
    let packet = bench.submit("a");
    bench.answer(ASLEEP);
    let uplink = MoData::new(bench.device.imsi.clone(), BEARER, "".into());
    bench.receive(&MoData { data: None, exception_count: Some(1), ..uplink }).unwrap();
    assert_eq!(bench.answer(DELIVERED), packet);
}

#[test]
fn each_partner_gets_an_uplink_once_on_its_newest_configuration() {
    let mut bench = Bench::attached();
    let newest = ["acme", "globex"]
        .map(|partner| bench.configure(partner, |_| {}).map(|()| bench.id).unwrap());
    bench.uplink("a").unwrap();
    assert_eq!(
        bench.attempts.iter().map(|attempt| attempt.id.resource).collect::<Vec<_>>(),
        newest
    );
}

#[test]
fn retries_back_off_to_a_ceiling_and_later_uplinks_wait_their_turn() {
    let mut bench = Bench::attached();
    let queued_at = bench.now;
    assert_eq!(bench.uplink("a"), Ok(Reception::Forwarded));
    for pause in [1, 2, 4, 8, 16, 32, 60, 60] {
        assert_eq!(
            bench.attempted(queued_at, failure(AttemptErrorKind::Unacknowledged)).id.sequence,
            1
        );
        assert_eq!(bench.uplink("b"), Ok(Reception::Stored));
        bench.wait(seconds(pause - 1));
        assert!(bench.attempts.is_empty());
        bench.wait(seconds(1));
    }
    let sequences = [(); 3].map(|()| bench.attempted(queued_at, Outcome::Acknowledged).id.sequence);
    assert_eq!(sequences, [1, 2, 3]);
}

#[test]
fn an_attempt_whose_worker_died_is_made_again_under_the_same_id() {
    let mut bench = Bench::attached();
    bench.uplink("a").unwrap();
    bench.wait(seconds(8));
    assert_eq!(bench.attempts.len(), 2);
    assert_eq!(bench.attempts[0].id, bench.attempts[1].id);
}
