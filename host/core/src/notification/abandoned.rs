//! Notifications that are no longer tried, and are kept for a while.

use serde::{Deserialize, Serialize};

use super::{Callback, FailedAttempts, NotificationId, NotificationName};
use crate::api::Api;
use crate::identity::PartnerId;
use crate::notification::Notification;
use crate::time::Timestamp;

/// It has all that is needed to send it again, since its resource may end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Abandoned<E> {
    pub id: NotificationId,
    pub api: Api,
    pub partner: PartnerId,
    /// The resource's, at the time.
    pub callback: Callback,
    pub notification: Notification<E>,
    #[serde(rename = "trouble")]
    pub failures: Option<FailedAttempts>,
    pub reason: Reason,
    pub at: Timestamp,
    /// When it is dropped.
    pub until: Timestamp,
}

impl<E> Abandoned<E> {
    /// The same as while it waited.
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
    /// As answers and metrics write it.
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
    Abandoned(Reason),
    /// Its partner has no room for more abandoned ones, so it stays in its queue.
    Overflowed,
    /// There was no room, and it has been kept for as long as any is.
    Dropped,
}
