//! What every transaction on a partner's catalogue does after its procedure.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;

use super::event::Event;
use super::{Catalogue, Claim, Repair, management};
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::mirror::Mirror;
use crate::outbox::{Outbox, Outboxes};
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

impl Subject for Catalogue {
    type Id = PartnerId;
    type Action = Repair;
    type Write = Infallible;
    type Event = Event;

    fn empty(partner: PartnerId) -> Self {
        Self {
            partner,
            transactions: Vec::new(),
            mirror: Mirror::default(),
            claims: Arc::default(),
            division: None,
        }
    }

    fn catch_up(&mut self, _: &mut Transaction<'_, Catalogue>) {}

    fn proceed(&mut self, tx: &mut Transaction<'_, Catalogue>) {
        management::repair(self, tx);
        self.proceed_outboxes(tx);
        self.update_claims(tx);
    }

    fn due(&self) -> Option<Timestamp> {
        let outboxes =
            self.transactions.iter().filter_map(|transaction| transaction.outbox.as_ref()?.due());
        outboxes.chain(self.mirror.due()).min()
    }

    fn is_vacant(&self) -> bool {
        self.transactions.is_empty() && self.claims.is_empty()
    }
}

impl Catalogue {
    /// Starts the notifications that are due, and drops each PFD transaction that has ended and has
    /// none left.
    fn proceed_outboxes(&mut self, tx: &mut Transaction<'_, Catalogue>) {
        self.transactions.retain_mut(|transaction| {
            if transaction.outbox.as_ref().is_some_and(|outbox| !outbox.is_idle()) {
                let has_ended = transaction.applications.is_empty();
                if let Some(outbox) = &mut Arc::make_mut(transaction).outbox {
                    outbox.proceed(tx);
                    if has_ended {
                        outbox.resource_ended(tx);
                    }
                }
            }
            !transaction.applications.is_empty()
                || transaction.outbox.as_ref().is_some_and(|outbox| !outbox.is_empty())
        });
    }

    /// Claims the application ids that are in use at the PFDF, and gives up the rest.
    fn update_claims(&mut self, tx: &mut Transaction<'_, Catalogue>) {
        // The names seldom change, so they are compared before any is copied.
        let names: BTreeSet<_> = self.claimed_names().collect();
        let is_claim_on =
            |claim: &Claim, name: &String| matches!(claim, Claim::Application(id) if id == name);
        let unchanged = names.len() == self.claims.len()
            && self.claims.iter().zip(&names).all(|(claim, name)| is_claim_on(claim, name));
        if !unchanged {
            let wanted = names.into_iter().cloned().map(Claim::Application).collect();
            tx.set_claims(Arc::make_mut(&mut self.claims), wanted);
        }
    }
}

impl Outboxes for Catalogue {
    fn outbox(&mut self, resource: ResourceId) -> Option<&mut Outbox> {
        self.transaction_mut(resource)?.outbox.as_mut()
    }
}
