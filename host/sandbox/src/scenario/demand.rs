//! What a scenario asks of each meter, whether or not its packets are refused.

use std::collections::BTreeMap;

use scef_core::meter::{Account, Charge, Meter, MeteredPacket, Tariff, Usage};

use crate::types::Limit;

/// The number of meters that a report lists. A policy can declare any number of them.
const MAX_LIMITS: usize = 256;

#[derive(Default)]
pub(super) struct Demand {
    limits: Vec<Limit>,
    /// What each account would hold if it took every packet that came to it.
    offered: BTreeMap<Account, Usage>,
    /// What the account of a tier holds within its limit, if another tier follows it.
    admitted: BTreeMap<Account, Usage>,
}

/// The accounts that one packet has been counted in. Several meters can share one.
#[derive(Default)]
struct Counted {
    offered: Vec<Account>,
    admitted: Vec<Account>,
}

impl Demand {
    /// Adds a packet to each limit's first tier, and to each later one that it overflows into.
    pub(super) fn add(&mut self, packet: &MeteredPacket<'_>, tariff: &Tariff) {
        let mut counted = Counted::default();
        for first in &tariff.limits {
            let mut is_reached = true;
            for (tier, meter) in (1..).zip(first.tiers()) {
                let Some(row) = self.row(meter, tier) else { break };
                if !is_reached {
                    continue;
                }

                let charge = packet.charge(meter);
                let needed = self.offer(&charge, &mut counted);
                is_reached = meter.then.is_some() && !self.admit(&charge, &mut counted);
                if let Some(limit) = self.limits.get_mut(row) {
                    limit.needed = limit.needed.max(needed);
                    limit.passed_on += u64::from(is_reached);
                }
            }
        }
    }

    /// The number of accounts that are kept.
    pub(super) fn accounts(&self) -> usize {
        self.offered.len() + self.admitted.len()
    }

    /// The meters in the order in which they were first declared.
    pub(super) fn into_limits(self) -> Vec<Limit> {
        self.limits
    }

    /// The meter's place in the report, which it is given if there is room.
    fn row(&mut self, meter: &Meter, tier: u32) -> Option<usize> {
        let known =
            self.limits.iter().position(|limit| limit.tier == tier && limit.meter == *meter);
        if known.is_some() || self.limits.len() >= MAX_LIMITS {
            return known;
        }
        self.limits.push(Limit { meter: meter.clone(), needed: 0, tier, passed_on: 0 });
        Some(self.limits.len() - 1)
    }

    /// Returns what the charge's account has been offered within its window or period.
    fn offer(&mut self, charge: &Charge, counted: &mut Counted) -> u64 {
        let account = &charge.entry.account;
        let usage = self.offered.entry(account.clone()).or_default();
        if !counted.offered.contains(account) {
            usage.count(charge);
            counted.offered.push(account.clone());
        }
        usage.used(charge.entry.at)
    }

    /// Returns whether the charge's tier has room for it.
    fn admit(&mut self, charge: &Charge, counted: &mut Counted) -> bool {
        let account = &charge.entry.account;
        if counted.admitted.contains(account) {
            return true;
        }
        let has_room = self.admitted.entry(account.clone()).or_default().charge(charge).is_ok();
        if has_room {
            counted.admitted.push(account.clone());
        }
        has_room
    }
}
