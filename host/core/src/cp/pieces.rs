//! How a device's CP sets are [stored in pieces](crate::pieces), when there are many.

use serde::{Deserialize, Serialize};

use super::{Patterns, Provisioned, Subscription};
use crate::id::ResourceId;
use crate::pieces::{Changes, Divisible, Division, List};
use crate::transaction::Subject;

const SUBSCRIPTIONS: List = List::new("4");

fn sets_of(subscription: ResourceId) -> List {
    List::within("5", subscription)
}

/// One subscription or set, with its number in its list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Piece {
    /// A subscription without its sets.
    Subscription(u64, Subscription),
    /// A set, with its subscription's id.
    CpSet(u64, ResourceId, Provisioned),
}

impl Divisible for Patterns {
    type Piece = Piece;

    const WHOLE_UP_TO: usize = 4;

    fn position(piece: &Piece) -> Option<(List, u64)> {
        match *piece {
            Piece::Subscription(number, _) => Some((SUBSCRIPTIONS, number)),
            Piece::CpSet(number, subscription, _) => Some((sets_of(subscription), number)),
        }
    }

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
            ..Self::empty(self.id.clone())
        }
    }

    fn compare(&self, before: &Self, changes: &mut Changes<Piece>) {
        fn sets(subscription: Option<&Subscription>) -> &[Provisioned] {
            subscription.map_or(&[], |subscription| &subscription.sets)
        }
        let changed = changes.list(
            SUBSCRIPTIONS,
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
                sets_of(id),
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
            }
        }
        self.claims = self.wanted_claims();
    }
}
