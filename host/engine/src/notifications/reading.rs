//! Finding a partner's notifications that wait, and those that have been abandoned.

use std::collections::BTreeMap;

use scef_core::device::Device;
use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::nidd::group::Group;
use scef_core::notification::Notification;
use scef_core::outbox::{Abandoned, NotificationName, Outbox, Reason, Trouble};
use scef_core::pfd::Catalogue;
use scef_core::policy::Api;
use scef_core::refusal::Refusal;
use scef_core::step::Subject;
use scef_core::time::Timestamp;
use scef_store::{Key, StoreError, Stored};
use serde::Deserialize;

use super::records::{Backlog, Kept};
use crate::owner::Owner;
use crate::{Engine, Error};

/// Records that are read at a time. A large group's notification has some megabytes.
pub(super) const BATCH: usize = 32;

/// Which of a partner's notifications to list.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    pub state: Option<State>,
    pub resource: Option<ResourceId>,
    pub after: Option<NotificationName>,
    pub limit: usize,
}

/// The two kinds of undelivered notification.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Waiting,
    Abandoned,
}

/// Where an undelivered notification stands.
#[derive(Clone, Copy, Debug)]
pub enum Status {
    /// `next_attempt` is there for the first of a queue, during its pause.
    Waiting {
        ahead: u64,
        next_attempt: Option<Timestamp>,
    },
    Abandoned {
        reason: Reason,
        at: Timestamp,
        until: Timestamp,
    },
}

/// An undelivered notification, without its content.
#[derive(Clone, Debug)]
pub struct Summary {
    pub name: NotificationName,
    pub api: Api,
    pub kind: &'static str,
    pub device: Option<UserId>,
    pub trouble: Option<Trouble>,
    pub status: Status,
}

impl Summary {
    fn waiting(outbox: &Outbox, sequence: u64, notification: &Notification) -> Self {
        let ahead = sequence.saturating_sub(outbox.waiting().start);
        let next_attempt = outbox.next_attempt().filter(|_| ahead == 0);
        Self {
            name: NotificationName { id: outbox.id(sequence), queued_at: notification.queued_at },
            api: outbox.api(),
            kind: notification.event.kind(),
            device: notification.event.device().cloned(),
            trouble: outbox.trouble().filter(|_| ahead == 0).cloned(),
            status: Status::Waiting { ahead, next_attempt },
        }
    }

    fn abandoned(abandoned: &Abandoned) -> Self {
        let Abandoned { api, reason, at, until, .. } = *abandoned;
        Self {
            name: abandoned.name(),
            api,
            kind: abandoned.notification.event.kind(),
            device: abandoned.notification.event.device().cloned(),
            trouble: abandoned.trouble.clone(),
            status: Status::Abandoned { reason, at, until },
        }
    }
}

/// One notification, as it is stored.
pub(super) enum Found {
    Waiting { owner: Owner, outbox: Outbox, notification: Notification },
    Abandoned(Stored<Kept>),
}

impl Engine {
    /// Up to `search.limit`, by resource and then in the order in which they arose.
    pub async fn undelivered(
        &self,
        partner: &PartnerId,
        search: Search,
    ) -> Result<Vec<Summary>, StoreError> {
        // In this order, one that is abandoned meanwhile is not missed.
        let mut found = Vec::new();
        if search.state != Some(State::Abandoned) {
            found.extend(self.waiting(partner, search).await?);
        }
        if search.state != Some(State::Waiting) {
            found.extend(self.abandoned(partner, search).await?);
        }
        let by_name = BTreeMap::from_iter(found.into_iter().map(|summary| (summary.name, summary)));
        Ok(by_name.into_values().take(search.limit).collect())
    }

