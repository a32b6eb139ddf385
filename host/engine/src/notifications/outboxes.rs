//! Reading and changing the outboxes of a subject that is known only by its key.

use async_trait::async_trait;
use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::{Notification, NotificationId, Outcome};
use scef_core::outbox::{Outbox, Outboxes};
use scef_core::refusal::Refusal;
use scef_store::{Key, StoreError};

use super::any::{AnyEvent, AnyNotification};
use super::records::AbandonedRecord;
use crate::driver::{Driver, EventOf};
use crate::subjects::Subjects;
use crate::{Engine, Error, keys, new_request_id};

/// What a partner or an operator can do to an outbox.
#[derive(Clone, Copy)]
pub(crate) enum OutboxChange {
    /// Ends the pause before this resource's next attempt.
    Resume(ResourceId),
    /// Abandons the first notification.
    Skip(NotificationId),
    /// Deletes the first notification.
    Discard(NotificationId),
}

/// The part of [`AnyDriver`](crate::registry::AnyDriver) that is about notifications.
#[async_trait]
pub(crate) trait AnyOutboxes: Send + Sync {
    /// The path of a partner's resource, below the `apiRoot`.
    fn path(&self, partner: &PartnerId, resource: ResourceId) -> String;

    /// A resource's outbox as last committed, even if the resource has ended.
    async fn read_outbox(
        &self,
        engine: &Engine,
        subject: &Key,
        resource: ResourceId,
    ) -> Result<Option<Outbox>, StoreError>;

    async fn change_outbox(
        &self,
        engine: &Engine,
        subject: &Key,
        change: OutboxChange,
    ) -> Result<(), Error>;

    /// The waiting notifications at `keys`.
    async fn read_waiting(
        &self,
        engine: &Engine,
        keys: &[Key],
    ) -> Result<Vec<Option<AnyNotification>>, StoreError>;

    /// The abandoned notification at `key`.
    async fn read_abandoned(&self, engine: &Engine, key: &Key) -> Result<AnyNotification, Error>;

    /// Makes one attempt at the abandoned notification at `key`.
    async fn resend_abandoned(&self, engine: &Engine, key: &Key) -> Result<Outcome, Error>;
}

#[async_trait]
impl<D: Driver> AnyOutboxes for D {
    fn path(&self, partner: &PartnerId, resource: ResourceId) -> String {
        D::resource_path(partner, resource)
    }

    async fn read_outbox(
        &self,
        engine: &Engine,
        subject: &Key,
        resource: ResourceId,
    ) -> Result<Option<Outbox>, StoreError> {
        let stored = engine.fetch::<D::Subject>(subject).await?;
        Ok(stored.and_then(|mut stored| stored.value.outbox(resource).cloned()))
    }

    async fn change_outbox(
        &self,
        engine: &Engine,
        subject: &Key,
        change: OutboxChange,
    ) -> Result<(), Error> {
        const GONE: Refusal = Refusal::NotFound("waiting notification");
        // An abandoned notification takes its content with it.
        let content: Option<Notification<EventOf<D>>> = match change {
            OutboxChange::Skip(id) => {
                let stored = engine.store().get(&keys::notification(subject, id)).await?;
                stored.map(|stored| stored.value)
            }
            _ => None,
        };

        let subjects = Subjects::new(engine.clone(), self.clone());
        // The outbox changes nothing if it refuses.
        let changed =
            subjects.apply(D::parse_key(subject)?, new_request_id(), |subject, tx| match change {
                OutboxChange::Resume(resource) => {
                    subject.outbox(resource).into_iter().for_each(Outbox::resume);
                    Ok(())
                }
                OutboxChange::Skip(id) => {
                    let outbox = subject.outbox(id.resource).ok_or(GONE)?;
                    outbox.skip(tx, id, content.as_ref().ok_or(GONE)?)
                }
                OutboxChange::Discard(id) => {
                    subject.outbox(id.resource).ok_or(GONE)?.discard(tx, id)
                }
            });
        let unstored = |_| StoreError::Io("a change to an outbox was not stored".to_owned());
        Ok(changed.await.map_err(unstored)??)
    }

    async fn read_waiting(
        &self,
        engine: &Engine,
        keys: &[Key],
    ) -> Result<Vec<Option<AnyNotification>>, StoreError> {
        let records = engine.store().get_many(keys).await?;
        Ok(records.into_iter().map(|record| Some(AnyEvent::erase::<D>(record?.value))).collect())
    }

    async fn read_abandoned(&self, engine: &Engine, key: &Key) -> Result<AnyNotification, Error> {
        let record = AbandonedRecord::read(engine.store(), key).await?.value;
        Ok(AnyEvent::erase::<D>(record.abandoned.notification))
    }

    async fn resend_abandoned(&self, engine: &Engine, key: &Key) -> Result<Outcome, Error> {
        engine.attempt_abandoned::<D>(key).await
    }
}
