//! Note 2 of TS 23.682 clause 5.10.2, against an HSS that refuses sets and loses answers.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::bench::{Bench, seconds};
use super::pieces::PieceStore;
use crate::cp::messages::{PatternRequest, PatternResults};
use crate::cp::provisioning::{self, Request, Scope};
use crate::cp::{CpSet, DAY, Patterns, PatternsId, Repair, Schedule};
use crate::id::{RequestId, ResourceId};
use crate::identity::{PartnerId, UserId};
use crate::mirror::PendingUpdate;
use crate::network::Failure;
use crate::refusal::Refusal;
use crate::time::Timestamp;
use crate::transaction::{Conflicts, Subject, Transaction};

const HOUR: u32 = 3600;

struct Rig {
    bench: Bench,
    patterns: Patterns,
    hss: BTreeMap<u32, CpSet>,
    transactions: u128,
    store: PieceStore<Patterns>,
}

impl Rig {
    fn new(user: &UserId) -> Self {
        let patterns = Patterns::empty(PatternsId::Name(user.clone()));
        Self {
            bench: Bench::new(),
            patterns,
            hss: BTreeMap::new(),
            transactions: 0,
            store: PieceStore::new(),
        }
    }

    /// Repairs are carried out, and answered, at once.
    fn transact<T>(
        &mut self,
        event: impl FnOnce(&mut Patterns, &mut Transaction<'_, Patterns>) -> Result<T, Refusal>,
    ) -> Option<T> {
        self.transactions += 1;
        let mut patterns = self.patterns.clone();
        let conflicts = Conflicts::default();
        let tx = Transaction::new(
            self.bench.now,
            RequestId::new(self.transactions),
            &self.bench.settings,
            &mut self.bench.policy,
            &conflicts,
        );
        let (value, effects) = tx.run(&mut patterns, event).ok()?;
        self.store.store(&patterns);
        self.patterns = patterns;
        for Repair { request, update } in effects.actions {
            let answer = Ok(self.store(&request, 0));
            self.repaired(&update, &answer);
        }
        Some(value)
    }

    fn repaired(&mut self, update: &PendingUpdate<u32>, answer: &Result<PatternResults, Failure>) {
        self.transact(|patterns, tx| {
            provisioning::repaired(patterns, tx, update, answer);
            Ok(())
        });
    }

    /// The HSS refuses the entries whose bits are set in `refusals`.
    fn store(&mut self, request: &PatternRequest, refusals: u8) -> PatternResults {
        let mut results = PatternResults { deletes_all: true, ..PatternResults::default() };
        if request.delete_all {
            self.hss.clear();
            return results;
        }
        for (place, entry) in request.entries.iter().enumerate() {
            if place < 8 && refusals >> place & 1 == 1 {
                results.failed.extend(entry.references().next());
            } else {
                self.hss.retain(|reference, _| !entry.deletions.contains(reference));
                self.hss.extend(entry.set.clone());
            }
        }
        results
    }

    fn wait(&mut self, count: u64) {
        self.bench.now = self.bench.now + seconds(count);
        self.hss.retain(|_, set| set.end() > self.bench.now);
        self.transact(|_, _| Ok(()));
    }
}

/// Worked out hour by hour, without the code under test.
fn covers(set: &CpSet, hour_of_week: u32) -> bool {
    set.schedule.is_none_or(|Schedule { days, start, end }| {
        let length = if end > start { end - start } else { end + DAY - start } / HOUR;
        (0..7).any(|day| {
            days >> day & 1 == 1 && (hour_of_week + 168 - day * 24 - start / HOUR) % 168 < length
        })
    })
}

/// As an MME works it out: of the sets whose schedules have this hour, the first to end.
fn active<'a>(sets: &[&'a CpSet], hour_of_week: u32, now: Timestamp) -> Vec<&'a CpSet> {
    let candidates: Vec<_> =
        sets.iter().copied().filter(|set| set.end() > now && covers(set, hour_of_week)).collect();
    let first = candidates.iter().map(|set| set.end()).min();
    candidates.into_iter().filter(|set| Some(set.end()) == first).collect()
}

