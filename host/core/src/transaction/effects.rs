//! What a transaction asks for, besides the change to its subject.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::Subject;
use crate::accounting::Record;
use crate::api::Api;
use crate::claim::ClaimKey;
use crate::id::{PacketId, ResourceId};
use crate::identity::PartnerId;
use crate::meter::{Account, Charge, Entry, Usage};
use crate::notification::{Abandoned, Attempt, Notification, NotificationId};
use crate::receipt::Receipt;

/// Everything that a transaction on an `S` has asked for.
///
/// The writes, refunds and charges are committed together with the subject. The actions and the
/// attempts start once that commit is on disk.
pub struct Effects<S: Subject> {
    /// Changes to the records that are kept beside the subject.
    pub writes: Vec<Write<S>>,
    /// Usage to give back. Refunds are made before the charges.
    pub refunds: Vec<Entry>,
    /// Usage to count. If any charge does not fit its meter, nothing is committed.
    pub charges: Vec<Charge>,
    /// The subject's own work, such as requests to the network.
    pub actions: Vec<S::Action>,
    /// Notifications to send to partners.
    pub attempts: Vec<Attempt>,
}

impl<S: Subject> Default for Effects<S> {
    fn default() -> Self {
        Self {
            writes: Vec::new(),
            refunds: Vec::new(),
            charges: Vec::new(),
            actions: Vec::new(),
            attempts: Vec::new(),
        }
    }
}

/// A change to a record that is kept beside the subject. `None` deletes the record.
pub enum Write<S: Subject> {
    /// A record that only this kind of subject has.
    Own(S::Write),
    /// Adds a resource to its partner's index, by which it is found and listed, or removes it.
    Listing {
        /// The resource's API.
        api: Api,
        /// The resource's partner.
        partner: PartnerId,
        /// The resource.
        resource: ResourceId,
        /// Whether the resource is added, and not removed.
        listed: bool,
    },
    /// Takes or gives up a name that only one subject may hold.
    Claim {
        /// The name.
        claim: ClaimKey,
        /// Whether the name is taken, and not given up.
        held: bool,
    },
    /// A packet's data.
    Payload(PacketId, Option<Bytes>),
    /// A notification in an outbox.
    Notification(NotificationId, Option<Notification<S::Event>>),
    /// Adds an outbox to its partner's index of those that are held up, or removes it. That index
    /// finds an outbox even after its resource has ended.
    Backlog {
        /// The outbox's partner.
        partner: PartnerId,
        /// The outbox's resource.
        resource: ResourceId,
        /// Which of a group's members has the outbox, if any.
        member: Option<u32>,
        /// Whether the outbox is added, and not removed.
        listed: bool,
    },
    /// A notification that is no longer tried.
    Abandoned(Box<Abandoned<S::Event>>),
    /// An accounting record.
    Accounting(Record),
    /// What became of a request with an idempotency key.
    Receipt {
        /// The receipt.
        receipt: Receipt,
        /// Whether the commit must fail if the key already has a receipt.
        first: bool,
    },
}

/// What stopped a transaction's earlier runs from committing.
///
/// Meters, claims and idempotency keys are shared between subjects, so only the commit can tell that
/// one is full or taken. A transaction first assumes that none is. If one is, that run is thrown
/// away, and the transaction runs again with this knowledge.
#[derive(Debug, Default)]
pub struct Conflicts {
    /// What accounts held before the latest commit that charged them, and had a charge that did not fit.
    pub usages: BTreeMap<Account, Usage>,
    /// The names that other subjects hold.
    pub taken_claims: BTreeSet<ClaimKey>,
    /// Whether another request with the same idempotency key has left a receipt.
    pub duplicate_request: bool,
}
