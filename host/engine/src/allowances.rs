//! Asking the policies for every limit that a partner and its devices may meet.
//!
//! This changes nothing, and leaves no trace in the decision log.

use std::cmp::Reverse;
use std::time::Duration;

use scef_core::identity::{Imsi, PartnerId, UserId};
use scef_core::meter::{Account, Meter, Scope, Span};
use scef_core::policy::{Direction, RequestContext, attribute};
use scef_core::refusal::Refusal;
use scef_core::time::format_duration;
use scef_policy::{Session, threads};
use serde::{Deserialize, Serialize};

use crate::{Engine, Rules, Shedding, new_request_id};

/// After this much processor time, no further device is asked about. So a slow policy makes a page
/// of balances shorter, and does not hold a thread for long.
const POLICY_TIME: Duration = Duration::from_millis(200);

/// One device, as one partner knows it.
#[derive(Clone)]
pub struct MeteredDevice {
    /// The subscriber, whose accounts they are.
    pub imsi: Imsi,
    /// The partner's name for the device.
    pub name: UserId,
    /// For each way in which the partner reaches it, the device or group that the policies are
    /// asked about, and what else they are told.
    pub questions: Vec<(UserId, RequestContext)>,
}

impl MeteredDevice {
    /// Makes the device's allowances fit for its partner to see. A policy is told the device's other
    /// names, and may have put one into a key or a name.
    pub fn conceal_other_names(&self, allowances: &mut [Allowance]) {
        let attributes = self.questions.iter().flat_map(|(_, context)| &context.attributes);
        let lists = attributes.filter(|(name, _)| name == attribute::OTHER_NAMES);
        let mut others: Vec<_> = lists.flat_map(|(_, names)| names.split(' ')).collect();
        // One name may be a part of another, as an MSISDN of an external identifier.
        others.retain(|other| !self.name.as_str().contains(other));
        others.sort_by_key(|other| Reverse(other.len()));

        for Allowance { meter, follows, .. } in allowances {
            let pool = match &mut meter.scope {
                Scope::Pool(pool) => Some(pool),
                Scope::Device | Scope::Partner => None,
            };
            let texts = [Some(&mut meter.key), meter.name.as_mut(), follows.as_mut(), pool];
            for text in texts.into_iter().flatten() {
                *text = others.iter().fold(text.clone(), |text, other| text.replace(other, "*"));
            }
        }
    }
}

/// One tier of one limit, and the account that it counts in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Allowance {
    /// The tier's meter, without the tiers that follow it.
    pub meter: Meter,
    /// Its place among its limit's tiers, from 1.
    pub tier: u8,
    /// The name of the tier before it.
    pub follows: Option<String>,
    /// Which packets it counts. `None` is both directions.
    pub direction: Option<Direction>,
    /// The device that the policies gave it for. One that the whole partner meets has none.
    pub device: Option<UserId>,
    /// Where it counts. A device's account has the IMSI, so this is not for partners.
    pub account: Account,
}

impl Allowance {
    /// The meter's name, or its key if it has none.
    pub fn name(&self) -> &str {
        self.meter.name.as_ref().unwrap_or(&self.meter.key)
    }

    /// Tells the account from the others of the same device or partner, even where their names
    /// are the same. An example is `downlink/device/bytes/24h`.
    pub fn reference(&self) -> String {
        let Meter { key, scope, unit, span, .. } = &self.meter;
        let term = match span {
            Span::Window(window) => format_duration(*window),
            Span::Calendar(calendar) => calendar.interval().name().to_owned(),
        };
        match scope {
            Scope::Device => format!("{key}/device/{unit}/{term}"),
            Scope::Partner => format!("{key}/partner/{unit}/{term}"),
            Scope::Pool(pool) => format!("{key}/pool:{pool}/{unit}/{term}"),
        }
    }

    /// Whether `text` is its name or its reference.
    pub fn is_called(&self, text: &str) -> bool {
        self.name() == text || self.reference() == text
    }
}

/// What the policies give a partner, and some of its devices.
pub struct Allowances {
    /// The partner's own, and those of its pools.
    pub shared: Vec<Allowance>,
    /// Each device's, apart from those in `shared`. If the policies are slow, only the first
    /// devices are here, but always at least one.
    pub devices: Vec<Vec<Allowance>>,
}

