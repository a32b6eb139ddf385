//! What every transaction on a device's CP sets does, before and after its procedure.

use std::collections::BTreeSet;

use super::{PatternName, Patterns, PatternsId, Repair, provisioning};
use crate::api::Api;
use crate::id::ResourceId;
use crate::mirror::Mirror;
use crate::notification::TestOnly;
use crate::outbox::{Outbox, Outboxes};
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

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

    /// Drops the sets that have expired. The HSS does the same by itself.
    fn catch_up(&mut self, tx: &mut Transaction<'_, Patterns>) {
        self.remove(|held| held.set.end() <= tx.now);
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
        self.sets().filter_map(|held| held.set.valid_until).chain(self.mirror.due()).min()
    }

    fn is_vacant(&self) -> bool {
        self.subscriptions.is_empty() && self.mirror.unconfirmed().is_empty()
    }
}

impl Outboxes for Patterns {
    fn outbox(&mut self, _: ResourceId) -> Option<&mut Outbox> {
        None
    }
}
