//! Choosing the tiers that a packet is charged to.

use std::cmp::Reverse;

use super::account::{Account, Entry};
use super::alert::Threshold;
use super::charge::{Charge, Exceeded};
use super::tariff::{Meter, Tariff};
use super::usage::Usage;
use crate::id::RequestId;
use crate::identity::{Imsi, PartnerId, UserId};
use crate::time::{Timestamp, earliest};

/// A packet, as far as billing needs to know it.
#[derive(Clone, Copy, Debug)]
pub struct MeteredPacket<'a> {
    /// The request that brought it.
    pub request: RequestId,
    /// The partner that pays.
    pub partner: &'a PartnerId,
    /// The device's subscriber.
    pub imsi: &'a Imsi,
    /// The partner's name for the device.
    pub device: &'a UserId,
    /// The size of its data, in bytes.
    pub size: u32,
    /// When it is charged.
    pub at: Timestamp,
    /// What it has been charged already, if it is being billed again.
    pub paid: &'a [Entry],
}

/// What a packet costs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bill {
    /// What is still to be charged, at most once to each account.
    pub charges: Vec<Charge>,
    /// What the packet has paid already, and still owes. The rest of that is to be refunded.
    pub kept: Vec<Entry>,
    /// For the accounting record, in alphabetical order.
    pub tags: Vec<String>,
}

impl Bill {
    /// All that the packet has paid, once the charges are made.
    pub fn entries(&self) -> Vec<Entry> {
        let charged = self.charges.iter().map(|charge| &charge.entry);
        self.kept.iter().chain(charged).cloned().collect()
    }

    /// An account that several limits name is charged once, against the lowest of them.
    fn add(&mut self, mut charge: Charge) {
        let has_account = |other: &&mut Charge| other.entry.account == charge.entry.account;
        let Some(other) = self.charges.iter_mut().find(has_account) else {
            return self.charges.push(charge);
        };
        if (charge.limit, Reverse(charge.kind)) < (other.limit, Reverse(other.kind)) {
            std::mem::swap(other, &mut charge);
        }
        other.thresholds.append(&mut charge.thresholds);
    }
}

impl Tariff {
    /// Charges a packet to the first tier of each limit that is not known to be full.
    ///
    /// `known_usage` may know nothing of an account, which is then taken to have room. Only the
    /// commit of the charges can tell that it has.
    pub fn bill(
        &self,
        packet: &MeteredPacket<'_>,
        mut known_usage: impl FnMut(&Account) -> Option<Usage>,
    ) -> Result<Bill, Box<Exceeded>> {
        let mut bill = Bill { tags: self.tags.clone(), ..Bill::default() };
        let mut refusals = Vec::new();
        for limit in &self.limits {
            if let Some((tier, entry)) = packet.paid_tier(limit) {
                bill.tags.extend(tier.tag.clone());
                bill.kept.push(entry.clone());
                continue;
            }
            match packet.first_with_room(limit, &mut known_usage) {
                Ok((tier, charge)) => {
                    bill.tags.extend(tier.tag.clone());
                    bill.add(charge);
                }
                Err(exceeded) => refusals.push(exceeded),
            }
        }

        if !refusals.is_empty() {
            // An account with no record yet may be too small for the packet, which matters more.
            let unused = Usage::default();
            let unknown = self.limits.iter().filter(|limit| packet.paid_tier(limit).is_none());
            let too_small = unknown.filter_map(|limit| {
                let usage = |account: &Account| known_usage(account).or(Some(unused.clone()));
                packet.first_with_room(limit, usage).err()
            });
            refusals.extend(too_small);
        }
        if let Some(exceeded) = refusals.into_iter().max_by_key(|exceeded| exceeded.severity()) {
            return Err(exceeded);
        }

        // A lower limit on the same account has to admit the packet afresh.
        let is_charged =
            |entry: &Entry| bill.charges.iter().any(|charge| charge.entry.account == entry.account);
        let mut kept: Vec<_> =
            bill.kept.iter().filter(|entry| !is_charged(entry)).cloned().collect();
        kept.sort_by(|a, b| a.account.cmp(&b.account));
        kept.dedup();
        bill.kept = kept;
        bill.tags.sort();
        bill.tags.dedup();
        Ok(bill)
    }
}

impl<'a> MeteredPacket<'a> {
    /// The tier of `limit` that has been paid, unless it allows less now than it did then.
    fn paid_tier<'m>(&self, limit: &'m Meter) -> Option<(&'m Meter, &'a Entry)> {
        limit.tiers().find_map(|tier| {
            let entry = self.paid.iter().find(|entry| entry.account.is_of(tier))?;
            (tier.limit >= entry.limit.unwrap_or(entry.amount)).then_some((tier, entry))
        })
    }

    /// If every tier is full, the refusal is the last one's, and ends when any of them has room.
    fn first_with_room<'m>(
        &self,
        limit: &'m Meter,
        mut known_usage: impl FnMut(&Account) -> Option<Usage>,
    ) -> Result<(&'m Meter, Charge), Box<Exceeded>> {
        let mut tier = limit;
        let mut fits_at = None;
        loop {
            let charge = self.charge(tier);
            let usage = known_usage(&charge.entry.account);
            let Some(Err(mut exceeded)) = usage.map(|usage| usage.check(&charge)) else {
                return Ok((tier, charge));
            };

            fits_at = earliest(fits_at, exceeded.fits_at);
            let Some(next) = &tier.then else {
                exceeded.fits_at = fits_at;
                return Err(exceeded);
            };
            tier = next;
        }
    }

    /// What the packet costs under one meter.
    pub fn charge(&self, meter: &Meter) -> Charge {
        let threshold = |percent: &u8| Threshold {
            name: meter.name.as_ref().unwrap_or(&meter.key).clone(),
            limit: meter.limit,
            percent: *percent,
        };
        Charge {
            entry: Entry {
                account: Account::of(meter, self.partner, self.imsi),
                amount: meter.unit.amount(self.size),
                at: self.at,
                limit: Some(meter.limit),
            },
            period: meter.span.period_at(self.at),
            limit: meter.limit,
            kind: meter.kind,
            name: meter.name.clone(),
            thresholds: meter.warn_at.iter().map(threshold).collect(),
            request: self.request,
            partner: self.partner.clone(),
            device: self.device.clone(),
        }
    }
}
