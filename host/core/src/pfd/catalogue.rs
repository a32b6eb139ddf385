//! All of one partner's PFDs.
//!
//! They are one subject so that an external application id can be seen to be in one transaction
//! only, and so that a partner's retry can take over from a request whose answer was lost.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::event::Event;
use super::report::Order;
use super::{Pfds, management};
use crate::claim::{self, ClaimKey};
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::mirror::{Mirror, PendingUpdate};
use crate::notification::Callback;
use crate::outbox::{Outbox, Outboxes};
use crate::pieces::Division;
use crate::refusal::Refusal;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Catalogue {
    pub partner: PartnerId,
    /// One with no applications has ended, and stays until its last notification has gone.
    /// Copies of a catalogue share the transactions that neither has changed.
    pub(super) transactions: Vec<Arc<PfdTransaction>>,
    /// By the PFDF's application ids.
    pub(super) mirror: Mirror<String>,
    pub(super) claims: Arc<BTreeSet<Claim>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) division: Option<Division>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PfdTransaction {
    pub id: ResourceId,
    pub features: u32,
    /// By external id.
    pub applications: BTreeMap<String, Application>,
    pub outbox: Option<Outbox>,
}

impl PfdTransaction {
    /// How it is notified. That has no destination and no WebSocket if it is not.
    pub(super) fn callback(&self) -> Callback {
        self.outbox.as_ref().map(|outbox| outbox.callback().clone()).unwrap_or_default()
    }

    pub(super) fn is_notified(&self) -> bool {
        let callback = self.outbox.as_ref().map(Outbox::callback);
        callback.is_some_and(|callback| callback.websocket || !callback.destination.is_empty())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Application {
    /// The PFDF's name for it, which the partner never sees.
    pub internal_id: String,
    pub pfds: Pfds,
    pub allowed_delay: Option<Duration>,
    /// The PFDF has stored the PFDs, and needs this long to deploy them.
    pub caching_time: Option<Duration>,
}

/// An application's id at the PFDF, which only one partner may use.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Claim {
    /// The id.
    Application(String),
}

impl claim::Claim for Claim {
    fn key(&self) -> ClaimKey {
        let Self::Application(id) = self;
        ClaimKey { kind: "application", parts: vec![id.clone()] }
    }
}

/// The only action on a catalogue: sending the PFDF what it may have missed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repair {
    /// What the PFDF is asked.
    pub orders: Vec<Order>,
    /// The update that its answer must name.
    pub update: PendingUpdate<String>,
}

impl Catalogue {
    pub fn transactions(&self) -> impl Iterator<Item = &PfdTransaction> {
        let all = self.transactions.iter().map(Arc::as_ref);
        all.filter(|transaction| !transaction.applications.is_empty())
    }

    pub fn transaction(&self, id: ResourceId) -> Result<&PfdTransaction, Refusal> {
        self.transactions()
            .find(|transaction| transaction.id == id)
            .ok_or(Refusal::NotFound("PFD transaction"))
    }

    /// With their external ids.
    pub(super) fn applications(&self) -> impl Iterator<Item = (&String, &Application)> {
        self.transactions.iter().flat_map(|transaction| &transaction.applications)
    }

    /// Even one that has ended.
    pub(super) fn transaction_mut(&mut self, id: ResourceId) -> Option<&mut PfdTransaction> {
        self.transactions.iter_mut().find(|transaction| transaction.id == id).map(Arc::make_mut)
    }

    /// A name at the PFDF is one partner's, until it is sure that the PFDF has let it go.
    pub(super) fn claimed_names(&self) -> impl Iterator<Item = &String> {
        let held = self.applications().map(|(_, application)| &application.internal_id);
        held.chain(self.mirror.doubtful())
    }
}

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
                || transaction.outbox.as_ref().is_some_and(|it| !it.is_empty())
        });
        // Most store transactions change no name, and then none is copied.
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

    fn due(&self) -> Option<Timestamp> {
        let outboxes =
            self.transactions.iter().filter_map(|transaction| transaction.outbox.as_ref()?.due());
        outboxes.chain(self.mirror.due()).min()
    }

    fn is_vacant(&self) -> bool {
        self.transactions.is_empty() && self.claims.is_empty()
    }
}

impl Outboxes for Catalogue {
    fn outbox(&mut self, resource: ResourceId) -> Option<&mut Outbox> {
        self.transaction_mut(resource)?.outbox.as_mut()
    }
}
