//! Notifications that are no longer tried, and are kept for a while.

use serde::{Deserialize, Serialize};

use super::{Callback, FailedAttempts, NotificationId, NotificationName};
use crate::api::Api;
use crate::identity::PartnerId;
use crate::notification::Notification;
use crate::time::Timestamp;

/// A notification that is no longer tried. It has all that is needed to send it again, since its
/// resource may end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Abandoned<E> {
    /// The place that it had in its outbox.
    pub id: NotificationId,
    /// The API of its resource. An alert has none.
    pub api: Option<Api>,
    /// The partner that it is for.
    pub partner: PartnerId,
    /// The callback that its resource had when it was abandoned.
    pub callback: Callback,
    /// Its content.
    pub notification: Notification<E>,
    /// The attempts that failed, if any was made.
    #[serde(rename = "trouble")]
    pub failures: Option<FailedAttempts>,
    /// Why it was abandoned.
    pub reason: Reason,
    /// When it was abandoned.
    pub at: Timestamp,
    /// When it is dropped.
    pub until: Timestamp,
}

impl<E> Abandoned<E> {
    /// The notification's name, which is the same as while it waited.
    pub fn name(&self) -> NotificationName {
        NotificationName { id: self.id, queued_at: self.notification.queued_at }
    }
}

/// Why a notification was abandoned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// The partner said again and again that it is unacceptable.
    Rejected,
    /// It failed as often as the partner's preferences allow.
    SetAside,
    /// It failed at the age of `give_up_after`.
    TooOld,
    /// The partner or an operator asked.
    Skipped,
}

impl Reason {
    /// The reason's name in answers and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rejected => "rejected",
            Self::SetAside => "set_aside",
            Self::TooOld => "too_old",
            Self::Skipped => "skipped",
        }
    }
}

/// What became of a notification that was due to be given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disposal {
    /// It has left its queue, and is kept as an [`Abandoned`] record.
    Abandoned(Reason),
    /// Its partner has no room for more abandoned ones, so it stays in its queue.
    Overflowed,
    /// It has been deleted: there was no room, and it has waited as long as an abandoned one is
    /// kept.
    Dropped,
}
