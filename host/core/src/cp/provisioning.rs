//! The procedure of TS 23.682 clause 5.10.2. [`begin`] comes before the HSS is asked, and
//! [`finish`] after.

use std::collections::{BTreeMap, BTreeSet};

use super::messages::{PatternEntry, PatternRequest, PatternResults};
use super::order::{self, Overrides};
use super::patterns::{Claim, Repair};
use super::{CpSet, Patterns, Provisioned, Subscription};
use crate::api::Api;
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
    /// The subscription to create or change.
    pub subscription: ResourceId,
    /// The device or group. It is absent when the request names only a subscription.
    pub user: Option<UserId>,
    /// The MTC provider that the partner names.
    pub mtc_provider: Option<String>,
    /// Which stored sets the request replaces.
    pub scope: Scope,
    /// The offered sets, each with its key in `cpParameterSets`.
    pub sets: Vec<(String, CpSet)>,
}

/// Which stored sets a [`Request`] replaces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    /// None: the request makes a new subscription.
    Create,
    /// The subscription's other sets are deleted; with none offered, that deletes it.
    Replace,
    /// The set with this id is replaced, or deleted if none is offered.
    Set(String),
    /// All of the user's sets are deleted, whoever made them.
    DeleteAll,
}

/// Why one set was not provisioned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FailureCode {
    /// The HSS could not store the set.
    Malfunction,
    /// The partner already uses the set's id.
    Duplicated,
    /// The policies removed the set, or it is empty, expired, or ends together with one that it
    /// overlaps.
    Other,
}

/// What [`begin`] has decided.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// The request of step 3. It is absent if there is nothing to tell the HSS.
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
    /// The sets that were not provisioned, by their ids.
    pub failed: BTreeMap<String, FailureCode>,
}

/// Step 2, first part: asks the policies whether the partner is authorized. This comes before any
/// request to the HSS, and again if the HSS gives the subscriber other `names`.
pub fn authorize(
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    verb: Verb,
    user: &UserId,
    names: &[UserId],
) -> Result<(), Refusal> {
    let context = tx.context(partner).with_other_names(user, names);
    tx.policy.authorize(&context, Operation { api: Api::Cp, verb, device: Some(user) })
}

/// Steps 2 and 3, with note 2: the policies filter the sets, overlaps are settled, and the request
/// to the HSS is drawn up. `names` are those that the HSS has just given for the subscriber.
pub fn begin(
    patterns: &mut Patterns,
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    request: &Request,
    names: &[UserId],
) -> Result<Plan, Refusal> {
    let names = [names, &patterns.names()].concat();
    let target = target(patterns, tx, partner, request, &names)?;
    let allowed = filter_sets(tx, request, &target, &names)?;
    let Selection { accepted, refused } = select_sets(patterns, tx, request, &target, &allowed);

    let Subscription { user, mtc_provider, sets: present, .. } = target;
    let deleted = deleted_sets(request, &present, &accepted);
    let overrides = order::overrides(patterns, &present, &accepted);

    let entries = order::entries(patterns, &accepted, mtc_provider.as_ref(), &overrides, &deleted);
    let references: BTreeSet<_> = entries.iter().flat_map(PatternEntry::references).collect();
    check_room(patterns, &references, &accepted)?;
    let delete_all = request.scope == Scope::DeleteAll && patterns.deletes_all;
    let order =
        (!entries.is_empty()).then(|| PatternRequest { user: user.clone(), entries, delete_all });

    let update = patterns.mirror.begin(tx, references)?;
    patterns.user = Some(user.clone());
    patterns.offered =
        accepted.iter().map(|new| Claim::CpSet(partner.clone(), new.set.id.clone())).collect();
    Ok(Plan { order, user, mtc_provider, accepted, overrides, deleted, refused, update })
}

