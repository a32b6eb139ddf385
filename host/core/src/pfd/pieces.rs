//! How a partner's PFDs are [stored in pieces](crate::pieces).

use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::EitherOrBoth::{Both, Left, Right};
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::{Application, Catalogue, PfdTransaction};
use crate::id::ResourceId;
use crate::pfd::catalogue::Claim;
use crate::pieces::{Changes, Divisible, Division, List, Place};
use crate::transaction::Subject;

/// By external id.
type Applications = BTreeMap<String, Application>;

const TRANSACTIONS: List = List::new("3");

fn place_of(transaction: ResourceId, application: &str) -> Place {
    Place::Named(List::within("6", transaction), application.to_owned())
}

/// One PFD transaction or application.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Piece {
    /// A transaction without its applications, with its number in its list.
    Transaction(u64, Box<PfdTransaction>),
    /// An application, with its transaction's id and its own external id.
    Application(ResourceId, String, Application),
}

impl Divisible for Catalogue {
    type Piece = Piece;

    /// Even one application may be large.
    const WHOLE_UP_TO: usize = 0;

    fn position(piece: &Piece) -> Option<(List, u64)> {
        match *piece {
            Piece::Transaction(number, _) => Some((TRANSACTIONS, number)),
            Piece::Application(..) => None,
        }
    }

    fn division(&self) -> Option<&Division> {
        self.division.as_ref()
    }

    fn set_division(&mut self, division: Option<Division>) {
        self.division = division;
    }

    fn items(&self) -> usize {
        self.transactions.len()
    }

    fn weight(&self) -> usize {
        // A short string takes several times its length, and an application may have a transaction
        // to itself.
        self.applications().map(|(_, application)| 2000 + 2 * application.pfds.size()).sum()
    }

    fn head(&self) -> Self {
        Self {
            mirror: self.mirror.clone(),
            division: self.division.clone(),
            ..Self::empty(self.partner.clone())
        }
    }

    fn compare(&self, before: &Self, changes: &mut Changes<Piece>) {
        let changed = changes.list(
            TRANSACTIONS,
            &before.transactions,
            &self.transactions,
            |transaction| transaction.id,
            |number, transaction| {
                let bare = PfdTransaction {
                    applications: Applications::new(),
                    outbox: transaction.outbox.clone(),
                    ..**transaction
                };
                Piece::Transaction(number, Box::new(bare))
            },
        );
        let none = Applications::new();
        for (old, new) in changed {
            let Some(id) = old.or(new).map(|transaction| transaction.id) else { continue };
            let old = old.map_or(&none, |transaction| &transaction.applications);
            let new = new.map_or(&none, |transaction| &transaction.applications);
            compare_applications(id, old, new, changes);
        }
    }

    fn attach(&mut self, pieces: Vec<Piece>) {
        let mut transactions = Vec::new();
        let mut applications = BTreeMap::<ResourceId, Applications>::new();
        for piece in pieces {
            match piece {
                Piece::Transaction(_, transaction) => transactions.push(transaction),
                Piece::Application(transaction, external_id, application) => {
                    applications.entry(transaction).or_default().insert(external_id, application);
                }
            }
        }
        for mut transaction in transactions {
            transaction.applications = applications.remove(&transaction.id).unwrap_or_default();
            self.transactions.push(transaction.into());
        }
        self.claims = Arc::new(self.claimed_names().cloned().map(Claim::Application).collect());
    }
}

fn compare_applications(
    transaction: ResourceId,
    before: &Applications,
    after: &Applications,
    changes: &mut Changes<Piece>,
) {
    for pair in before.iter().merge_join_by(after, |old, new| old.0.cmp(new.0)) {
        match pair {
            Both((_, old), (_, new)) if old == new => {}
            Left((id, _)) => changes.write(place_of(transaction, id), None),
            Both(_, (id, new)) | Right((id, new)) => {
                let piece = Piece::Application(transaction, id.clone(), new.clone());
                changes.write(place_of(transaction, id), Some(piece));
            }
        }
    }
}