impl Engine {
    /// Asks the policies for the allowances of a partner and of `devices`, away from the threads
    /// that serve traffic.
    pub async fn allowances(
        &self,
        partner: &PartnerId,
        devices: Vec<MeteredDevice>,
    ) -> Result<Allowances, Refusal> {
        let rules = self.inner.rule_source.rules(partner).ok_or(Refusal::NotFound("partner"))?;
        let context = RequestContext::new(new_request_id(), self.clock().now(), partner.clone());
        self.offload(partner, Shedding::Allowed, move || ask(&rules, &context, &devices)).await?
    }
}

fn ask(
    rules: &Rules,
    context: &RequestContext,
    devices: &[MeteredDevice],
) -> Result<Allowances, Refusal> {
    let started = threads::cpu_time();
    let partner = &context.partner;

    let mut shared = Vec::new();
    let limits = all_limits(rules, context, None)?;
    add_tiers(&mut shared, &limits, None, |meter| Account::shared(meter, partner));

    let mut found = Vec::new();
    for device in devices {
        let own_account = |meter: &Meter| {
            let account = Account::of(meter, partner, &device.imsi);
            shared.iter().all(|allowance| allowance.account != account).then_some(account)
        };
        let mut own = Vec::new();
        for (user, context) in &device.questions {
            let limits = all_limits(rules, context, Some(user))?;
            add_tiers(&mut own, &limits, Some(&device.name), own_account);
        }
        found.push(own);
        if threads::cpu_time().saturating_sub(started) >= POLICY_TIME {
            break;
        }
    }
    Ok(Allowances { shared, devices: found })
}

fn all_limits(
    Rules { chain, sla }: &Rules,
    context: &RequestContext,
    device: Option<&UserId>,
) -> Result<Vec<(Meter, Option<Direction>)>, Refusal> {
    let partner = &context.partner;
    let chain = chain.answering(chain.is_canary(partner, device));
    let mut session = Session::new(chain.clone(), partner.clone(), sla.clone()).not_live();
    session.all_limits(context, device)
}

/// Adds each tier that `account_of` gives an account for. One that several limits have is added
/// once, with all their directions.
fn add_tiers(
    allowances: &mut Vec<Allowance>,
    limits: &[(Meter, Option<Direction>)],
    device: Option<&UserId>,
    account_of: impl Fn(&Meter) -> Option<Account>,
) {
    for (limit, direction) in limits {
        let mut previous = None;
        for (tier, meter) in (1..).zip(limit.tiers()) {
            let follows = previous.replace(meter.name.as_ref().unwrap_or(&meter.key)).cloned();
            let Some(account) = account_of(meter) else { continue };
            let allowance = Allowance {
                meter: Meter { then: None, ..meter.clone() },
                tier,
                follows,
                direction: *direction,
                device: device.cloned(),
                account,
            };
            match allowances.iter_mut().find(|known| known.meter == allowance.meter) {
                Some(known) if known.direction != *direction => known.direction = None,
                Some(_) => {}
                None => allowances.push(allowance),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use scef_core::meter::{Kind, Unit};
    use scef_core::time::Timestamp;

    use super::*;

    #[test]
    fn a_key_that_a_policy_has_made_of_another_name_does_not_show_it() {
        let partner: PartnerId = "acme".parse().unwrap();
        let name: UserId = "m1@acme.example".parse().unwrap();
        let context = RequestContext::new(new_request_id(), Timestamp::default(), partner.clone())
            .with(attribute::OTHER_NAMES, Some("447700900001 447700900001@globex.example"));
        let device = MeteredDevice {
            imsi: "001010000000001".parse().unwrap(),
            name: name.clone(),
            questions: vec![(name, context)],
        };

        let keys = ["to-m1@acme.example", "to-447700900001", "to-447700900001@globex.example"];
        let limits = keys.map(|key| {
            let window = Duration::from_hours(1);
            (Meter::sliding(key, Scope::Device, Unit::Bytes, 1, window, Kind::Quota), None)
        });
        let mut allowances = Vec::new();
        add_tiers(&mut allowances, &limits, Some(&device.name), |meter| {
            Some(Account::of(meter, &partner, &device.imsi))
        });

        device.conceal_other_names(&mut allowances);
        let names: Vec<_> = allowances.iter().map(Allowance::name).collect();
        assert_eq!(names, ["to-m1@acme.example", "to-*", "to-*"]);
    }
}