/// The subscription that the request works on, with the sets that it may replace.
fn target(
    patterns: &Patterns,
    tx: &mut Transaction<'_, Patterns>,
    partner: &PartnerId,
    request: &Request,
    names: &[UserId],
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
    authorize(tx, partner, verb, &subscription.user, names)?;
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

/// Step 2: returns what the policies leave of the offered sets.
fn filter_sets(
    tx: &mut Transaction<'_, Patterns>,
    request: &Request,
    target: &Subscription,
    names: &[UserId],
) -> Result<Vec<CpSet>, Refusal> {
    if request.sets.is_empty() {
        return Ok(Vec::new());
    }
    let context = tx.context(&target.partner).with("mtc-provider-id", target.mtc_provider.as_ref());
    let context = context.with_other_names(&target.user, names);
    let offered = request.sets.iter().map(|(_, set)| set.clone()).collect();
    tx.policy.cp_filter(&context, &target.user, offered)
}

/// The offered sets, divided into those that go to the HSS and those that do not.
#[derive(Default)]
struct Selection {
    accepted: Vec<Provisioned>,
    refused: BTreeMap<String, FailureCode>,
}

/// Step 2: accepts or refuses each offered set, and gives each new one a SCEF Reference ID.
fn select_sets(
    patterns: &Patterns,
    tx: &mut Transaction<'_, Patterns>,
    request: &Request,
    target: &Subscription,
    allowed: &[CpSet],
) -> Selection {
    // A request for a single set leaves the rest of its subscription as it is.
    let is_staying =
        |held: &&Provisioned| matches!(&request.scope, Scope::Set(id) if *id != held.set.id);

    let mut selection = Selection::default();
    for (label, offered) in &request.sets {
        let replaced = target.sets.iter().find(|held| held.set.id == offered.id);
        if replaced.is_none() && is_id_in_use(patterns, tx, &target.partner, &offered.id) {
            selection.refused.insert(offered.id.clone(), FailureCode::Duplicated);
            continue;
        }

        let is_usable = |set: &&CpSet| {
            let staying = target.sets.iter().filter(is_staying);
            let mut others = selection.accepted.iter().chain(staying);
            let has_tie =
                others.any(|other| other.set.overlaps(set) && other.set.end() == set.end());
            set.has_parameters() && set.end() > tx.now && !has_tie
        };
        let Some(set) = allowed.iter().find(|set| set.id == offered.id).filter(is_usable) else {
            selection.refused.insert(offered.id.clone(), FailureCode::Other);
            continue;
        };

        let reference = match replaced {
            Some(replaced) => replaced.reference,
            None => new_reference(patterns, tx, &selection.accepted),
        };
        let label = match replaced {
            Some(replaced) if request.scope != Scope::Replace => &replaced.label,
            _ => label,
        };
        selection.accepted.push(Provisioned { label: label.clone(), reference, set: set.clone() });
    }
    selection
}

/// Whether the partner already has a set with this id, for this device or another.
fn is_id_in_use(
    patterns: &Patterns,
    tx: &Transaction<'_, Patterns>,
    partner: &PartnerId,
    id: &str,
) -> bool {
    let own = patterns.subscriptions.iter().filter(|subscription| subscription.partner == *partner);
    own.flat_map(|subscription| &subscription.sets).any(|held| held.set.id == id)
        || tx.is_taken(&Claim::CpSet(partner.clone(), id.to_owned()))
}

/// The references of the `present` sets that the request deletes. If all that it offers is refused,
/// it deletes nothing.
fn deleted_sets(request: &Request, present: &[Provisioned], accepted: &[Provisioned]) -> Vec<u32> {
    if accepted.is_empty() && !request.sets.is_empty() {
        return Vec::new();
    }
    let is_deleted = |held: &&Provisioned| match &request.scope {
        Scope::Set(id) => *id == held.set.id && request.sets.is_empty(),
        _ => request.sets.iter().all(|(_, set)| set.id != held.set.id),
    };
    present.iter().filter(is_deleted).map(|held| held.reference).collect()
}

/// Refuses a request that would leave too many sets. `changed` are the references that it touches.
fn check_room(
    patterns: &Patterns,
    changed: &BTreeSet<u32>,
    accepted: &[Provisioned],
) -> Result<(), Refusal> {
    let untouched = patterns.sets().filter(|held| !changed.contains(&held.reference)).count();
    if untouched + accepted.len() > MAX_SETS {
        return Err(Refusal::Full { what: "CP sets for one device", limit: MAX_SETS });
    }
    Ok(())
}

/// A SCEF Reference ID that the HSS cannot know for this user.
fn new_reference(
    patterns: &Patterns,
    tx: &mut Transaction<'_, Patterns>,
    accepted: &[Provisioned],
) -> u32 {
    loop {
        let reference = tx.new_reference();
        let in_use = patterns.sets().chain(accepted).any(|held| held.reference == reference);
        if !in_use && !patterns.mirror.unconfirmed().contains(&reference) {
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
    if !patterns.mirror.accept_answer(&plan.update) {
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
            patterns.mirror.finish(tx, &plan.update, |_| state_after(failure));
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
        plan.accepted.iter().cloned().partition(|new| results.failed.contains(&new.reference));
    failed.extend(refused.into_iter().map(|new| (new.set.id, FailureCode::Malfunction)));
    let applied = request.sets.is_empty() || !stored.is_empty();

    let uncertain = uncertain_references(patterns, plan, results, &stored, flag_ignored);
    patterns.mirror.finish(tx, &plan.update, |reference| {
        if uncertain.contains(reference) {
            RemoteState::Unknown
        } else if results.failed.contains(reference) {
            RemoteState::Untouched
        } else if applied {
            RemoteState::Agreed
        } else {
            RemoteState::Unknown
        }
    });

    if applied {
        patterns.remove(|old| {
            is_replaced(old, &stored)
                || is_overridden(old, &stored, plan)
                || plan.deleted.contains(&old.reference)
        });
        store(patterns, tx, partner, request, plan, stored);
    }
    Outcome { applied: Ok(applied), failed }
}

/// What the HSS holds after a whole request has failed.
fn state_after(failure: &Failure) -> RemoteState {
    match failure {
        Failure::Timeout | Failure::Rejected { .. } | Failure::Transient { .. } => {
            RemoteState::Unknown
        }
        _ => RemoteState::Untouched,
    }
}

/// The references under which the HSS may still hold a set that should be gone. `flag_ignored` says
/// that it was sent the flag to delete all sets, and did not understand it.
fn uncertain_references(
    patterns: &Patterns,
    plan: &Plan,
    results: &PatternResults,
    stored: &[Provisioned],
    flag_ignored: bool,
) -> BTreeSet<u32> {
    let has_failed = |reference: u32| results.failed.contains(&reference);

    // A deletion is certain only if its whole entry succeeded.
    let entries = plan.order.iter().flat_map(|order| &order.entries);
    let failed_entries = entries.filter(|entry| flag_ignored || entry.references().any(has_failed));
    let deletions = failed_entries.flat_map(|entry| entry.deletions.iter().copied());

    // A set whose replacement failed is still at the HSS, and may yet be overridden by another.
    let left_over =
        patterns.sets().filter(|old| is_overridden(old, stored, plan) && has_failed(old.reference));
    deletions.chain(left_over.map(|old| old.reference)).collect()
}

fn is_replaced(old: &Provisioned, stored: &[Provisioned]) -> bool {
    stored.iter().any(|new| new.reference == old.reference)
}

fn is_overridden(old: &Provisioned, stored: &[Provisioned], plan: &Plan) -> bool {
    let overrides = |new: &Provisioned| plan.overrides.contains(&(new.reference, old.reference));
    !is_replaced(old, stored) && stored.iter().any(overrides)
}

/// Adds the sets that the HSS has stored to their subscription, which is made if it is new.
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

/// Sends the HSS what we hold of each set that it has not confirmed.
pub(super) fn repair(patterns: &mut Patterns, tx: &mut Transaction<'_, Patterns>) {
    if patterns.mirror.unconfirmed().is_empty() {
        patterns.offered.clear();
    }
    let Some(update) = patterns.mirror.repair(tx) else { return };
    let Some(user) = patterns.user.clone() else { return };
    patterns.offered.clear();
    // Deletions first, so that the HSS never holds a set beside the one that is to replace it.
    let mut entries: Vec<_> =
        update.keys().map(|reference| order::restatement(patterns, *reference)).collect();
    entries.sort_by_key(|entry| entry.set.is_some());
    let request = PatternRequest { user, entries, delete_all: false };
    tx.act(Repair { request, update });
}

/// Records the HSS's answer to a repair. A set that it will not take back is dropped here too, and
/// a final refusal means that it holds none of them.
pub fn repaired(
    patterns: &mut Patterns,
    tx: &mut Transaction<'_, Patterns>,
    update: &PendingUpdate<u32>,
    answer: &Answer<PatternResults>,
) {
    if !patterns.mirror.accept_answer(update) {
        return;
    }
    let refused: Vec<_> = match answer {
        Ok(results) => results.failed.clone(),
        Err(Failure::UserUnknown | Failure::Unauthorized | Failure::OperationNotAllowed) => {
            update.keys().copied().collect()
        }
        Err(_) => return patterns.mirror.finish(tx, update, |_| RemoteState::Unknown),
    };
    patterns.remove(|held| refused.contains(&held.reference));
    let is_uncertain = |reference: &u32| answer.is_ok() && refused.contains(reference);
    patterns.mirror.finish(tx, update, |reference| {
        if is_uncertain(reference) { RemoteState::Unknown } else { RemoteState::Agreed }
    });
}

/// The HSS says that it has dropped all of the user's sets (TS 29.336 clause 7.2.2.2).
pub fn cancelled(patterns: &mut Patterns, tx: &Transaction<'_, Patterns>) {
    patterns.remove(|_| true);
    patterns.mirror.invalidate_pending(tx);
}

/// Deletes a subscription, for an operator who is removing its partner. The HSS is told by a repair.
pub fn withdraw(patterns: &mut Patterns, id: ResourceId) {
    for subscription in
        patterns.subscriptions.iter_mut().filter(|subscription| subscription.id == id)
    {
        for held in subscription.sets.drain(..) {
            patterns.mirror.mark_unconfirmed(held.reference);
        }
    }
}
