//! Skipping, sending again and deleting notifications that have not been delivered.

use futures_util::future::join_all;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::{Disposal, NotificationName, Outcome, Reason};
use scef_core::refusal::Refusal;
use scef_store::{Commit, CommitError, Expect, Key, StoreError, Version};
use serde::de::IgnoredAny;

use super::outboxes::OutboxChange;
use super::reading::{BATCH, Found};
use super::records::{AbandonedHeader, Backlog};
use crate::{Engine, Error};

/// What came of asking for a notification to be sent again.
#[derive(Debug)]
pub enum Resent {
    /// The notification waits in its queue, whose pause has been ended.
    Resumed,
    /// The notification had been abandoned, and was tried once. It is kept unless it was
    /// acknowledged.
    Tried(Outcome),
}

impl Engine {
    /// Abandons the first of a queue. One that is abandoned already stays so.
    pub async fn skip_notification(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<(), Error> {
        let found = self.find_notification(partner, name).await?;
        let Found::Waiting { subject, .. } = found else { return Ok(()) };
        if self.has_most_abandoned(partner, name.id.resource).await? {
            let limit = self.settings().retries.max_abandoned;
            return Err(Refusal::Full { what: "abandoned notifications", limit }.into());
        }
        self.change_outbox(&subject, OutboxChange::Skip(name.id)).await?;
        self.count_disposal(partner, name, Disposal::Abandoned(Reason::Skipped));
        Ok(())
    }

    /// Deletes an abandoned notification, or the first of a queue.
    pub async fn delete_notification(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<(), Error> {
        match self.find_notification(partner, name).await? {
            Found::Waiting { subject, .. } => {
                self.change_outbox(&subject, OutboxChange::Discard(name.id)).await
            }
            Found::Abandoned { key, .. } => Ok(self.delete_abandoned(partner, [key]).await?),
        }
    }

    /// Tries an abandoned notification once, or ends the pause of one that waits.
    pub async fn resend_notification(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<Resent, Error> {
        match self.find_notification(partner, name).await? {
            Found::Waiting { subject, .. } => {
                self.resume_outbox(&subject, name.id.resource).await?;
                Ok(Resent::Resumed)
            }
            Found::Abandoned { key, header } => {
                let driver = self.inner.drivers.require(&header.subject())?;
                Ok(Resent::Tried(driver.resend_abandoned(self, &key).await?))
            }
        }
    }

    /// Drops an abandoned notification whose time is up.
    pub(crate) async fn expire_abandoned(
        &self,
        partner: &PartnerId,
        key: Key,
        version: Version,
    ) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        AbandonedHeader::delete(&mut commit, partner, key, Expect::Version(version));
        match self.store().commit(commit).await {
            Ok(()) => self.count_dropped(partner, "expired", 1),
            Err(CommitError::Store(error)) => return Err(error),
            Err(_) => {}
        }
        Ok(())
    }

    /// Clears up after a partner that is being removed. Once the partner is gone, each notification
    /// that waits is dropped at its next attempt.
    pub(crate) async fn withdraw_notifications(
        &self,
        partner: &PartnerId,
    ) -> Result<(), StoreError> {
        self.withdraw_alerts(partner).await?;
        if self.inner.rule_source.rules(partner).is_none() {
            self.resume_backlogs(partner, None).await?;
        }
        self.forget_notifications(partner).await
    }

    /// Deletes a partner's abandoned notifications and its settings for them. A host of release 1
    /// leaves both when it removes a partner, so this also comes before a partner is made.
    pub async fn forget_notifications(&self, partner: &PartnerId) -> Result<(), StoreError> {
        let prefix = AbandonedHeader::prefix(partner, None);
        loop {
            let batch = self.store().scan::<IgnoredAny>(&prefix, None, 4 * BATCH).await?;
            let count = batch.len();
            if count == 0 {
                return self.delete_preferences(partner).await;
            }
            self.delete_abandoned(partner, batch.into_iter().map(|(key, _)| key)).await?;
            self.count_dropped(partner, "partner_removed", count);
        }
    }

    /// Ends the pause of each of the partner's backlogs, or of each for one resource. Returns
    /// whether there is any.
    pub async fn resume_backlogs(
        &self,
        partner: &PartnerId,
        resource: Option<ResourceId>,
    ) -> Result<bool, StoreError> {
        let prefix = Backlog::prefix(partner, resource);
        let mut after = None;
        loop {
            let batch = self.store().scan::<Backlog>(&prefix, after.as_ref(), BATCH).await?;
            let Some((last, _)) = batch.last() else { return Ok(after.is_some()) };
            after = Some(last.clone());
            let resumed = batch.iter().map(async |(_, backlog)| {
                self.resume_outbox(&backlog.value.subject(), backlog.value.resource).await
            });
            join_all(resumed).await.into_iter().collect::<Result<(), _>>()?;
        }
    }

    /// Ends the pause of a resource's outbox, in the subject at this key.
    pub async fn resume_outbox(
        &self,
        subject: &Key,
        resource: ResourceId,
    ) -> Result<(), StoreError> {
        match self.change_outbox(subject, OutboxChange::Resume(resource)).await {
            Err(Error::Store(error)) => Err(error),
            // An outbox that has gone has no pause.
            Ok(()) | Err(Error::Refused(_)) => Ok(()),
        }
    }

    async fn change_outbox(&self, subject: &Key, change: OutboxChange) -> Result<(), Error> {
        self.inner.drivers.require(subject)?.change_outbox(self, subject, change).await
    }

    pub(super) async fn delete_abandoned(
        &self,
        partner: &PartnerId,
        keys: impl IntoIterator<Item = Key>,
    ) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        for key in keys {
            AbandonedHeader::delete(&mut commit, partner, key, Expect::Anything);
        }
        self.store().commit_unless_changed(commit).await
    }
}
