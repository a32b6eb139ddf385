//! All of one partner's PFDs.
//!
//! They are one subject so that an external application id can be seen to be in one PFD transaction
//! only, and so that a partner's retry can take over from a request whose answer was lost.
//!
//! A [`PfdTransaction`] is the T8 resource of that name. It is unrelated to the SCEF's own
//! [`Transaction`](crate::transaction::Transaction), whose variables are named `tx`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Application;
use super::report::Order;
use crate::claim::{self, ClaimKey};
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::mirror::{Mirror, PendingUpdate};
use crate::notification::Callback;
use crate::outbox::Outbox;
use crate::pieces::Division;
use crate::refusal::Refusal;

/// The subject of PFD management: all of one partner's PFD transactions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Catalogue {
    /// The partner that owns them.
    pub partner: PartnerId,
    /// A PFD transaction with no applications has ended, and stays until its last notification has
    /// gone. Copies of a catalogue share those that neither has changed.
    pub(super) transactions: Vec<Arc<PfdTransaction>>,
    /// The applications that the PFDF has not confirmed, by its ids for them.
    pub(super) mirror: Mirror<String>,
    pub(super) claims: Arc<BTreeSet<Claim>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) division: Option<Division>,
}

/// A PFD management transaction: the T8 resource that holds some applications' PFDs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PfdTransaction {
    /// The `transactionId`.
    pub id: ResourceId,
    /// The optional features that were negotiated, as a bit mask.
    pub features: u32,
    /// The applications, by external id.
    pub applications: BTreeMap<String, Application>,
    /// The notifications, once the partner has given a callback.
    pub outbox: Option<Outbox>,
}

impl PfdTransaction {
    /// The callback, which has neither a destination nor a WebSocket if the partner is not
    /// notified.
    pub(super) fn callback(&self) -> Callback {
        self.outbox.as_ref().map(|outbox| outbox.callback().clone()).unwrap_or_default()
    }

    pub(super) fn is_notified(&self) -> bool {
        let callback = self.outbox.as_ref().map(Outbox::callback);
        callback.is_some_and(|callback| callback.websocket || !callback.destination.is_empty())
    }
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
    /// The update that the answer belongs to.
    pub update: PendingUpdate<String>,
}

impl Catalogue {
    /// The PFD transactions that have not ended.
    pub fn transactions(&self) -> impl Iterator<Item = &PfdTransaction> {
        let all = self.transactions.iter().map(Arc::as_ref);
        all.filter(|transaction| !transaction.applications.is_empty())
    }

    /// The PFD transaction with this id, unless it has ended.
    pub fn transaction(&self, id: ResourceId) -> Result<&PfdTransaction, Refusal> {
        self.transactions()
            .find(|transaction| transaction.id == id)
            .ok_or(Refusal::NotFound("PFD transaction"))
    }

    /// The applications of all PFD transactions, with their external ids.
    pub(super) fn applications(&self) -> impl Iterator<Item = (&String, &Application)> {
        self.transactions.iter().flat_map(|transaction| &transaction.applications)
    }

    /// The PFD transaction with this id, even if it has ended.
    pub(super) fn transaction_mut(&mut self, id: ResourceId) -> Option<&mut PfdTransaction> {
        self.transactions.iter_mut().find(|transaction| transaction.id == id).map(Arc::make_mut)
    }

    /// The partner's application ids at the PFDF. One stays claimed until the PFDF has confirmed
    /// its removal.
    pub(super) fn claimed_names(&self) -> impl Iterator<Item = &String> {
        let held = self.applications().map(|(_, application)| &application.internal_id);
        held.chain(self.mirror.unconfirmed())
    }
}
