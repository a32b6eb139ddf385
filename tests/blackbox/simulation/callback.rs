//! The partner's server, which is not always there and cannot read some uplinks, and what the
//! partner does about the notifications that it has not had.

use async_trait::async_trait;
use scef_core::meter::Alert;
use scef_core::nidd::event::Event;
use scef_core::notification::{Attempt, AttemptError, AttemptErrorKind, Outcome, Reason, Secret};
use scef_engine::Notifier;
use scef_engine::alerts::AlertEvent;
use scef_engine::notifications::{AnyNotification, Search, State, Status};
use tokio::time::sleep;

use super::Run;
use super::history::Notified;
use super::hosts::{Life, Site};
use super::partner::partner;

const ALL: Search = Search { state: None, resource: None, after: None, limit: 1000 };

impl Run {
    /// Before the faults begin.
    pub async fn choose_preferences(&self) {
        let chosen = self.on_a_host(Site::Home, async |apis| {
            let change = apis
                .engine
                .change_preferences(&partner(), |preferences| {
                    preferences.set_aside_after = self.plan.set_aside_after();
                    Ok(())
                })
                .await;
            change.is_ok()
        });
        assert_eq!(chosen.await, Some(true));
    }

    /// Now and then, it skips the uplinks that hold a queue up, and asks for the abandoned again.
    pub async fn tend_notifications(&self) {
        for _ in 0..12 {
            sleep(self.fate.millis(0..8000)).await;
            self.on_a_host(Site::Home, async |apis| {
                for found in apis.engine.undelivered(&partner(), ALL).await.unwrap_or_default() {
                    match found.status {
                        Status::Waiting { ahead: 0, .. } if found.kind == "uplink" => {
                            drop(apis.engine.skip_notification(&partner(), found.name).await);
                        }
                        Status::Abandoned { .. } if self.fate.one_in(3) => {
                            drop(apis.engine.resend_notification(&partner(), found.name).await);
                        }
                        _ => {}
                    }
                }
            })
            .await;
        }
    }

    /// After the faults, it mends its server and has everything that was abandoned sent again.
    pub async fn recover_notifications(&self) {
        self.history.lock().is_server_mended = true;
        let search = Search { state: Some(State::Abandoned), ..ALL };
        let recovered = self.on_a_host(Site::Home, async |apis| {
            for found in apis.engine.undelivered(&partner(), search).await.unwrap() {
                self.saw(match found.status {
                    Status::Abandoned { reason: Reason::Rejected, .. } => "a rejected notification",
                    Status::Abandoned { reason: Reason::Skipped, .. } => "a skipped notification",
                    _ => "a notification that was set aside",
                });
                apis.engine.resend_notification(&partner(), found.name).await.unwrap();
            }
        });
        recovered.await.unwrap();
    }

    /// The partner's server takes a notification in.
    fn receive(&self, attempt: &Attempt, notification: &AnyNotification) {
        if let Some(AlertEvent::Threshold { id, alert }) = notification.event.downcast_ref() {
            self.trace(format_args!("the partner is alerted: {alert:?}"));
            self.history.lock().journal.alerts.push((*id, Alert::clone(alert)));
            return;
        }
        let event = notification.event.downcast_ref::<Event>().unwrap().clone();
        self.trace(format_args!("the partner is notified: {event:?}"));
        let notified = Notified { id: attempt.id, event, at: self.clock.now() };
        self.history.lock().notifications.push(notified);
    }

    fn cannot_read(&self, notification: &AnyNotification) -> bool {
        matches!(notification.event.downcast_ref(), Some(Event::Uplink { .. }))
            && notification.request.bits().is_multiple_of(6)
            && !self.history.lock().is_server_mended
    }
}

#[async_trait]
impl Notifier for Life {
    async fn notify(
        &self,
        attempt: &Attempt,
        notification: &AnyNotification,
        _: &[Secret],
    ) -> Outcome {
        let run = self.run();
        if attempt.lease.is_none() {
            run.history.lock().abandoned.push(attempt.id);
        }
        run.fate.travel().await;
        let arrives = !run.fate.strikes(1.0);
        let is_rejected = run.cannot_read(notification);
        if arrives && !is_rejected {
            run.receive(attempt, notification);
        }
        self.hazard().await;
        if !arrives || run.fate.strikes(1.0) {
            Outcome::Failed(AttemptError::new(AttemptErrorKind::Unacknowledged, "lost"))
        } else if is_rejected {
            run.trace(format_args!("the partner rejects {}", attempt.id));
            Outcome::Failed(AttemptError::new(AttemptErrorKind::Rejected, "unreadable"))
        } else {
            Outcome::Acknowledged
        }
    }
}
