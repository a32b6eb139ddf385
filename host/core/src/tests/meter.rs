use std::time::Duration;

use proptest::prelude::*;

use super::bench::{acme, seconds};
use crate::id::RequestId;
use crate::meter::*;
use crate::time::Timestamp;

pub fn quota(limit: u64, window: Duration) -> Meter {
    Meter::sliding("quota", Scope::Device, Unit::Bytes, limit, window, Kind::Quota)
}

/// Bills a packet of `size` bytes, with the usage that is `known`.
pub fn bill(
    tariff: &Tariff,
    size: u32,
    at: Timestamp,
    known: impl FnMut(&Account) -> Option<Usage>,
) -> Result<Bill, Box<Exceeded>> {
    let packet = MeteredPacket {
        request: RequestId::new(1),
        partner: &acme(),
        imsi: &"00101123".parse().unwrap(),
        device: &"m1@acme.example".parse().unwrap(),
        size,
        at,
        paid: &[],
    };
    tariff.bill(&packet, known)
}

fn charges(meters: Vec<Meter>, size: u32, at: u64) -> Vec<Charge> {
    bill(&meters.into(), size, Timestamp::from_millis(at), |_| None).unwrap().charges
}

#[test]
fn meters_on_one_account_charge_it_once_against_the_lowest_limit() {
    let meters = vec![quota(200, seconds(60)), quota(10, seconds(60)), quota(500, seconds(61))];
    assert_eq!(
        charges(meters, 1, 0).iter().map(|charge| charge.limit).collect::<Vec<_>>(),
        [10, 500]
    );
}

#[test]
fn a_packet_larger_than_the_limit_never_fits() {
    let exceeded =
        Usage::default().charge(&charges(vec![quota(10, seconds(3600))], 11, 0)[0]).unwrap_err();
    assert_eq!(exceeded.fits_at, None);
    assert_eq!(
        exceeded.to_string(),
        "the device's quota of 10 bytes in 1h has 10 left, and this packet needs 11"
    );
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn no_window_admits_more_than_the_limit_and_usage_frees_within_one_percent(
        window in 100..50_000_u64,
        limit in 1..200_u64,
        packets in prop::collection::vec((0..2000_u64, 1..30_u32), 1..150),
    ) {
        let mut usage = Usage::default();
        let mut admitted = Vec::<(u64, u64)>::new();
        let mut now = 0;
        for (gap, size) in packets {
            now += gap;
            let within = |span: u64| admitted.iter().filter(|(at, _)| now - at < span).map(|(_, amount)| amount).sum::<u64>();
            let charge = |at| charges(vec![quota(limit, Duration::from_millis(window))], size, at).remove(0);
            match usage.charge(&charge(now)) {
                Ok(_) => {
                    prop_assert!(within(window) + u64::from(size) <= limit);
                    admitted.push((now, size.into()));
                }
                Err(exceeded) => {
                    prop_assert!(within(window + window / 100) + u64::from(size) > limit);
                    if let Some(at) = exceeded.fits_at.map(Timestamp::millis) {
                        prop_assert!(usage.clone().charge(&charge(at - 1)).is_err());
                        prop_assert!(usage.clone().charge(&charge(at)).is_ok());
                    }
                }
            }
        }
    }
}
