//! The procedure of TS 23.682 clause 5.10.2. [`begin`] comes before the HSS is asked, and
//! [`finish`] after.

use std::collections::{BTreeMap, BTreeSet};

use super::order::{self, Overrides};
use super::{CpSet, Patterns, Provisioned, Subscription};
use crate::api::Api;
use crate::cp::messages::{PatternEntry, PatternRequest, PatternResults};
use crate::cp::patterns::{Claim, Repair};
use crate::id::ResourceId;
use crate::identity::{PartnerId, UserId};
use crate::mirror::{PendingUpdate, RemoteState};
use crate::network::{Answer, Failure};
use crate::policy::{Operation, Verb};
use crate::refusal::Refusal;
use crate::transaction::Transaction;

/// The sets that one device may have, and that one request may offer.
pub const MAX_SETS: usize = 64;

/// Step 1: the Update Request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub subscription: ResourceId,
    /// Absent when the request names only a subscription.
    pub user: Option<UserId>,
    pub mtc_provider: Option<String>,
    pub scope: Scope,
    /// With their keys in `cpParameterSets`.
    pub sets: Vec<(String, CpSet)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    Create,
    /// The subscription's other sets are deleted; with none offered, that deletes it.
    Replace,
    /// The set with this id is replaced, or deleted if none is offered.
    Set(String),
    /// All of the user's sets are deleted, whoever made them.
    DeleteAll,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FailureCode {
    Malfunction,
    Duplicated,
    Other,
}

/// What [`begin`] has decided.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// Step 3. Absent if there is nothing to tell the HSS.
    pub order: Option<PatternRequest>,
    user: UserId,
    mtc_provider: Option<String>,
    accepted: Vec<Provisioned>,
    overrides: Overrides,
    deleted: Vec<u32>,
    refused: BTreeMap<String, FailureCode>,
    update: PendingUpdate<u32>,
}

/// Step 6: the Update Response.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// Whether anything was done, or why the HSS refused it all.
    pub applied: Result<bool, Failure>,
    /// By set id.
    pub failed: BTreeMap<String, FailureCode>,
}

/// Step 2, first part: is the partner authorized? It is asked before the HSS is troubled at all.
pub fn authorize(
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    verb: Verb,
    user: &UserId,
) -> Result<(), Refusal> {
    tx.policy.authorize(&tx.context(partner), Operation { api: Api::Cp, verb, device: Some(user) })
}

/// Step 2 and note 2: the policies filter the sets, and overlaps are settled.
pub fn begin(
    patterns: &mut Patterns,
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    request: &Request,
) -> Result<Plan, Refusal> {
    let Subscription { user, mtc_provider, sets: present, .. } =
        open(patterns, tx, partner, request)?;
    let context = tx.context(partner).with("mtc-provider-id", mtc_provider.as_ref());
    let offered: Vec<_> = request.sets.iter().map(|(_, set)| set.clone()).collect();
    let kept =
        if offered.is_empty() { offered } else { tx.policy.cp_filter(&context, &user, offered)? };

    let (mut accepted, mut refused) = (Vec::<Provisioned>::new(), BTreeMap::new());
    for (label, offered) in &request.sets {
        let before = present.iter().find(|it| it.set.id == offered.id);
        let elsewhere = |subscription: &Subscription| {
            subscription.partner == *partner
                && subscription.sets.iter().any(|it| it.set.id == offered.id)
        };
        let claim = Claim::CpSet(partner.clone(), offered.id.clone());
        let duplicate = before.is_none()
            && (patterns.subscriptions.iter().any(elsewhere) || tx.is_taken(&claim));
        // A set that is replaced by itself leaves the rest of its subscription as it is.
        let staying = present
            .iter()
            .filter(|held| matches!(&request.scope, Scope::Set(id) if *id != held.set.id));
        let usable = |set: &&CpSet| {
            let mut others = accepted.iter().chain(staying.clone());
            let rival = others.any(|other| other.set.overlaps(set) && other.set.end() == set.end());
            set.has_parameters() && set.end() > tx.now && !rival
        };
        match kept.iter().find(|set| set.id == offered.id).filter(usable) {
            Some(set) if !duplicate => {
                let reference = before
                    .map_or_else(|| new_reference(patterns, tx, &accepted), |it| it.reference);
                let label = before
                    .filter(|_| request.scope != Scope::Replace)
                    .map_or(label, |it| &it.label)
                    .clone();
                accepted.push(Provisioned { label, reference, set: set.clone() });
            }
            _ => drop(refused.insert(
                offered.id.clone(),
                if duplicate { FailureCode::Duplicated } else { FailureCode::Other },
            )),
        }
    }
    let doomed = |it: &&Provisioned| match &request.scope {
        _ if accepted.is_empty() && !request.sets.is_empty() => false,
        Scope::Set(id) => *id == it.set.id && request.sets.is_empty(),
        _ => request.sets.iter().all(|(_, set)| set.id != it.set.id),
    };
    let deleted: Vec<_> = present.iter().filter(doomed).map(|it| it.reference).collect();

    let overrides = order::overrides(patterns, &present, &accepted);
    let entries = order::entries(patterns, &accepted, mtc_provider.as_ref(), &overrides, &deleted);
    let keys: BTreeSet<_> = entries.iter().flat_map(PatternEntry::references).collect();
    if patterns.sets().filter(|it| !keys.contains(&it.reference)).count() + accepted.len()
        > MAX_SETS
    {
        return Err(Refusal::Full { what: "CP sets for one device", limit: MAX_SETS });
    }
    let delete_all = request.scope == Scope::DeleteAll && patterns.deletes_all;
    let order =
        (!entries.is_empty()).then(|| PatternRequest { user: user.clone(), entries, delete_all });
    let update = patterns.mirror.begin(tx, keys)?;
    patterns.user = Some(user.clone());
    patterns.offered =
        accepted.iter().map(|it| Claim::CpSet(partner.clone(), it.set.id.clone())).collect();
    Ok(Plan { order, user, mtc_provider, accepted, overrides, deleted, refused, update })
}

