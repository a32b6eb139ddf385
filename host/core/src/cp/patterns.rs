//! The CP sets of one device or group, from all partners.
//!
//! The HSS is given no start for a set, only an end. So sets whose schedules overlap follow each
//! other in order of their ends, and the one rule to keep is that no two of them end together.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{CpSet, provisioning};
use crate::id::ResourceId;
use crate::identity::{Imsi, PartnerId, UserId};
use crate::mirror::Mirror;
use crate::outbox::Outbox;
use crate::pieces::{Changes, Divisible, Division, List, Piece};
use crate::policy::Api;
use crate::refusal::Refusal;
use crate::step::{Claim, Step, Subject, Write};
use crate::time::Timestamp;

/// Whose sets they are: a subscriber's, if the HSS is asked who a name is, and otherwise a name's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Whose {
    Subscriber(Imsi),
    Name(UserId),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Patterns {
    pub whose: Whose,
    /// The name that the HSS was last given.
    pub(super) user: Option<UserId>,
    /// The names that lead to a subscriber's sets. The HSS gives no IMSI when it cancels them, and
    /// by then it may have forgotten the subscriber.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    names: BTreeSet<UserId>,
    pub(super) subscriptions: Vec<Subscription>,
    /// By SCEF Reference ID.
    pub(super) mirror: Mirror<u32>,
    /// Whether the HSS has said that it can delete all of a user's sets with one flag.
    pub(super) deletes_all: bool,
    /// The set ids of the request that is with the HSS.
    pub(super) offered: BTreeSet<Claim>,
    claims: BTreeSet<Claim>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    division: Option<Division>,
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

impl Patterns {
    pub fn empty(whose: Whose) -> Self {
        Self {
            whose,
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
    pub fn learn_names(&mut self, step: &mut Step<'_>, names: &[UserId]) {
        if names.is_empty() || self.sets().next().is_none() {
            return;
        }
        let in_use = self.subscriptions.iter().map(|subscription| &subscription.user);
        self.set_names(step, in_use.chain(names).cloned().collect());
    }

    fn set_names(&mut self, step: &mut Step<'_>, names: BTreeSet<UserId>) {
        for name in self.names.symmetric_difference(&names) {
            step.write(Write::PatternName { name: name.clone(), known: names.contains(name) });
        }
        self.names = names;
    }

    /// What `claims` is after every step.
    fn wanted_claims(&self) -> BTreeSet<Claim> {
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
    /// The HSS drops a set at the same time, by itself.
    fn catch_up(&mut self, step: &mut Step<'_>) {
        self.remove(|it| it.set.end() <= step.now);
    }

    fn proceed(&mut self, step: &mut Step<'_>) {
        provisioning::repair(self, step);
        for ended in self.subscriptions.extract_if(.., |subscription| subscription.sets.is_empty())
        {
            step.list(Api::Cp, &ended.partner, ended.id, false);
        }
        if self.subscriptions.is_empty() {
            self.set_names(step, BTreeSet::new());
        }
        let wanted = self.wanted_claims();
        step.reclaim(&mut self.claims, wanted);
    }

    fn due(&self) -> Option<Timestamp> {
        self.sets().filter_map(|it| it.set.valid_until).chain(self.mirror.due()).min()
    }

    fn is_vacant(&self) -> bool {
        self.subscriptions.is_empty() && self.mirror.doubtful().is_empty()
    }

    fn outbox(&mut self, _: ResourceId) -> Option<&mut Outbox> {
        None
    }
}

impl Divisible for Patterns {
    const WHOLE_UP_TO: usize = 4;

    fn division(&self) -> Option<&Division> {
        self.division.as_ref()
    }

    fn set_division(&mut self, division: Option<Division>) {
        self.division = division;
    }

    fn items(&self) -> usize {
        self.sets().count()
    }

    fn weight(&self) -> usize {
        // Each may have a subscription and a claim to itself.
        self.sets().map(|held| 1000 + held.label.len() + 2 * held.set.id.len()).sum()
    }

    fn head(&self) -> Self {
        Self {
            user: self.user.clone(),
            names: self.names.clone(),
            mirror: self.mirror.clone(),
            deletes_all: self.deletes_all,
            offered: self.offered.clone(),
            division: self.division.clone(),
            ..Self::empty(self.whose.clone())
        }
    }

    fn compare(&self, before: &Self, changes: &mut Changes) {
        fn sets(subscription: Option<&Subscription>) -> &[Provisioned] {
            subscription.map_or(&[], |subscription| &subscription.sets)
        }
        let changed = changes.list(
            List::Subscriptions,
            &before.subscriptions,
            &self.subscriptions,
            |subscription| subscription.id,
            |number, subscription| {
                let bare = Subscription { sets: Vec::new(), ..subscription.clone() };
                Piece::Subscription(number, bare)
            },
        );
        for (old, new) in changed {
            let Some(&Subscription { id, .. }) = old.or(new) else { continue };
            changes.list(
                List::CpSets(id),
                sets(old),
                sets(new),
                |held| held.reference,
                |number, held| Piece::CpSet(number, id, held.clone()),
            );
        }
    }

    fn attach(&mut self, pieces: Vec<Piece>) {
        for piece in pieces {
            match piece {
                Piece::Subscription(_, subscription) => self.subscriptions.push(subscription),
                Piece::CpSet(_, id, set) => {
                    if let Some(owner) = self.subscriptions.iter_mut().find(|owner| owner.id == id)
                    {
                        owner.sets.push(set);
                    }
                }
                _ => {}
            }
        }
        self.claims = self.wanted_claims();
    }
}
