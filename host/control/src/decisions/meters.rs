//! The meters of a replay, which start empty and live in memory.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use lru::LruCache;
use scef_core::identity::Imsi;
use scef_core::meter::{self, Account, MeteredPacket, Tariff, Usage};
use scef_core::policy::Direction;
use scef_policy::{Answer, Question};

use super::entry::Entry;

/// How many downlinks' charges are remembered, in case they are asked about again before they leave.
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(50_000).unwrap();

pub(super) struct Meters {
    usage: BTreeMap<Account, Usage>,
    /// What each downlink has been charged, by its request and its subscriber.
    paid: LruCache<(String, Imsi), Vec<meter::Entry>>,
}

impl Default for Meters {
    fn default() -> Self {
        Self { usage: BTreeMap::new(), paid: LruCache::new(REMEMBERED) }
    }
}

impl Meters {
    /// Returns why `answer` refuses the request, if it does. A packet that passes is charged.
    pub(super) fn apply(&mut self, entry: &Entry, answer: &Answer) -> Option<String> {
        match answer {
            Answer::Meters(tariff) => self.charge(entry, tariff),
            answer => answer.refusal().map(str::to_owned),
        }
    }

    fn charge(&mut self, entry: &Entry, tariff: &Tariff) -> Option<String> {
        let Question::Meters { ref device, direction, size, .. } = entry.question else {
            return None;
        };
        let context = entry.context();
        let imsi = entry.subscriber.as_ref()?;
        let packet_key = (entry.id.clone(), imsi.clone());
        // A packet that this replay has not admitted is not charged when it leaves.
        let paid =
            if context.is_recheck() { self.paid.get(&packet_key)?.clone() } else { Vec::new() };

        let packet = MeteredPacket {
            request: context.request,
            partner: &entry.partner,
            imsi,
            device: &device.0,
            size,
            at: entry.at,
            paid: &paid,
        };
        let known_usage = |account: &Account| {
            let mut usage = self.usage.get(account).cloned().unwrap_or_default();
            paid.iter().filter(|paid| paid.account == *account).for_each(|paid| usage.refund(paid));
            Some(usage)
        };
        let bill = match tariff.bill(&packet, known_usage) {
            Ok(bill) => bill,
            Err(exceeded) => return Some(exceeded.charge.to_string()),
        };

        for released in paid.iter().filter(|paid| !bill.kept.contains(paid)) {
            self.usage.entry(released.account.clone()).or_default().refund(released);
        }
        for charge in &bill.charges {
            self.usage.entry(charge.entry.account.clone()).or_default().count(charge);
        }
        if direction == Direction::Downlink {
            self.paid.put(packet_key, bill.entries());
        }
        None
    }
}
