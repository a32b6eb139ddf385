//! A device is held to what it has been told, and to nothing else.

use bytes::Bytes;

use super::bench::*;
use crate::network::{Answer, DeliveryStatus, Failure};
use crate::nidd::action::Action;
use crate::nidd::amendment::{self, Amendment};
use crate::nidd::buffer::{Downlink, Options};
use crate::nidd::configuration::{self, HssGrant, Patch};
use crate::nidd::messages::{ConnectionAction, ConnectionAnswer, ConnectionRequest, MoData};
use crate::nidd::mobile_originated::Reception;
use crate::nidd::pco::{Offer, RequestedOptions};
use crate::nidd::ports::{self, Reservation};
use crate::nidd::rds::Ports;
use crate::nidd::{connection, mobile_terminated};
use crate::policy::{Allowance, Period, Terms};
use crate::refusal::Refusal;

const EVERYTHING: RequestedOptions =
    RequestedOptions { mtu: true, apn_rate: true, exception_rate: true, rds: true };
const TAKEN: Answer<ConnectionAnswer> = Ok(ConnectionAnswer { charging_id: None, pco: None });

fn hourly(messages: u32) -> Allowance {
    Allowance { messages, per: Period::Hour }
}

fn rates(uplink: u32, exceptions: u32) -> Terms {
    let exception_rate = Some(hourly(exceptions));
    Terms { uplink_rate: Some(hourly(uplink)), exception_rate, ..Terms::default() }
}

fn connect(bench: &mut Bench, wishes: RequestedOptions) {
    let request =
        bench.request(ConnectionAction::Establish { apn: "iot.example".parse().unwrap() });
    bench.manage("mme", &ConnectionRequest { pco: wishes.encode(), ..request }).unwrap();
}

fn connected(terms: Terms, wishes: RequestedOptions) -> Bench {
    let mut bench = Bench::new();
    bench.policy.terms = terms;
    bench.configure("acme", |_| {}).unwrap();
    connect(&mut bench, wishes);
    bench
}

fn change(bench: &mut Bench, terms: Terms) {
    bench.policy.terms = terms;
    let id = bench.id;
    let patched = bench.transact(|device, tx| {
        let (patch, _) = configuration::authorize_patch(device, tx, &acme(), id, Patch::default())?;
        configuration::modify(device, tx, id, patch, HssGrant { until: None, asked_at: tx.now })
    });
    patched.unwrap();
}

/// Answers the SCEF's oldest open request, and gives the rate that was in it.
fn answer_update(bench: &mut Bench, answer: &Answer<ConnectionAnswer>) -> Option<Allowance> {
    let Some(Action::ManageConnection { request, lease, .. }) = bench.actions.pop_front() else {
        panic!("not sent")
    };
    bench.happen(|device, tx| connection::answered(device, tx, &request, lease, answer));
    Offer::decode(&request.pco.unwrap()).uplink_rate.flatten()
}

fn packet(bench: &Bench) -> MoData {
    MoData::new(bench.device.imsi.clone(), BEARER, "a".into())
}

fn counter(bench: &Bench, count: u32) -> MoData {
    MoData { data: None, exception_count: Some(count), ..packet(bench) }
}

/// How many of twenty such uplinks pass.
fn passing(bench: &mut Bench, uplink: &MoData) -> usize {
    (0..20).filter(|_| !matches!(bench.receive(uplink).unwrap(), Reception::Refused(_))).count()
}

fn plain_ones_passing(bench: &mut Bench) -> usize {
    let uplink = packet(bench);
    passing(bench, &uplink)
}

#[test]
fn without_a_mark_uplinks_are_policed_at_the_sum_of_both_allowances() {
    let mut bench = connected(rates(1, 5), EVERYTHING);
    bench.uplink("reading").unwrap();
    bench.receive(&counter(&bench, 1)).unwrap();
    assert_eq!(plain_ones_passing(&mut bench), 5);
}