/// What the request works on: its user and MTC provider, and the sets that it may replace.
fn open(
    patterns: &Patterns,
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    request: &Request,
) -> Result<Subscription, Refusal> {
    if let (Scope::Create | Scope::DeleteAll, Some(user)) = (&request.scope, &request.user) {
        let sets = patterns.sets().filter(|_| request.scope == Scope::DeleteAll);
        return Ok(Subscription {
            id: request.subscription,
            partner: partner.clone(),
            user: user.clone(),
            mtc_provider: request.mtc_provider.clone(),
            sets: sets.cloned().collect(),
        });
    }
    let subscription = patterns.subscription(partner, request.subscription, tx.now)?;
    let verb = if request.sets.is_empty() { Verb::Delete } else { Verb::Update };
    authorize(tx, partner, verb, &subscription.user)?;
    match (&request.scope, &request.user) {
        (Scope::Set(id), _) if subscription.sets.iter().all(|held| held.set.id != *id) => {
            Err(Refusal::NotFound("CP set"))
        }
        (_, Some(named)) if *named != subscription.user => Err(Refusal::Invalid {
            field: named.member(),
            reason: format!("this subscription is for {}", subscription.user),
        }),
        (Scope::Set(_), _) => Ok(subscription),
        _ => Ok(Subscription { mtc_provider: request.mtc_provider.clone(), ..subscription }),
    }
}

fn new_reference(
    patterns: &Patterns,
    tx: &mut Transaction<'_, Patterns>,
    accepted: &[Provisioned],
) -> u32 {
    loop {
        let reference = tx.new_reference();
        let in_use = patterns.sets().chain(accepted).any(|it| it.reference == reference);
        if !in_use && !patterns.mirror.doubtful().contains(&reference) {
            return reference;
        }
    }
}

/// Steps 5 and 6. A request that was to set something and set nothing deletes nothing either.
pub fn finish(
    patterns: &mut Patterns,
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    request: &Request,
    plan: &Plan,
    answer: &Answer<PatternResults>,
) -> Outcome {
    let mut failed = plan.refused.clone();
    if !patterns.mirror.in_time(&plan.update) {
        // With nothing to ask of the HSS, a record that holds nothing else was not even stored.
        let applied =
            plan.order.as_ref().map_or(Ok(request.sets.is_empty()), |_| Err(Failure::Timeout));
        return Outcome { applied, failed };
    }
    patterns.offered.clear();
    let results = match answer {
        Ok(results) => results,
        // The sets have gone with the subscriber.
        Err(Failure::UserUnknown) if request.sets.is_empty() => &PatternResults::default(),
        Err(failure) => {
            let known = match failure {
                Failure::Timeout | Failure::Rejected { .. } | Failure::Transient { .. } => {
                    RemoteState::Unknown
                }
                _ => RemoteState::Untouched,
            };
            patterns.mirror.finish(tx, &plan.update, |_| known);
            return Outcome { applied: Err(failure.clone()), failed };
        }
    };
    let mut flag_ignored = false;
    if let (Some(order), Ok(_)) = (&plan.order, answer) {
        // The latest answer counts (TS 29.336 clause 8.4.23).
        patterns.deletes_all = results.deletes_all;
        flag_ignored = order.delete_all && !results.deletes_all;
    }
    let (refused, stored): (Vec<_>, Vec<_>) =
        plan.accepted.iter().cloned().partition(|it| results.failed.contains(&it.reference));
    failed.extend(refused.iter().map(|it| (it.set.id.clone(), FailureCode::Malfunction)));
    let applied = request.sets.is_empty() || !stored.is_empty();

    // What the HSS is known to have done: all that its successful entries asked for.
    let entries = plan.order.iter().flat_map(|order| &order.entries);
    let unsure = entries.filter(|entry| {
        flag_ignored || entry.references().any(|reference| results.failed.contains(&reference))
    });
    let unsure: BTreeSet<_> = unsure.flat_map(|entry| entry.deletions.clone()).collect();
    let replaced = |old: &Provisioned| stored.iter().any(|new| new.reference == old.reference);
    let overridden = |old: &Provisioned| {
        let overrides =
            |new: &Provisioned| plan.overrides.contains(&(new.reference, old.reference));
        !replaced(old) && stored.iter().any(overrides)
    };
    // A set whose replacement failed is still at the HSS, and may yet be overridden by another.
    let leftover: BTreeSet<_> = patterns
        .sets()
        .filter(|old| overridden(old) && results.failed.contains(&old.reference))
        .map(|it| it.reference)
        .collect();
    patterns.mirror.finish(tx, &plan.update, |reference| {
        match results.failed.contains(reference) {
            _ if unsure.contains(reference) || leftover.contains(reference) => RemoteState::Unknown,
            true => RemoteState::Untouched,
            false if applied => RemoteState::Agreed,
            false => RemoteState::Unknown,
        }
    });
    if applied {
        patterns.remove(|old| {
            replaced(old) || overridden(old) || plan.deleted.contains(&old.reference)
        });
        store(patterns, tx, partner, request, plan, stored);
    }
    Outcome { applied: Ok(applied), failed }
}

