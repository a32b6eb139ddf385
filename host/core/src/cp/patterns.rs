//! The CP sets of one device or group, from all partners.
//!
//! The HSS is given no start for a set, only an end. So sets whose schedules overlap follow each
//! other in order of their ends, and the one rule to keep is that no two of them end together.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::messages::PatternRequest;
use super::{CpSet, provisioning};
use crate::api::Api;
use crate::claim::{self, ClaimKey};
use crate::id::ResourceId;
use crate::identity::{Imsi, PartnerId, UserId};
use crate::mirror::{Mirror, PendingUpdate};
use crate::notification::TestOnly;
use crate::outbox::{Outbox, Outboxes};
use crate::pieces::Division;
use crate::refusal::Refusal;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction, Write};

/// Whose sets they are: a subscriber's, if the HSS is asked who a name is, and otherwise a name's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PatternsId {
    Subscriber(Imsi),
    Name(UserId),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Patterns {
    #[serde(rename = "whose")]
    pub id: PatternsId,
    /// The name that the HSS was last given.
    pub(super) user: Option<UserId>,
    /// The names that lead to a subscriber's sets. The HSS gives no IMSI when it cancels them, and
    /// by then it may have forgotten the subscriber.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) names: BTreeSet<UserId>,
    pub(super) subscriptions: Vec<Subscription>,
    /// By SCEF Reference ID.
    pub(super) mirror: Mirror<u32>,
    /// Whether the HSS has said that it can delete all of a user's sets with one flag.
    pub(super) deletes_all: bool,
    /// The set ids of the request that is with the HSS.
    pub(super) offered: BTreeSet<Claim>,
    pub(super) claims: BTreeSet<Claim>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) division: Option<Division>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscription {
    pub id: ResourceId,
    pub partner: PartnerId,
    pub user: UserId,
    pub mtc_provider: Option<String>,
    pub sets: Vec<Provisioned>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provisioned {
    /// The key that the partner gave it in `cpParameterSets`.
    pub label: String,
    pub reference: u32,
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
    /// The update that its answer must name.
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
        let mut found =
            self.subscriptions.iter().find(|it| it.id == id && it.partner == *partner).cloned();
        found.iter_mut().for_each(|subscription| subscription.sets.retain(|it| it.set.end() > now));
        found
            .filter(|subscription| !subscription.sets.is_empty())
            .ok_or(Refusal::NotFound("CP subscription"))
    }

    pub fn sets(&self) -> impl Iterator<Item = &Provisioned> {
        self.subscriptions.iter().flat_map(|subscription| &subscription.sets)
    }

    /// Whether the HSS could mean these sets by `name`.
    pub fn goes_by(&self, name: &UserId) -> bool {
        let in_use = self.subscriptions.iter().map(|subscription| &subscription.user);
        in_use.chain(&self.user).chain(&self.names).any(|known| known == name)
    }

    /// Takes the names that the subscriber has now. One that it had stays while a subscription uses it.
    pub fn learn_names(&mut self, tx: &mut Transaction<'_, Patterns>, names: &[UserId]) {
        if names.is_empty() || self.sets().next().is_none() {
            return;
        }
        let in_use = self.subscriptions.iter().map(|subscription| &subscription.user);
        self.set_names(tx, in_use.chain(names).cloned().collect());
    }

    fn set_names(&mut self, tx: &mut Transaction<'_, Patterns>, names: BTreeSet<UserId>) {
        for name in self.names.symmetric_difference(&names) {
            tx.write(Write::Own(PatternName { name: name.clone(), listed: names.contains(name) }));
        }
        self.names = names;
    }

    /// What `claims` is after every transaction.
    pub(super) fn wanted_claims(&self) -> BTreeSet<Claim> {
        let held = self.subscriptions.iter().flat_map(|subscription| {
            subscription
                .sets
                .iter()
                .map(|held| Claim::CpSet(subscription.partner.clone(), held.set.id.clone()))
        });
        held.chain(self.offered.iter().cloned()).collect()
    }

    pub(super) fn remove(&mut self, gone: impl Fn(&Provisioned) -> bool) {
        self.subscriptions
            .iter_mut()
            .for_each(|subscription| subscription.sets.retain(|it| !gone(it)));
    }
}

impl Subject for Patterns {
    type Id = PatternsId;
    type Action = Repair;
    type Write = PatternName;
    type Event = TestOnly;

    fn empty(id: PatternsId) -> Self {
        Self {
            id,
            user: None,
            names: BTreeSet::new(),
            subscriptions: Vec::new(),
            mirror: Mirror::default(),
            deletes_all: false,
            offered: BTreeSet::new(),
            claims: BTreeSet::new(),
            division: None,
        }
    }

    /// The HSS drops a set at the same time, by itself.
    fn catch_up(&mut self, tx: &mut Transaction<'_, Patterns>) {
        self.remove(|it| it.set.end() <= tx.now);
    }

    fn proceed(&mut self, tx: &mut Transaction<'_, Patterns>) {
        provisioning::repair(self, tx);
        for ended in self.subscriptions.extract_if(.., |subscription| subscription.sets.is_empty())
        {
            tx.unlist(Api::Cp, &ended.partner, ended.id);
        }
        if self.subscriptions.is_empty() {
            self.set_names(tx, BTreeSet::new());
        }
        let wanted = self.wanted_claims();
        tx.set_claims(&mut self.claims, wanted);
    }

    fn due(&self) -> Option<Timestamp> {
        self.sets().filter_map(|it| it.set.valid_until).chain(self.mirror.due()).min()
    }

    fn is_vacant(&self) -> bool {
        self.subscriptions.is_empty() && self.mirror.doubtful().is_empty()
    }
}

impl Outboxes for Patterns {
    fn outbox(&mut self, _: ResourceId) -> Option<&mut Outbox> {
        None
    }
}
