//! What notifications are known by.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::id::ResourceId;
use crate::time::Timestamp;

/// A notification's place in its outbox, the same on each retry: the TTRI of TS 23.682.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NotificationId {
    /// The resource whose outbox it is.
    pub resource: ResourceId,
    /// The member's number, if the resource is a group's. Each member has an outbox of its own.
    pub member: Option<u32>,
    /// The position in the outbox, counted from 1.
    pub sequence: u64,
}

impl fmt::Display for NotificationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.resource, self.sequence)?;
        self.member.map_or(Ok(()), |member| write!(f, "-{member}"))
    }
}

/// What partners and operators know a notification by. After a restore the sequence numbers come
/// again, and the times do not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NotificationName {
    /// The notification's place in its outbox.
    pub id: NotificationId,
    /// When it entered the outbox.
    pub queued_at: Timestamp,
}

impl fmt::Display for NotificationName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:x}", self.id, self.queued_at.millis())
    }
}

/// Text that is not a [`NotificationName`].
#[derive(Debug, thiserror::Error)]
#[error("is not the id of a notification")]
pub struct InvalidNotificationName;

impl FromStr for NotificationName {
    type Err = InvalidNotificationName;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let (id, time) = text.rsplit_once('-')?;
            let mut parts = id.splitn(3, '-');
            let id = NotificationId {
                resource: parts.next()?.parse().ok()?,
                sequence: parts.next()?.parse().ok()?,
                member: parts.next().map(str::parse).transpose().ok()?,
            };
            Some(Self {
                id,
                queued_at: Timestamp::from_millis(u64::from_str_radix(time, 16).ok()?),
            })
        };
        read().ok_or(InvalidNotificationName)
    }
}
