//! Each crossing of a threshold has one alert, with the true figures, and there is no other alert.

use std::collections::BTreeMap;

use scef_core::id::RequestId;

use super::ledger::{Ledger, Payment, counts};
use super::{Cases, Evidence, Verdict};
use crate::simulation::devices::device_of_user;
use crate::simulation::operator::tariff::Limit;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Crossing<'a> {
    request: RequestId,
    partner: &'a str,
    limit: &'a str,
    device: Option<usize>,
    percent: u8,
    used: u64,
    allowance: u64,
}

/// The usage just after a payment, and the allowance then.
fn balance(ledger: &Ledger<'_>, payment: &Payment<'_>) -> (u64, u64) {
    let used = ledger.used(payment.account, payment.made + 1, payment.at(), 0);
    (used, ledger.allowance(payment.account, payment.made, payment.at()))
}

/// The least usage that is at a threshold.
fn level(percent: u8, allowance: u64) -> u64 {
    (allowance * u64::from(percent)).div_ceil(100)
}

/// Whether the threshold has been reached before, at this level, in this period and since any reset,
/// and usage has not been under half of it since.
fn was_reached(ledger: &Ledger<'_>, payment: &Payment<'_>, percent: u8, at_level: u64) -> bool {
    ledger.since_reset(payment.account, payment.made).any(|earlier| {
        let (used, allowance) = balance(ledger, earlier);
        counts(payment.account.limit, earlier.at(), payment.at(), 0)
            && level(percent, allowance) == at_level
            && used >= at_level
            && (earlier.made + 1..=payment.made).all(|step| {
                ledger.used(payment.account, step, payment.at(), 0) >= at_level.div_ceil(2)
            })
    })
}

fn crossings<'a>(ledger: &Ledger<'a>, cases: &mut Cases) -> Vec<Crossing<'a>> {
    let mut crossings = Vec::new();
    for payment in &ledger.payments {
        let (used, allowance) = balance(ledger, payment);
        let limit = payment.account.limit;
        for &percent in limit.thresholds() {
            let level = level(percent, allowance);
            if used < level || used - payment.charge.entry.amount >= level {
                continue;
            }
            if was_reached(ledger, payment, percent, level) {
                cases.push("usage that hovered round a threshold");
                continue;
            }

            cases.push(match limit {
                _ if allowance > limit.amount(ledger.plan) => "an alert after a top-up",
                Limit::Pool => "a pool's alert",
                Limit::Volume => "a partner's alert",
                _ => "a device's alert",
            });
            crossings.push(Crossing {
                request: payment.charge.request,
                partner: payment.charge.partner.as_str(),
                limit: limit.name(),
                device: payment.account.device,
                percent,
                used,
                allowance,
            });
        }
    }
    crossings
}

pub fn check(evidence: &Evidence<'_>, ledger: &Ledger<'_>, cases: &mut Cases) -> Verdict {
    let mut by_id = BTreeMap::new();
    for (id, alert) in &evidence.history.journal.alerts {
        if let Some(first) = by_id.insert(id, alert) {
            require!(first == alert, "{id} was both {first:?} and {alert:?}");
            cases.push("a repeated alert");
        }
    }

    let mut due = crossings(ledger, cases);
    for alert in by_id.values() {
        let told = Crossing {
            request: alert.request,
            partner: alert.partner.as_str(),
            limit: &alert.limit,
            device: alert.device.as_ref().map(device_of_user),
            percent: alert.percent,
            used: alert.used,
            allowance: alert.allowance,
        };
        let place = due.iter().position(|crossing| *crossing == told);
        due.swap_remove(place.ok_or(format!("an alert at {} is untrue: {told:?}", alert.at))?);
    }
    require!(due.is_empty(), "no alert came for {due:?}");
    Ok(())
}
