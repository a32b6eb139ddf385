//! What a partner is told without asking (TS 29.122 clause 5.2.5).

mod abandoned;
mod attempt;
mod id;
mod preferences;

use serde::{Deserialize, Serialize};

pub use self::abandoned::{Abandoned, Disposal, Reason};
pub use self::attempt::{
    Attempt, AttemptError, AttemptErrorKind, Callback, FailedAttempts, Outcome,
};
pub use self::id::{InvalidNotificationName, NotificationId, NotificationName};
pub use self::preferences::{Preferences, Secret};
use crate::id::RequestId;
use crate::identity::UserId;
use crate::time::Timestamp;

/// A notification as it is stored. Each API has its own type of [`Event`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notification<E> {
    /// The request that led to it.
    pub request: RequestId,
    /// When it entered its outbox.
    pub queued_at: Timestamp,
    /// What happened.
    pub event: E,
}

/// The things that one API notifies its partners of.
pub trait Event: Clone {
    /// The test notification, which a partner may ask for when it creates a resource.
    fn test() -> Self;

    /// A word for this kind of event, as lists of undelivered notifications show it.
    fn kind(&self) -> &'static str;

    /// The device that the event is about, if it is about one.
    fn device(&self) -> Option<&UserId> {
        None
    }
}

/// The event of an API that has nothing to notify but a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TestOnly {
    /// The test notification.
    Test,
}

impl Event for TestOnly {
    fn test() -> Self {
        Self::Test
    }

    fn kind(&self) -> &'static str {
        "test"
    }
}
