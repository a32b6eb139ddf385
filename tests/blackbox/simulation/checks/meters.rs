//! No meter admits more than its limit, and a packet is charged once.

use scef_core::meter::{Account, Term, Unit};
use scef_core::time::Timestamp;
use scef_store::Store;

use super::Verdict;
use super::downlinks::{End, Packet};
use crate::simulation::START;
use crate::simulation::devices::imsi;
use crate::simulation::partner::partner;
use crate::simulation::plan::Plan;
use crate::simulation::rules::{ALL_DOWNLINK_BYTES, DOWNLINK_BYTES, Quota, partner_downlinks};

/// An amount that was charged at some moment from one time to another.
#[derive(Debug)]
pub struct Use {
    pub amount: usize,
    pub from: Timestamp,
    pub to: Timestamp,
}

pub fn within(quota: Quota, uses: &[Use]) -> bool {
    uses.iter().all(|first| {
        let end = first.from + quota.window;
        let inside = uses.iter().filter(|other| other.from >= first.from && other.to < end);
        inside.map(|other| other.amount).sum::<usize>() <= quota.limit
    })
}

/// All the downlink bytes that a device has been charged for.
async fn charged(store: &Store, device: usize) -> usize {
    let account = Account {
        partner: Some(partner()),
        pool: None,
        device: Some(imsi(device)),
        key: "downlink".to_owned(),
        unit: Unit::Bytes,
        term: Term::Window(ALL_DOWNLINK_BYTES.window),
    };
    store.usage(&account).await.unwrap().used(START).try_into().unwrap()
}

/// The charges that there must have been, in bytes.
fn certain_uses(packets: &[Packet<'_>]) -> Vec<Use> {
    let charged = packets.iter().filter(|packet| packet.accepted || packet.transmitted);
    charged
        .map(|packet| Use {
            amount: packet.sent.size,
            from: packet.sent.asked_at,
            to: packet.charged_by,
        })
        .collect()
}

fn check_device(packets: &[Packet<'_>], charged: usize) -> Verdict {
    let uses = certain_uses(packets);
    require!(within(DOWNLINK_BYTES, &uses), "it passed its quota: {uses:?}");
    let least: usize = uses.iter().map(|certain| certain.amount).sum();
    let unrefused = packets.iter().filter(|packet| !matches!(packet.end, End::Refused));
    let most: usize = unrefused.map(|packet| packet.sent.size).sum();
    require!((least..=most).contains(&charged), "{charged} bytes charged, not {least} to {most}");
    Ok(())
}

pub async fn check(plan: &Plan, store: &Store, devices: &[Vec<Packet<'_>>]) -> Verdict {
    for (device, packets) in devices.iter().enumerate() {
        check_device(packets, charged(store, device).await)
            .map_err(|flaw| format!("device {device}: {flaw}"))?;
    }

    let uses = devices.iter().flat_map(|packets| certain_uses(packets));
    let messages: Vec<_> = uses.map(|bytes| Use { amount: 1, ..bytes }).collect();
    require!(within(partner_downlinks(plan), &messages), "the partner passed its limit");
    Ok(())
}
