//! Note 2 and step 3 of TS 23.682 clause 5.10.2: which sets a request overrides, and what the HSS is
//! asked to do.

use std::collections::BTreeSet;

use super::{Patterns, Provisioned};
use crate::cp::messages::PatternEntry;

/// Pairs of references: a set of the request, and one that it overrides.
pub(super) type Overrides = BTreeSet<(u32, u32)>;

/// Finds the stored sets that the `accepted` ones override. `own` are the sets that the request's
/// subscription has now.
///
/// The sets of one subscription follow each other in time, and do not override each other.
/// Likewise, a set that is replaced keeps its place behind the sets that it already follows. In
/// both cases, a set is overridden only by one with the same end.
pub(super) fn overrides(
    patterns: &Patterns,
    own: &[Provisioned],
    accepted: &[Provisioned],
) -> Overrides {
    let own_set = |reference| own.iter().find(|held| held.reference == reference);
    let mut overrides = Overrides::new();
    for new in accepted {
        let replaced = own_set(new.reference);
        let follows = |old: &Provisioned| {
            let may_follow = own_set(old.reference).is_some()
                || replaced.is_some_and(|replaced| replaced.set.overrides(&old.set));
            may_follow && old.set.end() < new.set.end()
        };
        let overridden = patterns.sets().filter(|old| new.set.overrides(&old.set) && !follows(old));
        overrides.extend(overridden.map(|old| (new.reference, old.reference)));
    }
    overrides
}

/// The entries of the request to the HSS. An overridden set is deleted in the same entry as the set
/// that overrides it, so that the HSS can do both or neither.
pub(super) fn entries(
    patterns: &Patterns,
    accepted: &[Provisioned],
    mtc_provider: Option<&String>,
    overrides: &Overrides,
    deleted: &[u32],
) -> Vec<PatternEntry> {
    let mut mentioned: BTreeSet<_> =
        accepted.iter().map(|new| new.reference).chain(deleted.iter().copied()).collect();
    let mut entries = Vec::new();
    for new in accepted {
        let overridden = overrides.iter().filter(|(by, _)| *by == new.reference);
        let deletions = overridden.map(|(_, old)| *old).filter(|old| mentioned.insert(*old));
        entries.push(PatternEntry {
            set: Some((new.reference, new.set.clone())),
            deletions: deletions.collect(),
            mtc_provider: mtc_provider.cloned(),
        });
    }
    for subscription in &patterns.subscriptions {
        let references = subscription.sets.iter().map(|held| held.reference);
        let deletions: Vec<_> = references.filter(|held| deleted.contains(held)).collect();
        if !deletions.is_empty() {
            let mtc_provider = subscription.mtc_provider.clone();
            entries.push(PatternEntry { set: None, deletions, mtc_provider });
        }
    }
    entries
}

/// The entry that makes the HSS hold what we hold under a reference, which may be nothing.
pub(super) fn restatement(patterns: &Patterns, reference: u32) -> PatternEntry {
    let held = patterns.subscriptions.iter().find_map(|subscription| {
        let held = subscription.sets.iter().find(|held| held.reference == reference)?;
        Some(PatternEntry {
            set: Some((reference, held.set.clone())),
            deletions: Vec::new(),
            mtc_provider: subscription.mtc_provider.clone(),
        })
    });
    held.unwrap_or(PatternEntry { set: None, deletions: vec![reference], mtc_provider: None })
}