#[test]
fn a_packet_that_is_marked_as_ordinary_leaves_the_allowance_for_exceptions_alone() {
    let mut bench = connected(rates(1, 5), EVERYTHING);
    for (mark, expected) in [(false, 1), (true, 5)] {
        let uplink = MoData { exception_mark: Some(mark), ..packet(&bench) };
        assert_eq!(passing(&mut bench, &uplink), expected);
    }
}

#[test]
fn a_device_that_cannot_be_told_a_rate_is_not_policed_until_it_asks_for_one() {
    let mut bench = connected(rates(1, 0), RequestedOptions::default());
    assert_eq!(plain_ones_passing(&mut bench), 20);

    let update = bench.request(ConnectionAction::Update { reachable: false });
    let update = ConnectionRequest { pco: EVERYTHING.encode(), ..update };
    let offer = Offer::decode(&bench.manage("mme", &update).unwrap().pco.unwrap());
    assert_eq!((offer.uplink_rate, offer.rds), (Some(Some(hourly(1))), false));
    assert_eq!(plain_ones_passing(&mut bench), 1);
}

#[test]
fn a_device_that_cannot_be_told_a_limit_on_exceptions_loses_none_that_its_node_counts() {
    let mut bench =
        connected(rates(1, 2), RequestedOptions { exception_rate: false, ..EVERYTHING });
    assert_eq!(plain_ones_passing(&mut bench), 3);
    bench.receive(&counter(&bench, 4)).unwrap();
    assert_eq!(plain_ones_passing(&mut bench), 4);
    let alarm = MoData { exception_count: Some(1), ..packet(&bench) };
    assert_eq!(passing(&mut bench, &alarm), 20);
}

#[test]
fn a_lower_rate_counts_only_once_the_device_has_heard_it_and_it_is_told_at_its_next_uplink() {
    for failure in [
        Failure::Asleep { retry_at: None, kept: false },
        Failure::Unreachable,
        Failure::OperationNotAllowed,
        Failure::Rejected { code: 5012 },
    ] {
        let mut bench = connected(rates(10, 0), EVERYTHING);
        change(&mut bench, rates(2, 0));
        answer_update(&mut bench, &Err(failure));
        bench.wait(seconds(600));
        assert!(bench.actions.is_empty());

        assert_eq!(plain_ones_passing(&mut bench), 10);
        assert_eq!(answer_update(&mut bench, &TAKEN), Some(hourly(2)));
        assert_eq!(plain_ones_passing(&mut bench), 2);
        assert!(bench.actions.is_empty());
    }
}

#[test]
fn an_unheard_rate_with_another_period_takes_nothing_from_the_one_that_was_told() {
    let daily = Allowance { messages: 15, per: Period::Day };
    let mut bench = connected(Terms { uplink_rate: Some(daily), ..rates(0, 0) }, EVERYTHING);
    change(&mut bench, rates(5, 0));
    answer_update(&mut bench, &Err(Failure::OperationNotAllowed));
    assert_eq!(plain_ones_passing(&mut bench), 15);
}

#[test]
fn missed_terms_go_in_the_answer_to_the_next_update_and_to_its_copy() {
    let mut bench = connected(rates(10, 0), EVERYTHING);
    change(&mut bench, rates(2, 0));
    bench.wait(seconds(3600));
    bench.actions.clear();

    let update = bench.request(ConnectionAction::Update { reachable: true });
    let answer = bench.manage("mme", &update).unwrap();
    assert_eq!(connection::repeated(&bench.device, &update), answer);
    assert_eq!(Offer::decode(&answer.pco.unwrap()).uplink_rate, Some(Some(hourly(2))));
    assert_eq!(plain_ones_passing(&mut bench), 2);
    assert_eq!((bench.manage("mme", &update), bench.actions.len()), (TAKEN, 0));
}