fn any_set() -> impl Strategy<Value = (u8, Option<u64>, Option<Schedule>)> {
    let schedule = (1..128_u8, 0..4_u32, 1..=4_u32).prop_map(|(days, start, end)| Schedule {
        days: (days & 0x43).max(1),
        start: start * 6 * HOUR,
        end: end * 6 * HOUR,
    });
    (0..8_u8, prop::option::weighted(0.8, 1..6_u64), prop::option::weighted(0.6, schedule))
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn after_any_requests_no_instant_has_two_active_sets_and_the_hss_agrees(
        requests in prop::collection::vec((0..8_u8, any::<bool>(), prop::collection::vec(any_set(), 1..4), any::<[u8; 3]>()), 1..12),
    ) {
        let user: UserId = "m1@acme.example".parse().unwrap();
        let mut rig = Rig::new(&user);
        let start = rig.bench.now;
        let mut made = Vec::<(PartnerId, ResourceId)>::new();
        for (number, (kind, other, offered, [luck, refusals, pick])) in (1..).zip(requests) {
            let offered: BTreeMap<_, _> = offered.into_iter().map(|(id, days, schedule)| {
                let valid_until = days.map(|days| start + seconds(days * 86_400));
                (id.to_string(), CpSet { id: id.to_string(), valid_until, schedule, stationary: Some(true), ..CpSet::default() })
            }).collect();
            let fresh = (if other { "globex" } else { "acme" }.parse().unwrap(), ResourceId::new(number));
            let (partner, subscription) = made.get(usize::from(pick) % made.len().max(1)).filter(|_| kind > 3).cloned().unwrap_or(fresh);
            let mut sets = Vec::from_iter(offered);
            let scope = match kind {
                0..=2 => Scope::Create,
                3 => Scope::DeleteAll,
                4 | 5 => Scope::Replace,
                _ => Scope::Set(sets[0].0.clone()),
            };
            sets.truncate(match kind { 3 | 5 | 7 => 0, 6 => 1, _ => 9 });
            made.push((partner.clone(), subscription));
            let request = Request { subscription, user: Some(user.clone()), mtc_provider: None, scope, sets };
            if let Some(plan) = rig.transact(|patterns, tx| provisioning::begin(patterns, tx, &partner, &request, &[])) {
                let results = plan.order.as_ref().map(|order| rig.store(order, if luck < 64 { refusals } else { 0 }));
                let answer = if luck > 224 { Err(Failure::Timeout) } else { Ok(results.unwrap_or_default()) };
                rig.transact(|patterns, tx| Ok(provisioning::finish(patterns, tx, &partner, &request, &plan, &answer)));
            }
            rig.wait(if pick < 32 { 86_400 } else { 60 });

            let ours: BTreeMap<_, _> = rig.patterns.sets().map(|held| (held.reference, held.set.clone())).collect();
            prop_assert_eq!(&ours, &rig.hss);
            prop_assert!(rig.patterns.due().is_none_or(|due| due > rig.bench.now));
            let sets: Vec<_> = rig.hss.values().collect();
            for (day, hour) in (0..6).flat_map(|day| (0..168).step_by(6).map(move |hour| (day, hour))) {
                prop_assert!(active(&sets, hour, rig.bench.now + seconds(day * 86_400)).len() <= 1);
            }
        }
    }
}

#[test]
fn a_set_whose_answer_the_hsss_cancellation_overtakes_is_not_kept() {
    let user: UserId = "m1@acme.example".parse().unwrap();
    let partner: PartnerId = "acme".parse().unwrap();
    let mut rig = Rig::new(&user);
    let set = CpSet { id: "a".into(), stationary: Some(true), ..CpSet::default() };
    let request = Request {
        subscription: ResourceId::new(1),
        user: Some(user),
        mtc_provider: None,
        scope: Scope::Create,
        sets: vec![("a".into(), set)],
    };
    let plan =
        rig.transact(|patterns, tx| provisioning::begin(patterns, tx, &partner, &request, &[]));
    let plan = plan.unwrap();
    let answer = Ok(rig.store(plan.order.as_ref().unwrap(), 0));
    rig.transact(|patterns, tx| {
        provisioning::cancelled(patterns, tx);
        Ok(())
    });
    let outcome = rig.transact(|patterns, tx| {
        Ok(provisioning::finish(patterns, tx, &partner, &request, &plan, &answer))
    });
    assert_eq!(outcome.unwrap().applied, Err(Failure::Timeout));
    rig.wait(60);
    assert!(rig.patterns.is_vacant() && rig.hss.is_empty());
}
