//! Finding a partner's notifications that wait, and those that have been abandoned.

use std::collections::BTreeMap;

use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::notification::{Abandoned, Callback, FailedAttempts, NotificationName, Reason};
use scef_core::outbox::Outbox;
use scef_core::time::Timestamp;
use scef_store::{Key, StoreError, Stored};
use serde::Deserialize;

use super::any::AnyNotification;
use super::records::{AbandonedHeader, Backlog};
use crate::registry::AnyDriver;
use crate::{Engine, Error, keys};

/// How many records are read at a time. A large group's notification has some megabytes.
pub(super) const BATCH: usize = 32;

/// Which of a partner's notifications to list.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    /// Lists only the notifications in this state.
    pub state: Option<State>,
    /// Lists only this resource's notifications.
    pub resource: Option<ResourceId>,
    /// The last notification of the previous page.
    pub after: Option<NotificationName>,
    /// The most to list.
    pub limit: usize,
}

/// The two kinds of undelivered notification.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// The notification is in its outbox, and is still tried.
    Waiting,
    /// The notification has been given up, and is kept for a while.
    Abandoned,
}

/// Where an undelivered notification stands.
#[derive(Clone, Copy, Debug)]
pub enum Status {
    /// The notification is in its outbox.
    Waiting {
        /// How many notifications are before it in the queue.
        ahead: u64,
        /// When it is next tried. Only the first of a queue has this, during its pause.
        next_attempt: Option<Timestamp>,
    },
    /// The notification has been given up.
    Abandoned {
        /// Why it was given up.
        reason: Reason,
        /// When it was given up.
        at: Timestamp,
        /// When it is deleted.
        until: Timestamp,
    },
}

/// An undelivered notification, without its content.
#[derive(Clone, Debug)]
pub struct Summary {
    /// The id by which partners and operators know it.
    pub name: NotificationName,
    /// The path of its resource, below the `apiRoot`.
    pub resource_path: String,
    /// The kind of event.
    pub kind: String,
    /// The device that the event is about, if any.
    pub device: Option<UserId>,
    /// The attempts that have failed, if any.
    pub failures: Option<FailedAttempts>,
    /// Where it stands.
    pub status: Status,
}

impl Summary {
    fn waiting(
        driver: &dyn AnyDriver,
        outbox: &Outbox,
        sequence: u64,
        notification: &AnyNotification,
    ) -> Self {
        let ahead = sequence.saturating_sub(outbox.waiting().start);
        let next_attempt = outbox.next_attempt().filter(|_| ahead == 0);
        Self {
            name: NotificationName { id: outbox.id(sequence), queued_at: notification.queued_at },
            resource_path: driver.path(&outbox.partner, outbox.resource),
            kind: notification.event.kind().to_owned(),
            device: notification.event.device().cloned(),
            failures: outbox.failures().filter(|_| ahead == 0).cloned(),
            status: Status::Waiting { ahead, next_attempt },
        }
    }

    fn abandoned(driver: &dyn AnyDriver, header: AbandonedHeader) -> Self {
        let Abandoned { id, reason, at, until, .. } = header.abandoned;
        Self {
            name: header.abandoned.name(),
            resource_path: driver.path(&header.abandoned.partner, id.resource),
            kind: header.kind,
            device: header.device,
            failures: header.abandoned.failures,
            status: Status::Abandoned { reason, at, until },
        }
    }
}

/// Where one undelivered notification is stored.
pub(super) enum Found {
    Waiting { subject: Key, outbox: Outbox, notification: AnyNotification },
    Abandoned { key: Key, header: AbandonedHeader },
}