#[test]
fn a_delivered_downlink_is_a_contact_too() {
    let mut bench = connected(rates(10, 0), EVERYTHING);
    change(&mut bench, rates(2, 0));
    answer_update(&mut bench, &Err(Failure::Unreachable));
    bench.submit("a");
    bench.answer(DELIVERED);
    assert_eq!(answer_update(&mut bench, &TAKEN), Some(hourly(2)));
}

#[test]
fn a_higher_rate_counts_at_once_since_only_the_answer_may_have_been_lost() {
    let mut bench = connected(rates(2, 0), EVERYTHING);
    change(&mut bench, rates(10, 0));
    answer_update(&mut bench, &Err(Failure::Timeout));
    assert_eq!(plain_ones_passing(&mut bench), 10);
}

#[test]
fn the_answer_about_earlier_terms_does_not_count_for_later_ones() {
    let mut bench = connected(rates(10, 0), EVERYTHING);
    change(&mut bench, rates(5, 0));
    change(&mut bench, rates(1, 0));
    answer_update(&mut bench, &TAKEN);
    assert_eq!(plain_ones_passing(&mut bench), 5);
    assert_eq!(answer_update(&mut bench, &TAKEN), Some(hourly(1)));
    assert_eq!(plain_ones_passing(&mut bench), 1);
}

fn small() -> Terms {
    Terms { max_packet_size: 128, ..Terms::default() }
}

fn submit(bench: &mut Bench, partner: &str, size: usize, options: Options) -> Result<(), Refusal> {
    let id = bench.id;
    let downlink = Downlink { data: Bytes::from(vec![0; size]), options };
    bench.transact(|device, tx| {
        mobile_terminated::submit(device, tx, &partner.parse().unwrap(), id, downlink.clone())
    })
}

fn small_with_rds() -> Bench {
    let mut bench = Bench::new();
    bench.policy.terms = small();
    bench.configure("acme", |request| request.rds.reliable = Some(true)).unwrap();
    connect(&mut bench, EVERYTHING);
    bench
}

#[test]
fn the_rds_header_counts_towards_the_mtu() {
    for (reliable, ports, limit) in [
        (Some(false), None, 127),
        (Some(false), Ports::new(1, 2), 126),
        (None, None, 126),
        (None, Ports::new(1, 2), 125),
    ] {
        let mut bench = small_with_rds();
        let options = Options { reliable, ports, ..Options::default() };
        let size = usize::from(limit) + 1;
        assert_eq!(
            submit(&mut bench, "acme", size, options),
            Err(Refusal::TooLarge { size, limit })
        );
        submit(&mut bench, "acme", size - 1, options).unwrap();
        if reliable == Some(false) {
            let payload = bench.payloads.pop_first().unwrap().1;
            assert_eq!(bench.transmissions[0].framing.apply(payload).len(), 128);
        }
    }
}

#[test]
fn the_packet_size_that_a_partner_sees_leaves_room_for_the_rds_header() {
    let bench = small_with_rds();
    assert_eq!(
        bench.device.partner_view(&bench.device.configurations[0]).terms.max_packet_size,
        125
    );
}

#[test]
fn a_buffered_packet_cannot_be_changed_so_that_it_no_longer_fits() {
    let mut bench = small_with_rds();
    let unacknowledged = Options { reliable: Some(false), ..Options::default() };
    submit(&mut bench, "acme", 127, unacknowledged).unwrap();
    let packet = bench.answer(ASLEEP);
    let id = bench.id;
    let refusal = bench.transact(|device, tx| {
        let data = Bytes::from(vec![0; 127]);
        let acknowledged = Amendment::Replace { data, options: Options::default() };
        amendment::amend(device, tx, &acme(), id, packet, acknowledged)
    });
    assert_eq!(refusal, Err(Refusal::TooLarge { size: 127, limit: 126 }));
}

#[test]
fn a_port_command_that_is_longer_than_the_mtu_is_refused() {
    let mut bench = small_with_rds();
    let id = bench.id;
    let wanted = Reservation {
        ports: Ports::new(1, 2).unwrap(),
        application: "a".repeat(128),
        by_device: false,
        skip_inquiry: false,
    };
    let refusal =
        bench.transact(|device, tx| ports::reserve(device, tx, &acme(), id, wanted.clone()));
    assert!(matches!(refusal, Err(Refusal::TooLarge { limit: 128, .. })));
}

