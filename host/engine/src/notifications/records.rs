//! The records by which a partner's undelivered notifications are found.
//!
//! They are in the table of notifications, where no subject's key begins as theirs do. A host of
//! release 1 never reads them, and it backs them up, so they can be written in any format. Both
//! kinds sort as the notifications' names do.

use bytes::Bytes;
use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::notification::{Abandoned, Event, NotificationName};
use scef_core::refusal::Refusal;
use scef_store::{Commit, Expect, Key, Store, StoreError, Stored, Table};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::{Error, alerts};

const BACKLOG: &str = "backlog";
const ABANDONED: &str = "abandoned";

/// The prefix of a partner's records of one kind, or of those for one resource.
fn prefix(kind: &str, partner: &PartnerId, resource: Option<ResourceId>) -> Key {
    let key = Key::new(Table::Notification).text(kind).text(partner.as_str());
    match resource {
        Some(resource) => key.id(resource.bits()),
        None => key,
    }
}

fn outbox_key(kind: &str, partner: &PartnerId, resource: ResourceId, member: Option<u32>) -> Key {
    let member = member.map_or(0, |member| u64::from(member) + 1);
    prefix(kind, partner, Some(resource)).number(member)
}

/// Leads to an outbox whose notifications are held up. An older host may leave one that is stale.
#[derive(Serialize, Deserialize)]
pub(crate) struct Backlog {
    pub resource: ResourceId,
    pub member: Option<u32>,
    subject: Bytes,
}

impl Backlog {
    pub(crate) fn new(subject: &Key, resource: ResourceId, member: Option<u32>) -> Self {
        Self { resource, member, subject: Bytes::copy_from_slice(subject.as_bytes()) }
    }

    /// The key of the subject that has the outbox.
    pub(crate) fn subject(&self) -> Key {
        Key::from_bytes(&self.subject)
    }

    pub(crate) fn prefix(partner: &PartnerId, resource: Option<ResourceId>) -> Key {
        prefix(BACKLOG, partner, resource)
    }

    pub(crate) fn key(partner: &PartnerId, resource: ResourceId, member: Option<u32>) -> Key {
        outbox_key(BACKLOG, partner, resource, member)
    }
}

/// An abandoned notification, as it is stored.
#[derive(Serialize, Deserialize)]
pub(crate) struct AbandonedRecord<E> {
    pub abandoned: Abandoned<E>,
    /// The event's kind and device, so that a list need not decode the event.
    pub kind: String,
    pub device: Option<UserId>,
    subject: Bytes,
}

/// An [`AbandonedRecord`] of any API, read without its event.
pub(crate) type AbandonedHeader = AbandonedRecord<IgnoredAny>;

impl<E> AbandonedRecord<E> {
    pub(crate) fn new(subject: &Key, abandoned: Abandoned<E>) -> Self
    where
        E: Event,
    {
        let event = &abandoned.notification.event;
        Self {
            kind: event.kind().to_owned(),
            device: event.device().cloned(),
            subject: Bytes::copy_from_slice(subject.as_bytes()),
            abandoned,
        }
    }

    /// The key of the subject that has its resource, or had it if the resource has ended.
    pub(crate) fn subject(&self) -> Key {
        Key::from_bytes(&self.subject)
    }

    pub(crate) async fn read(store: &Store, key: &Key) -> Result<Stored<Self>, Error>
    where
        E: DeserializeOwned,
    {
        Ok(store.get(key).await?.ok_or(Refusal::NotFound("undelivered notification"))?)
    }

    pub(crate) fn put(&self, commit: &mut Commit, expect: Expect) -> Result<(), StoreError>
    where
        E: Serialize,
    {
        let partner = &self.abandoned.partner;
        let key = AbandonedHeader::key(partner, self.abandoned.name());
        commit.count(key.clone(), &AbandonedHeader::counted_under(partner, &key));
        commit.put(key, expect, self, Some(self.abandoned.until))
    }
}

impl AbandonedHeader {
    pub(crate) fn prefix(partner: &PartnerId, resource: Option<ResourceId>) -> Key {
        prefix(ABANDONED, partner, resource)
    }

    pub(crate) fn key(partner: &PartnerId, name: NotificationName) -> Key {
        outbox_key(ABANDONED, partner, name.id.resource, name.id.member)
            .number(name.id.sequence)
            .number(name.queued_at.millis())
    }

    /// The partner that `key` belongs to, if it is the key of an abandoned notification.
    pub(crate) fn partner_of(key: &Key) -> Option<PartnerId> {
        if key.table() != Some(Table::Notification) || key.first_text() != Some(ABANDONED) {
            return None;
        }
        let text = key.as_bytes().split(|byte| *byte == 0xff).nth(1)?;
        str::from_utf8(text).ok()?.parse().ok()
    }

    /// The key of the number of abandoned notifications that this resource's are counted among.
    pub(crate) fn count_key(partner: &PartnerId, resource: ResourceId) -> Key {
        Key::count(&Self::counted_under(partner, &Self::prefix(partner, Some(resource))))
    }

    /// Alerts are counted apart. If they took the others' room, those would stay in their queues, and
    /// a full queue refuses traffic.
    fn counted_under(partner: &PartnerId, key: &Key) -> Key {
        let alerts = Self::prefix(partner, Some(alerts::resource(partner)));
        if key.as_bytes().starts_with(alerts.as_bytes()) {
            alerts
        } else {
            Self::prefix(partner, None)
        }
    }

    pub(crate) fn delete(commit: &mut Commit, partner: &PartnerId, key: Key, expect: Expect) {
        commit.count(key.clone(), &Self::counted_under(partner, &key));
        commit.delete(key, expect);
    }
}