impl Engine {
    /// Lists up to `search.limit` of a partner's undelivered notifications, by resource and then in
    /// the order in which they arose.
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
    ) -> Result<(Summary, AnyNotification), Error> {
        match self.find_notification(partner, name).await? {
            Found::Waiting { subject, outbox, notification } => {
                let driver = self.inner.drivers.require(&subject)?;
                let summary = Summary::waiting(&*driver, &outbox, name.id.sequence, &notification);
                Ok((summary, notification))
            }
            Found::Abandoned { key, header } => {
                let driver = self.inner.drivers.require(&header.subject())?;
                let notification = driver.read_abandoned(self, &key).await?;
                Ok((Summary::abandoned(&*driver, header), notification))
            }
        }
    }

    pub(super) async fn find_notification(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<Found, Error> {
        let backlog = Backlog::key(partner, name.id.resource, name.id.member);
        if let Some(backlog) = self.store().get::<Backlog>(&backlog).await? {
            let subject = backlog.value.subject();
            let driver = self.inner.drivers.require(&subject)?;
            let key = [keys::notification(&subject, name.id)];
            if let Some(outbox) = driver.read_outbox(self, &subject, name.id.resource).await?
                && let Some(notification) = driver.read_waiting(self, &key).await?.pop().flatten()
                && notification.queued_at == name.queued_at
            {
                return Ok(Found::Waiting { subject, outbox, notification });
            }
        }

        let key = AbandonedHeader::key(partner, name);
        let header = AbandonedHeader::read(self.store(), &key).await?.value;
        Ok(Found::Abandoned { key, header })
    }

    /// Lists abandoned notifications. Like [`Engine::waiting`], it may return a few more than the
    /// limit.
    async fn abandoned(
        &self,
        partner: &PartnerId,
        search: Search,
    ) -> Result<Vec<Summary>, StoreError> {
        let prefix = AbandonedHeader::prefix(partner, search.resource);
        let mut after = search.after.map(|name| AbandonedHeader::key(partner, name));
        let mut found = Vec::new();
        while found.len() < search.limit {
            let batch =
                self.store().scan::<AbandonedHeader>(&prefix, after.as_ref(), BATCH).await?;
            let is_last = batch.len() < BATCH;
            for (key, Stored { value: header, .. }) in batch {
                let driver = self.inner.drivers.require(&header.subject())?;
                found.push(Summary::abandoned(&*driver, header));
                after = Some(key);
            }
            if is_last {
                break;
            }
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
        let subject = backlog.subject();
        let driver = self.inner.drivers.require(&subject)?;
        let outbox = driver.read_outbox(self, &subject, backlog.resource).await?;
        let Some(outbox) = outbox.filter(|outbox| !outbox.is_empty()) else {
            return self.store().remove(key.clone(), version).await;
        };
        let mut sequences = outbox.waiting();
        if let Some(after) = search.after.filter(|after| after.id >= outbox.id(sequences.start)) {
            sequences.start = after.id.sequence.saturating_add(1);
        }
        while found.len() < search.limit && !sequences.is_empty() {
            let batch: Vec<u64> = sequences.by_ref().take(BATCH).collect();
            let key = |sequence: &u64| keys::notification(&subject, outbox.id(*sequence));
            let keys: Vec<Key> = batch.iter().map(key).collect();
            let records = driver.read_waiting(self, &keys).await?;
            for (sequence, record) in batch.into_iter().zip(records) {
                found.extend(
                    record.map(|record| Summary::waiting(&*driver, &outbox, sequence, &record)),
                );
            }
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// A resource's outbox as last committed, even if the resource has ended.
    pub(super) async fn read_outbox(
        &self,
        subject: &Key,
        resource: ResourceId,
    ) -> Result<Option<Outbox>, StoreError> {
        self.inner.drivers.require(subject)?.read_outbox(self, subject, resource).await
    }

    /// The callback of a resource that has ended, if it has left any notification undelivered.
    pub async fn last_callback(
        &self,
        partner: &PartnerId,
        resource: ResourceId,
    ) -> Result<Option<Callback>, StoreError> {
        let prefix = Backlog::prefix(partner, Some(resource));
        // More than one is read, since a group member's outbox may have emptied meanwhile.
        for (_, backlog) in self.store().scan::<Backlog>(&prefix, None, 8).await? {
            if let Some(outbox) = self.read_outbox(&backlog.value.subject(), resource).await? {
                return Ok(Some(outbox.callback().clone()));
            }
        }

        let prefix = AbandonedHeader::prefix(partner, Some(resource));
        let first = self.store().scan::<AbandonedHeader>(&prefix, None, 1).await?.pop();
        Ok(first.map(|(_, header)| header.value.abandoned.callback))
    }
}