fn store(
    patterns: &mut Patterns,
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    request: &Request,
    plan: &Plan,
    sets: Vec<Provisioned>,
) {
    let id = request.subscription;
    let mtc_provider = plan.mtc_provider.clone();
    match patterns.subscriptions.iter_mut().find(|subscription| subscription.id == id) {
        _ if sets.is_empty() => {}
        Some(subscription) => {
            subscription.sets.extend(sets);
            subscription.mtc_provider = mtc_provider;
        }
        None => {
            patterns.subscriptions.push(Subscription {
                id,
                partner: partner.clone(),
                user: plan.user.clone(),
                mtc_provider,
                sets,
            });
            tx.list(Api::Cp, partner, id);
        }
    }
}

/// Sends the HSS what we hold of each set that is in doubt.
pub(super) fn repair(patterns: &mut Patterns, tx: &mut Transaction<'_, Patterns>) {
    if patterns.mirror.doubtful().is_empty() {
        patterns.offered.clear();
    }
    let (Some(update), Some(user)) = (patterns.mirror.repair(tx), patterns.user.clone()) else {
        return;
    };
    patterns.offered.clear();
    // Deletions first, so that the HSS never holds a set beside the one that is to replace it.
    let mut entries: Vec<_> =
        update.keys().map(|reference| order::restatement(patterns, *reference)).collect();
    entries.sort_by_key(|entry| entry.set.is_some());
    let request = PatternRequest { user, entries, delete_all: false };
    tx.act(Repair { request, update });
}

/// The HSS's answer to a repair. A set that it will not take back is dropped here too, and a final
/// refusal means that it holds none of them.
pub fn repaired(
    patterns: &mut Patterns,
    tx: &mut Transaction<'_, Patterns>,
    update: &PendingUpdate<u32>,
    answer: &Answer<PatternResults>,
) {
    if !patterns.mirror.in_time(update) {
        return;
    }
    let refused: Vec<_> = match answer {
        Ok(results) => results.failed.clone(),
        Err(Failure::UserUnknown | Failure::Unauthorized | Failure::OperationNotAllowed) => {
            update.keys().copied().collect()
        }
        Err(_) => return patterns.mirror.finish(tx, update, |_| RemoteState::Unknown),
    };
    patterns.remove(|it| refused.contains(&it.reference));
    let unsure = |reference: &u32| answer.is_ok() && refused.contains(reference);
    patterns.mirror.finish(tx, update, |it| {
        if unsure(it) { RemoteState::Unknown } else { RemoteState::Agreed }
    });
}

/// The HSS says that it has dropped all of the user's sets (TS 29.336 clause 7.2.2.2).
pub fn cancelled(patterns: &mut Patterns, tx: &Transaction<'_, Patterns>) {
    patterns.remove(|_| true);
    patterns.mirror.overtake(tx);
}

/// Deletes a subscription, for an operator who is removing its partner. The HSS is told by a repair.
pub fn withdraw(patterns: &mut Patterns, id: ResourceId) {
    for subscription in
        patterns.subscriptions.iter_mut().filter(|subscription| subscription.id == id)
    {
        subscription.sets.drain(..).for_each(|it| patterns.mirror.doubt(it.reference));
    }
}
