//! What an API tells the engine about one kind of subject.

use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::{Imsi, PartnerId};
use scef_core::notification::Notification;
use scef_core::outbox::Outboxes;
use scef_core::pieces::Divisible;
use scef_core::transaction::{Effects, Subject};
use scef_store::{Commit, Key, StoreError, Table};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Engine;
use crate::rules::Rules;

/// The id of a driver's subjects.
pub type IdOf<D> = <<D as Driver>::Subject as Subject>::Id;
/// The actions of a driver's subjects.
pub type ActionOf<D> = <<D as Driver>::Subject as Subject>::Action;
/// The writes that only a driver's subjects make.
pub type WriteOf<D> = <<D as Driver>::Subject as Subject>::Write;
/// The events that a driver's subjects notify partners of.
pub type EventOf<D> = <<D as Driver>::Subject as Subject>::Event;

/// Joins one kind of subject to the outside world: its keys in the store, the work that its
/// transactions start, and the bodies of its notifications.
///
/// A driver holds whatever that work needs, such as a port to the network. It must be cheap to clone,
/// and must not hold the [`Engine`], which holds it.
pub trait Driver: Clone + Send + Sync + 'static {
    /// The kind of subject.
    type Subject: Record;

    /// How an index, such as that of a partner's resources, records which subject to read.
    type Owner: Serialize;

    /// The subjects' table, which no other driver may use.
    const TABLE: Table;

    /// A subject's name in its table.
    fn name(id: &IdOf<Self>) -> String;

    /// The reverse of [`Driver::name`].
    fn parse_name(name: &str) -> Option<IdOf<Self>>;

    /// A subject's key in the store.
    fn key(id: &IdOf<Self>) -> Key {
        Key::new(Self::TABLE).text(&Self::name(id))
    }

    /// The reverse of [`Driver::key`].
    fn parse_key(key: &Key) -> Result<IdOf<Self>, StoreError> {
        key.first_text().and_then(Self::parse_name).ok_or_else(no_such_subject)
    }

    /// A subject's entry in an index.
    fn owner(id: &IdOf<Self>) -> Self::Owner;

    /// Adds one of a subject's own writes to a commit.
    fn write(id: &IdOf<Self>, write: &WriteOf<Self>, commit: &mut Commit)
    -> Result<(), StoreError>;

    /// Adds to a commit whatever the API's own indexes need, when a subject changes from `before` to
    /// `after`. It is called for every change, so it must be quick when they need nothing.
    fn update_indexes(
        _before: Option<&Self::Subject>,
        _after: &Self::Subject,
        _commit: &mut Commit,
    ) -> Result<(), StoreError> {
        Ok(())
    }

    /// Starts an action of a transaction that has been committed. `cause` is that transaction's
    /// request. This must not block: use [`Engine::spawn_leased`].
    fn perform(&self, engine: &Engine, id: &IdOf<Self>, cause: RequestId, action: ActionOf<Self>);

    /// The path of a partner's resource, below the `apiRoot`.
    fn resource_path(partner: &PartnerId, resource: ResourceId) -> String;

    /// The body of a notification about the resource at `resource_url`.
    fn notification_body(resource_url: &str, event: &EventOf<Self>) -> Value;

    /// The subscriber that a subject stands for, whose meters the decision log then names.
    fn subscriber(_id: &IdOf<Self>) -> Option<Imsi> {
        None
    }

    /// The rules that an earlier request began with, if that request is still waiting for its answer.
    fn pinned_rules(&self, _request: RequestId) -> Option<Rules> {
        None
    }

    /// Updates metrics from a transaction that has been committed. It is called for live traffic only.
    fn count(_effects: &Effects<Self::Subject>) {}

    /// Is told that an attempt at a notification has ended, once its outcome has been committed.
    /// `is_refused` says that the partner has refused it, and that it can still be withdrawn.
    fn attempt_ended(
        &self,
        _engine: &Engine,
        _notification: &Notification<EventOf<Self>>,
        _is_refused: bool,
    ) {
    }
}

pub(crate) fn no_such_subject() -> StoreError {
    StoreError::Corrupt("it refers to a kind of subject that this host does not have".to_owned())
}

/// A subject that can be stored and sent between threads. It needs no implementing.
pub trait Record:
    Subject<Id: Send + Sync, Action: Send + Sync, Write: Send + Sync, Event: Storable>
    + Divisible<Piece: Storable>
    + Outboxes
    + PartialEq
    + Storable
{
}

impl<S> Record for S where
    S: Subject<Id: Send + Sync, Action: Send + Sync, Write: Send + Sync, Event: Storable>
        + Divisible<Piece: Storable>
        + Outboxes
        + PartialEq
        + Storable
{
}

/// Plain data that a record can hold.
pub trait Storable: Serialize + DeserializeOwned + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Storable for T {}
