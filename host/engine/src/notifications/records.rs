//! The records by which a partner's undelivered notifications are found.
//!
//! They are in the table of notifications, where no owner's key begins as theirs do. A host of
//! release 1 never reads them, and it backs them up, so they can be written in any format. Both
//! kinds sort as the notifications' names do.

use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::outbox::{Abandoned, NotificationName};
use scef_store::{Commit, Expect, Key, StoreError, Table};
use serde::{Deserialize, Serialize};

use crate::owner::Owner;

const BACKLOG: &str = "backlog";
const ABANDONED: &str = "abandoned";

/// That of a partner's records of one kind, or of those for one resource.
fn prefix(kind: &str, partner: &PartnerId, resource: Option<ResourceId>) -> Key {
    let key = Key::new(Table::Notification).text(kind).text(partner.as_str());
    match resource {
        Some(resource) => key.id(resource.bits()),
        None => key,
    }
}

fn outbox_key(kind: &str, partner: &PartnerId, resource: ResourceId, member: Option<u32>) -> Key {
    prefix(kind, partner, Some(resource)).number(member.map_or(0, |member| u64::from(member) + 1))
}

/// Leads to an outbox whose notifications are held up. An older host may leave one that is stale.
#[derive(Serialize, Deserialize)]
pub(crate) struct Backlog {
    pub resource: ResourceId,
    pub member: Option<u32>,
    pub owner: Owner,
}

impl Backlog {
    pub(crate) fn prefix(partner: &PartnerId, resource: Option<ResourceId>) -> Key {
        prefix(BACKLOG, partner, resource)
    }

    pub(crate) fn key(partner: &PartnerId, resource: ResourceId, member: Option<u32>) -> Key {
        outbox_key(BACKLOG, partner, resource, member)
    }
}

/// An abandoned notification, with the subject that has its resource unless that has ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct Kept {
    pub abandoned: Abandoned,
    pub owner: Owner,
}

impl Kept {
    pub(crate) fn prefix(partner: &PartnerId, resource: Option<ResourceId>) -> Key {
        prefix(ABANDONED, partner, resource)
    }

    pub(crate) fn key(partner: &PartnerId, name: NotificationName) -> Key {
        outbox_key(ABANDONED, partner, name.id.resource, name.id.member)
            .number(name.id.sequence)
            .number(name.queued_at.millis())
    }

    /// Whose it is, if the key is that of an abandoned notification.
    pub(crate) fn partner_of(key: &Key) -> Option<PartnerId> {
        if key.table() != Some(Table::Notification) || key.first_text() != Some(ABANDONED) {
            return None;
        }
        let text = key.as_bytes().split(|byte| *byte == 0xff).nth(1)?;
        str::from_utf8(text).ok()?.parse().ok()
    }

    /// How many the partner has.
    pub(crate) fn count(partner: &PartnerId) -> Key {
        Key::count(&Self::prefix(partner, None))
    }

    pub(crate) fn put(&self, commit: &mut Commit, expect: Expect) -> Result<(), StoreError> {
        let partner = &self.abandoned.partner;
        let key = Self::key(partner, self.abandoned.name());
        commit.count(key.clone(), &Self::prefix(partner, None));
        commit.put(key, expect, self, Some(self.abandoned.until))
    }

    pub(crate) fn delete(commit: &mut Commit, partner: &PartnerId, key: Key, expect: Expect) {
        commit.count(key.clone(), &Self::prefix(partner, None));
        commit.delete(key, expect);
    }
}
