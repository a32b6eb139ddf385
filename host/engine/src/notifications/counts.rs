//! The metrics and the log of notifications that are not delivered.

use scef_core::identity::PartnerId;
use scef_core::notification::{Disposal, NotificationName, Outcome};

use crate::Engine;

impl Engine {
    pub(super) fn count_attempt(&self, outcome: &Outcome, disposal: Option<Disposal>) {
        let outcome = match (outcome, disposal) {
            (Outcome::Acknowledged, _) => "acknowledged",
            (_, Some(Disposal::Abandoned(_) | Disposal::Dropped)) => "given_up",
            _ => "failed",
        };
        if self.inner.live {
            metrics::counter!("scef_notification_attempts_total", "outcome" => outcome)
                .increment(1);
        }
    }

    pub(super) fn count_disposal(
        &self,
        partner: &PartnerId,
        name: NotificationName,
        disposal: Disposal,
    ) {
        if !self.inner.live {
            return;
        }
        match disposal {
            Disposal::Abandoned(reason) => {
                let reason = reason.name();
                tracing::warn!(%partner, notification = %name, reason, "gave up a notification");
                metrics::counter!("scef_notifications_abandoned_total", "reason" => reason)
                    .increment(1);
            }
            Disposal::Overflowed => {
                tracing::info!(%partner, notification = %name, "no room to abandon a notification");
                metrics::counter!("scef_notification_overflows_total").increment(1);
            }
            Disposal::Dropped => self.count_dropped(partner, "expired", 1),
        }
    }

    /// Logs and counts notifications that have been deleted undelivered.
    pub(crate) fn count_dropped(&self, partner: &PartnerId, reason: &'static str, count: usize) {
        if self.inner.live {
            tracing::warn!(%partner, reason, count, "dropped notifications");
            metrics::counter!("scef_notifications_dropped_total", "reason" => reason)
                .increment(count as u64);
        }
    }
}
