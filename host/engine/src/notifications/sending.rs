//! An outbox's attempt, from reading the notification to committing the outcome.

use scef_core::identity::PartnerId;
use scef_core::notification::{Event, Notification};
use scef_core::outbox::{Attempt, Leeway, NotificationName, Outcome};
use scef_store::StoreError;
use tracing::Span;
use tracing::field::display;

use super::records::Kept;
use crate::owner::Owner;
use crate::{Engine, News, new_request_id};

impl Engine {
    /// If the store fails, the attempt's lease brings it round again.
    pub(crate) async fn notify(self, owner: Owner, attempt: Attempt) {
        let key = owner.notification(attempt.id);
        let Ok(notification) = self.companion::<Notification>(&key).await else {
            if self.is_lost(&key).await {
                Box::pin(self.pass_over(owner, &attempt, "lost")).await;
            }
            return;
        };
        let request = notification.request;
        Span::current().record("id", display(request));
        let Ok(is_removed) = self.is_removed(&attempt.partner).await else { return };
        if is_removed {
            return Box::pin(self.pass_over(owner, &attempt, "partner_removed")).await;
        }
        let Ok(preferences) = self.preferences(&attempt.partner).await else { return };
        if !attempt.lease.is_some_and(|lease| self.holds(lease)) {
            return;
        }
        let notifier = &self.0.parts.notifier;
        let outcome = notifier.notify(&attempt, &notification, &preferences.secrets).await;

        let leeway = Leeway {
            set_aside_after: preferences.set_aside_after,
            is_full: outcome != Outcome::Acknowledged
                && self.has_most_abandoned(&attempt.partner).await.unwrap_or(false),
        };
        let stepped = self.absorb_any(owner, request, |subject, step| {
            let outbox = subject.outbox(attempt.id.resource)?;
            let fate = outbox.attempted(step, &attempt, &notification, &outcome, leeway);
            Some((fate, outbox.is_refused(request)))
        });
        let (fate, is_refused) = stepped.await.flatten().unwrap_or_default();

        // After the commit, so that what the node is told has been billed, or can be withdrawn.
        if is_refused {
            self.announce(News::Refused(request));
        } else if self.is_awaited(&notification) {
            self.announce(News::Done(request));
        }
        self.count_attempt(&outcome, fate);
        if let Some(fate) = fate {
            let name = NotificationName { id: attempt.id, queued_at: notification.queued_at };
            self.count_fate(&attempt.partner, name, fate);
        }
    }

    /// A partner that this host does not know may be one that another has only just added.
    async fn is_removed(&self, partner: &PartnerId) -> Result<bool, StoreError> {
        let rulebook = &self.0.parts.rulebook;
        if rulebook.rules(partner).is_some() {
            return Ok(false);
        }
        rulebook.catch_up_with_store().await?;
        Ok(rulebook.rules(partner).is_none())
    }

    /// Whether a serving node may be waiting to hear how it went.
    fn is_awaited(&self, notification: &Notification) -> bool {
        matches!(notification.event, Event::Uplink { .. } | Event::UnknownPorts { .. })
            && self.clock().now().since(notification.queued_at) <= self.settings().uplink_wait
    }

    /// Takes a notification out of its queue, when there is nothing to send or nobody to send it to.
    async fn pass_over(&self, owner: Owner, attempt: &Attempt, reason: &'static str) {
        let stepped = self.absorb_any(owner, new_request_id(), |subject, step| {
            subject.outbox(attempt.id.resource)?.discard(step, attempt.id).ok()
        });
        if stepped.await.flatten().is_some() {
            self.count_dropped(&attempt.partner, reason, 1);
        }
    }

    /// Attempts that end together can each take the last place.
    pub(super) async fn has_most_abandoned(&self, partner: &PartnerId) -> Result<bool, StoreError> {
        let count = self.store().get::<usize>(&Kept::count(partner)).await?;
        Ok(count.map_or(0, |count| count.value) >= self.settings().retries.max_abandoned)
    }
}