#[test]
fn a_second_partner_is_held_to_the_mtu_of_the_first_only_if_the_device_was_told_it() {
    for (wishes, limit) in [(EVERYTHING, 128), (RequestedOptions::default(), 1358)] {
        let mut bench = connected(small(), wishes);
        bench.policy.terms = Terms::default();
        bench.configure("globex", |_| {}).unwrap();
        let shown = bench.device.partner_view(&bench.device.configurations[1]);
        assert_eq!(shown.terms.max_packet_size, limit);
        let size = usize::from(limit);
        assert!(submit(&mut bench, "globex", size + 1, Options::default()).is_err());
        assert!(submit(&mut bench, "globex", size, Options::default()).is_ok());
    }
}

#[test]
fn a_packet_that_was_buffered_before_the_device_was_told_fails_and_the_next_goes() {
    let mut bench = Bench::new();
    for (partner, terms) in [("globex", small()), ("acme", Terms::default())] {
        bench.policy.terms = terms;
        bench.configure(partner, |_| {}).unwrap();
    }
    submit(&mut bench, "acme", 129, Options::default()).unwrap();
    let large = *bench.payloads.keys().next().unwrap();
    let next = bench.submit("a");
    connect(&mut bench, EVERYTHING);
    assert_eq!(bench.statuses(large), [DeliveryStatus::Failure]);
    assert_eq!(bench.answer(DELIVERED), next);
}

#[test]
fn a_larger_mtu_counts_only_once_the_device_has_heard_it() {
    let mut bench = connected(small(), EVERYTHING);
    let first = bench.id;
    bench.policy.terms = Terms::default();
    bench.configure("globex", |_| {}).unwrap();
    bench.happen(|device, tx| configuration::withdraw(device, tx, first));
    assert!(submit(&mut bench, "globex", 129, Options::default()).is_err());
    answer_update(&mut bench, &TAKEN);
    assert!(submit(&mut bench, "globex", 129, Options::default()).is_ok());
}

fn downlinks(messages: u32) -> Terms {
    Terms { downlink_rate: Some(hourly(messages)), ..Terms::default() }
}

#[test]
fn a_downlink_that_may_have_arrived_counts_against_the_rate() {
    let mut bench = connected(downlinks(1), EVERYTHING);
    bench.submit("a");
    bench.answer(Err(Failure::Timeout));
    let refusal = bench.submit_with("b", Options::default());
    assert!(matches!(refusal, Err(Refusal::RateControl { .. })));
}

#[test]
fn a_downlink_that_the_node_kept_and_delivered_counts_against_the_rate() {
    let mut bench = connected(downlinks(1), EVERYTHING);
    let packet = bench.submit("a");
    bench.answer(Err(Failure::Asleep { retry_at: None, kept: true }));
    let update = bench.request(ConnectionAction::Update { reachable: true });
    let reports = vec![(packet, DeliveryStatus::NextHopAcknowledged)];
    bench.manage("mme", &ConnectionRequest { reports, ..update }).unwrap();
    let refusal = bench.submit_with("b", Options::default());
    assert!(matches!(refusal, Err(Refusal::RateControl { .. })));
}

#[test]
fn a_backlog_goes_as_soon_as_the_rate_that_held_it_is_lifted() {
    let mut bench = Bench::new();
    bench.policy.terms = downlinks(1);
    bench.configure("acme", |_| {}).unwrap();
    let [_, second] = ["a", "b"].map(|data| bench.submit(data));
    connect(&mut bench, EVERYTHING);
    bench.answer(DELIVERED);
    assert!(bench.transmissions.is_empty());
    change(&mut bench, Terms::default());
    assert_eq!(bench.answer(DELIVERED), second);
}
