//! One attempt at a notification, from reading it to committing the outcome.

use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;
use scef_core::notification::{
    Attempt, FailedAttempts, Notification, NotificationName, Outcome, Secret,
};
use scef_core::outbox::{AbandonLimits, Outboxes};
use scef_store::{Commit, Expect, Key, StoreError, Stored};
use tracing::field::{Empty, display};
use tracing::{Instrument, Span, info_span};

use super::any::{AnyEvent, AnyNotification};
use super::outboxes::{AnyOutboxes, OutboxChange};
use super::records::{AbandonedHeader, AbandonedRecord};
use crate::alerts::AlertEvent;
use crate::driver::{Driver, EventOf, IdOf};
use crate::subjects::Subjects;
use crate::{Engine, Error, keys};

/// Starts an attempt that a committed transaction on the subject `id` has asked for.
pub(crate) fn start_attempt<D: Driver>(
    engine: &Engine,
    driver: &D,
    id: &IdOf<D>,
    attempt: Attempt,
) {
    if attempt.lease.is_some_and(|lease| !engine.holds(lease)) {
        return;
    }
    let span = info_span!(parent: None, "notify", id = Empty, partner = %attempt.partner);
    span.follows_from(Span::current());
    let subjects = Subjects::new(engine.clone(), driver.clone());
    engine.spawn(subjects.attempt(id.clone(), attempt).instrument(span));
}

impl<D: Driver> Subjects<D> {
    /// If the store fails, the attempt is made again when its lease expires.
    async fn attempt(self, id: IdOf<D>, attempt: Attempt) {
        let engine = self.engine();
        let subject = D::key(&id);
        let key = keys::notification(&subject, attempt.id);
        let Ok(notification) = engine.read_attached::<Notification<EventOf<D>>>(&key).await else {
            if engine.is_lost(&key).await {
                self.drop_unsent(&subject, &attempt, "lost").await;
            }
            return;
        };
        let request = notification.request;
        Span::current().record("id", display(request));

        let Ok(is_removed) = engine.is_removed(&attempt.partner).await else { return };
        if is_removed {
            return self.drop_unsent(&subject, &attempt, "partner_removed").await;
        }
        let Ok(preferences) = engine.preferences(&attempt.partner).await else { return };
        if !attempt.lease.is_some_and(|lease| engine.holds(lease)) {
            return;
        }
        let outgoing = AnyEvent::erase::<D>(notification.clone());
        let outcome = engine.send(&attempt, &outgoing, &preferences.secrets).await;

        let limits = AbandonLimits {
            set_aside_after: preferences.set_aside_after,
            is_full: outcome != Outcome::Acknowledged
                && engine
                    .has_most_abandoned(&attempt.partner, attempt.id.resource)
                    .await
                    .unwrap_or(false),
        };
        let applied = self.apply(id, request, |subject, tx| {
            let outbox = subject.outbox(attempt.id.resource)?;
            let disposal = outbox.attempted(tx, &attempt, &notification, &outcome, limits);
            Some((disposal, outbox.is_refused(request)))
        });
        let (disposal, is_refused) = applied.await.ok().flatten().unwrap_or_default();

        self.driver().attempt_ended(engine, &notification, is_refused);
        engine.count_attempt(&outcome, disposal);
        if let Some(disposal) = disposal {
            let name = NotificationName { id: attempt.id, queued_at: notification.queued_at };
            engine.count_disposal(&attempt.partner, name, disposal);
        }
    }

    /// Takes a notification out of its queue, when there is nothing to send or nobody to send it to.
    async fn drop_unsent(&self, subject: &Key, attempt: &Attempt, reason: &'static str) {
        let discard = OutboxChange::Discard(attempt.id);
        if self.driver().change_outbox(self.engine(), subject, discard).await.is_ok() {
            self.engine().count_dropped(&attempt.partner, reason, 1);
        }
    }
}

impl Engine {
    /// Hands a notification to the notifier. An alert goes to its partner's address as that is now.
    async fn send(
        &self,
        attempt: &Attempt,
        notification: &AnyNotification,
        secrets: &[Secret],
    ) -> Outcome {
        let notifier = &self.inner.notifier;
        if notification.event.downcast_ref::<AlertEvent>().is_none() {
            return notifier.notify(attempt, notification, secrets).await;
        }

        let attempt =
            Attempt { callback: self.alerts_callback(&attempt.partner), ..attempt.clone() };
        let outcome = notifier.notify(&attempt, notification, secrets).await;
        if outcome == Outcome::Acknowledged {
            self.count_alerts("delivered", 1);
        }
        outcome
    }

    /// Makes one attempt at the abandoned notification at `key`, and deletes it if it is acknowledged.
    ///
    /// It goes to its resource's callback as that is now, or as it was when the resource ended.
    pub(super) async fn attempt_abandoned<D: Driver>(&self, key: &Key) -> Result<Outcome, Error> {
        let Stored { value: mut record, version } =
            AbandonedRecord::<EventOf<D>>::read(self.store(), key).await?;
        let outbox = self.read_outbox(&record.subject(), record.abandoned.id.resource).await?;
        let abandoned = &mut record.abandoned;
        if let Some(outbox) = outbox {
            abandoned.callback = outbox.callback().clone();
        }

        let attempt = Attempt {
            id: abandoned.id,
            api: abandoned.api,
            partner: abandoned.partner.clone(),
            callback: abandoned.callback.clone(),
            lease: None,
        };
        let secrets = &self.preferences(&attempt.partner).await?.secrets;
        let outgoing = AnyEvent::erase::<D>(abandoned.notification.clone());
        let outcome = self.send(&attempt, &outgoing, secrets).await;
        self.count_attempt(&outcome, None);

        match &outcome {
            Outcome::Acknowledged => self.delete_abandoned(&attempt.partner, [key.clone()]).await?,
            Outcome::Failed(error) => {
                let now = self.clock().now();
                abandoned.failures =
                    Some(FailedAttempts::after(abandoned.failures.as_ref(), error, now));
                let mut commit = Commit::default();
                record.put(&mut commit, Expect::Version(version))?;
                self.store().commit_unless_changed(commit).await?;
            }
        }
        Ok(outcome)
    }

    /// A partner that this host does not know may be one that another host has only just added.
    pub(crate) async fn is_removed(&self, partner: &PartnerId) -> Result<bool, StoreError> {
        let rule_source = &self.inner.rule_source;
        if rule_source.rules(partner).is_some() {
            return Ok(false);
        }
        rule_source.reload().await?;
        Ok(rule_source.rules(partner).is_none())
    }

    /// Whether the partner has as many abandoned notifications like this resource's as it may.
    /// Attempts that end at the same time can each take the last place.
    pub(super) async fn has_most_abandoned(
        &self,
        partner: &PartnerId,
        resource: ResourceId,
    ) -> Result<bool, StoreError> {
        let count =
            self.store().get::<usize>(&AbandonedHeader::count_key(partner, resource)).await?;
        Ok(count.map_or(0, |count| count.value) >= self.settings().retries.max_abandoned)
    }
}
