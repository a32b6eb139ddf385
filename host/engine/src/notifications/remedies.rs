//! Skipping, sending again and deleting notifications that have not been delivered.

use futures_util::future::join_all;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::outbox::{Attempt, Fate, NotificationName, Outbox, Outcome, Reason, Trouble};
use scef_core::refusal::Refusal;
use scef_core::step::Step;
use scef_store::{Commit, CommitError, Expect, Key, StoreError, Stored, Version};
use serde::de::IgnoredAny;

use super::reading::{BATCH, Found};
use super::records::{Backlog, Kept};
use crate::owner::Owner;
use crate::{Engine, Error, new_request_id};

/// What came of asking for a notification to be sent again.
#[derive(Debug)]
pub enum Resent {
    /// It waits in its queue, whose pause has been ended.
    Hurried,
    /// It had been abandoned, and was tried once. It is kept unless it was acknowledged.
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
        let Found::Waiting { owner, notification, .. } = found else { return Ok(()) };
        if self.has_most_abandoned(partner).await? {
            let limit = self.settings().retries.max_abandoned;
            return Err(Refusal::Full { what: "abandoned notifications", limit }.into());
        }
        self.change_outbox(owner, name.id.resource, |outbox, step| {
            outbox.skip(step, name.id, &notification)
        })
        .await?;
        self.count_fate(partner, name, Fate::Abandoned(Reason::Skipped));
        Ok(())
    }

    /// Deletes an abandoned notification, or the first of a queue.
    pub async fn delete_notification(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<(), Error> {
        match self.find_notification(partner, name).await? {
            Found::Waiting { owner, .. } => {
                let resource = name.id.resource;
                self.change_outbox(owner, resource, |outbox, step| outbox.discard(step, name.id))
                    .await
            }
            Found::Abandoned(_) => {
                Ok(self.delete_abandoned(partner, [Kept::key(partner, name)]).await?)
            }
        }
    }

    /// An abandoned one goes to its resource's callback as that is now, or was when the resource ended.
    pub async fn resend_notification(
        &self,
        partner: &PartnerId,
        name: NotificationName,
    ) -> Result<Resent, Error> {
        let resource = name.id.resource;
        let Stored { value: mut kept, version } =
            match self.find_notification(partner, name).await? {
                Found::Abandoned(kept) => kept,
                Found::Waiting { owner, .. } => {
                    self.hurry(owner, resource).await?;
                    return Ok(Resent::Hurried);
                }
            };
        let abandoned = &mut kept.abandoned;
        if let Some(outbox) = self.read_outbox(&kept.owner, resource).await? {
            abandoned.callback = outbox.callback().clone();
        }
        let attempt = Attempt {
            id: name.id,
            api: abandoned.api,
            partner: partner.clone(),
            callback: abandoned.callback.clone(),
            lease: None,
        };
        let secrets = &self.preferences(partner).await?.secrets;
        let outcome =
            self.0.parts.notifier.notify(&attempt, &abandoned.notification, secrets).await;
        self.count_attempt(&outcome, None);
        match &outcome {
            Outcome::Acknowledged => {
                self.delete_abandoned(partner, [Kept::key(partner, name)]).await?;
            }
            Outcome::Failed(setback) => {
                let now = self.clock().now();
                abandoned.trouble = Some(Trouble::after(abandoned.trouble.as_ref(), setback, now));
                let mut commit = Commit::default();
                kept.put(&mut commit, Expect::Version(version))?;
                self.store().commit_unless_changed(commit).await?;
            }
        }
        Ok(Resent::Tried(outcome))
    }

    /// Drops an abandoned notification whose time is up.
    pub(crate) async fn expire_abandoned(
        &self,
        partner: &PartnerId,
        key: Key,
        version: Version,
    ) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        Kept::delete(&mut commit, partner, key, Expect::Version(version));
        match self.store().commit(commit).await {
            Ok(()) => self.count_dropped(partner, "expired", 1),
            Err(CommitError::Store(error)) => return Err(error),
            Err(_) => {}
        }
        Ok(())
    }

    /// For a partner that is being removed. Once it is gone, what waits is dropped at its next attempt.
    pub(crate) async fn withdraw_notifications(
        &self,
        partner: &PartnerId,
    ) -> Result<(), StoreError> {
        if self.0.parts.rulebook.rules(partner).is_none() {
            self.hurry_backlogs(partner, None).await?;
        }
        self.forget_notifications(partner).await
    }

    /// Deletes a partner's abandoned notifications and its settings for them. A host of release 1
    /// leaves both when it removes a partner, so this also comes before a partner is made.
    pub async fn forget_notifications(&self, partner: &PartnerId) -> Result<(), StoreError> {
        let prefix = Kept::prefix(partner, None);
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
    pub(super) async fn hurry_backlogs(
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
            let backlogs = batch.into_iter().map(|(_, stored)| stored.value);
            let steps = backlogs.map(|backlog| self.hurry(backlog.owner, backlog.resource));
            join_all(steps).await.into_iter().collect::<Result<(), _>>()?;
        }
    }

    pub(super) async fn hurry(&self, owner: Owner, resource: ResourceId) -> Result<(), StoreError> {
        let stepped = self.absorb_any(owner, new_request_id(), |subject, _| {
            subject.outbox(resource).into_iter().for_each(Outbox::hurry);
        });
        stepped.await.ok_or_else(unstored)
    }

    /// `change` must change nothing if it refuses.
    async fn change_outbox(
        &self,
        owner: Owner,
        resource: ResourceId,
        change: impl Fn(&mut Outbox, &mut Step<'_>) -> Result<(), Refusal> + Sync,
    ) -> Result<(), Error> {
        let stepped = self.absorb_any(owner, new_request_id(), |subject, step| {
            change(subject.outbox(resource).ok_or(Refusal::NotFound("waiting notification"))?, step)
        });
        Ok(stepped.await.ok_or_else(unstored)??)
    }

    async fn delete_abandoned(
        &self,
        partner: &PartnerId,
        keys: impl IntoIterator<Item = Key>,
    ) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        for key in keys {
            Kept::delete(&mut commit, partner, key, Expect::Anything);
        }
        self.store().commit_unless_changed(commit).await
    }
}

fn unstored() -> StoreError {
    StoreError::Io("a change to an outbox was not stored".to_owned())
}