    /// One undelivered notification, with its content.
    pub async fn undelivered_one(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<(Summary, Notification), Error> {
        Ok(match self.find_notification(partner, name).await? {
            Found::Waiting { outbox, notification, .. } => {
                (Summary::waiting(&outbox, name.id.sequence, &notification), notification)
            }
            Found::Abandoned(Stored { value: Kept { abandoned, .. }, .. }) => {
                (Summary::abandoned(&abandoned), abandoned.notification)
            }
        })
    }

    pub(super) async fn find_notification(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<Found, Error> {
        let key = Backlog::key(partner, name.id.resource, name.id.member);
        if let Some(Stored { value: Backlog { owner, .. }, .. }) = self.store().get(&key).await?
            && let Some(outbox) = self.read_outbox(&owner, name.id.resource).await?
            && let Some(stored) =
                self.store().get::<Notification>(&owner.notification(name.id)).await?
            && stored.value.queued_at == name.queued_at
        {
            return Ok(Found::Waiting { owner, outbox, notification: stored.value });
        }
        let kept = self.store().get(&Kept::key(partner, name)).await?;
        Ok(Found::Abandoned(kept.ok_or(Refusal::NotFound("undelivered notification"))?))
    }

    /// It may have a few more than the limit, as may [`Engine::waiting`].
    async fn abandoned(
        &self,
        partner: &PartnerId,
        search: Search,
    ) -> Result<Vec<Summary>, StoreError> {
        let prefix = Kept::prefix(partner, search.resource);
        let mut after = search.after.map(|name| Kept::key(partner, name));
        let mut found = Vec::new();
        while found.len() < search.limit {
            let mut batch = self.store().scan::<Kept>(&prefix, after.as_ref(), BATCH).await?;
            found.extend(batch.iter().map(|(_, kept)| Summary::abandoned(&kept.value.abandoned)));
            if batch.len() < BATCH {
                break;
            }
            after = batch.pop().map(|(key, _)| key);
            // Reading the embedded store never waits, and a long list must not keep the thread.
            tokio::task::yield_now().await;
        }
        Ok(found)
    }

    async fn waiting(
        &self,
        partner: &PartnerId,
        search: Search,
    ) -> Result<Vec<Summary>, StoreError> {
        let mut found = Vec::new();
        let mut after = None;
        if let Some(NotificationName { id, .. }) = search.after {
            let key = Backlog::key(partner, id.resource, id.member);
            // The page before may have ended in the middle of this queue.
            if search.resource.is_none_or(|resource| resource == id.resource)
                && let Some(backlog) = self.store().get(&key).await?
            {
                self.read_queue(&key, backlog, search, &mut found).await?;
            }
            after = Some(key);
        }
        let prefix = Backlog::prefix(partner, search.resource);
        loop {
            let batch = self.store().scan(&prefix, after.as_ref(), BATCH).await?;
            let is_last = batch.len() < BATCH;
            for (key, backlog) in batch {
                if found.len() >= search.limit {
                    return Ok(found);
                }
                self.read_queue(&key, backlog, search, &mut found).await?;
                after = Some(key);
            }
            if is_last {
                return Ok(found);
            }
        }
    }

    /// Adds one outbox's notifications to `found`, until that has enough.
    async fn read_queue(
        &self,
        key: &Key,
        Stored { value: backlog, version }: Stored<Backlog>,
        search: Search,
        found: &mut Vec<Summary>,
    ) -> Result<(), StoreError> {
        let outbox = self.read_outbox(&backlog.owner, backlog.resource).await?;
        let Some(outbox) = outbox.filter(|outbox| !outbox.is_empty()) else {
            return self.store().remove(key.clone(), version).await;
        };
        let mut sequences = outbox.waiting();
        if let Some(after) = search.after.filter(|after| after.id >= outbox.id(sequences.start)) {
            sequences.start = after.id.sequence.saturating_add(1);
        }
        while found.len() < search.limit && !sequences.is_empty() {
            let batch: Vec<u64> = sequences.by_ref().take(BATCH).collect();
            let key = |sequence: &u64| backlog.owner.notification(outbox.id(*sequence));
            let keys: Vec<Key> = batch.iter().map(key).collect();
            let records = self.store().get_many::<Notification>(&keys).await?;
            for (sequence, record) in batch.into_iter().zip(records) {
                found.extend(
                    record.map(|record| Summary::waiting(&outbox, sequence, &record.value)),
                );
            }
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// A resource's outbox as last committed, even if the resource has ended.
    pub(super) async fn read_outbox(
        &self,
        owner: &Owner,
        resource: ResourceId,
    ) -> Result<Option<Outbox>, StoreError> {
        Ok(match owner.clone() {
            Owner::Device(imsi) => {
                self.read(Device::unknown(imsi)).await?.outbox(resource).cloned()
            }
            Owner::Group(id) => self.read(Group::unknown(id)).await?.outbox(resource).cloned(),
            Owner::Catalogue(partner) => {
                self.read(Catalogue::empty(partner)).await?.outbox(resource).cloned()
            }
            Owner::Patterns(_) => None,
        })
    }
}
