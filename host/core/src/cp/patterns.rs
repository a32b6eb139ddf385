//! The CP sets of one device or group, from all partners.
//!
//! The HSS is given no start for a set, only an end. So sets whose schedules overlap follow each
//! other in order of their ends, and the one rule to keep is that no two of them end together.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::CpSet;
use super::messages::PatternRequest;
use crate::claim::{self, ClaimKey};
use crate::id::ResourceId;
use crate::identity::{Imsi, PartnerId, UserId};
use crate::mirror::{Mirror, PendingUpdate};
use crate::pieces::Division;
use crate::refusal::Refusal;
use crate::time::Timestamp;
use crate::transaction::{Transaction, Write};

/// Whose sets they are: a subscriber's, if the HSS is asked who a name is, and otherwise a name's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PatternsId {
    /// The sets of a subscriber, under all of its names.
    Subscriber(Imsi),
    /// The sets that were provisioned under one name.
    Name(UserId),
}

/// The subject of CP provisioning: all the subscriptions for one device or group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Patterns {
    /// Whose sets these are.
    #[serde(rename = "whose")]
    pub id: PatternsId,
    /// The name that the HSS was last given.
    pub(super) user: Option<UserId>,
    /// The names that lead to a subscriber's sets. The HSS gives no IMSI when it cancels them, and
    /// by then it may have forgotten the subscriber.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) names: BTreeSet<UserId>,
    pub(super) subscriptions: Vec<Subscription>,
    /// The sets that the HSS has not confirmed, by SCEF Reference ID.
    pub(super) mirror: Mirror<u32>,
    /// Whether the HSS has said that it can delete all of a user's sets with one flag.
    pub(super) deletes_all: bool,
    /// The set ids of the request that is with the HSS.
    pub(super) offered: BTreeSet<Claim>,
    /// The set ids that this subject holds.
    pub(super) claims: BTreeSet<Claim>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) division: Option<Division>,
}

/// A partner's CP provisioning subscription. It ends with its last set.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscription {
    /// The `subscriptionId`.
    pub id: ResourceId,
    /// The partner that made the subscription.
    pub partner: PartnerId,
    /// The partner's name for the device or group.
    pub user: UserId,
    /// The MTC provider that the partner named.
    pub mtc_provider: Option<String>,
    /// The sets that the HSS has accepted.
    pub sets: Vec<Provisioned>,
}

/// A CP set that belongs to a subscription.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provisioned {
    /// The key that the partner gave it in `cpParameterSets`.
    pub label: String,
    /// The SCEF Reference ID by which the HSS knows it.
    pub reference: u32,
    /// The parameters, as the policies left them.
    pub set: CpSet,
}

/// A partner's id for a CP set, which it may use for one device only.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Claim {
    CpSet(PartnerId, String),
}

impl claim::Claim for Claim {
    fn key(&self) -> ClaimKey {
        let Self::CpSet(partner, id) = self;
        ClaimKey { kind: "set", parts: vec![partner.to_string(), id.clone()] }
    }
}

/// The only action on CP sets: sending the HSS those that it may have missed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repair {
    /// What the HSS is asked.
    pub request: PatternRequest,
    /// The update that the answer belongs to.
    pub update: PendingUpdate<u32>,
}

/// A change to the index that finds a subscriber's CP sets by the subscriber's names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatternName {
    /// The name.
    pub name: UserId,
    /// Whether the name is added, and not removed.
    pub listed: bool,
}

impl Patterns {
    /// The partner's subscription, with only the sets that are still valid.
    pub fn subscription(
        &self,
        partner: &PartnerId,
        id: ResourceId,
        now: Timestamp,
    ) -> Result<Subscription, Refusal> {
        let is_wanted = |held: &&Subscription| held.id == id && held.partner == *partner;
        let not_found = || Refusal::NotFound("CP subscription");
        let mut found = self.subscriptions.iter().find(is_wanted).ok_or_else(not_found)?.clone();

        found.sets.retain(|held| held.set.end() > now);
        if found.sets.is_empty() { Err(not_found()) } else { Ok(found) }
    }

    /// The sets of all subscriptions.
    pub fn sets(&self) -> impl Iterator<Item = &Provisioned> {
        self.subscriptions.iter().flat_map(|subscription| &subscription.sets)
    }

    /// Whether the HSS could mean these sets by `name`.
    pub fn goes_by(&self, name: &UserId) -> bool {
        let in_use = self.subscriptions.iter().map(|subscription| &subscription.user);
        in_use.chain(&self.user).chain(&self.names).any(|known| known == name)
    }

    /// The names that the HSS has given for the subscriber.
    pub fn names(&self) -> Vec<UserId> {
        self.names.iter().cloned().collect()
    }

    /// Records the names that the subscriber has now. An earlier name stays while a subscription
    /// uses it.
    pub fn learn_names(&mut self, tx: &mut Transaction<'_, Patterns>, names: &[UserId]) {
        if names.is_empty() || self.sets().next().is_none() {
            return;
        }
        let in_use = self.subscriptions.iter().map(|subscription| &subscription.user);
        self.set_names(tx, in_use.chain(names).cloned().collect());
    }

    /// Changes the names, and the index that finds the sets by them.
    pub(super) fn set_names(
        &mut self,
        tx: &mut Transaction<'_, Patterns>,
        names: BTreeSet<UserId>,
    ) {
        for name in self.names.symmetric_difference(&names) {
            tx.write(Write::Own(PatternName { name: name.clone(), listed: names.contains(name) }));
        }
        self.names = names;
    }

    /// The claims that the subject must hold after a transaction.
    pub(super) fn wanted_claims(&self) -> BTreeSet<Claim> {
        let held = self.subscriptions.iter().flat_map(|subscription| {
            subscription
                .sets
                .iter()
                .map(|held| Claim::CpSet(subscription.partner.clone(), held.set.id.clone()))
        });
        held.chain(self.offered.iter().cloned()).collect()
    }

    pub(super) fn remove(&mut self, is_gone: impl Fn(&Provisioned) -> bool) {
        self.subscriptions
            .iter_mut()
            .for_each(|subscription| subscription.sets.retain(|held| !is_gone(held)));
    }
}
