//! One try at delivering a notification, and how it went.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::NotificationId;
use crate::api::Api;
use crate::identity::PartnerId;
use crate::is_default;
use crate::lease::Lease;
use crate::time::Timestamp;

/// The characters of an error that are kept.
const LONGEST_ERROR: usize = 200;

/// Where and how a partner wants to be notified (TS 29.122 clause 5.2.5).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Callback {
    /// The URL that notifications are posted to.
    pub destination: String,
    /// Whether the partner connects to us by WebSocket, in which case `destination` is not used.
    #[serde(default, skip_serializing_if = "is_default")]
    pub websocket: bool,
    /// Whether the partner has asked for a test notification.
    #[serde(default, skip_serializing_if = "is_default")]
    pub test: bool,
}

/// One try at delivering a notification.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attempt {
    /// The notification to send.
    pub id: NotificationId,
    /// The API of its resource. An alert has none.
    pub api: Option<Api>,
    /// The partner that it is for.
    pub partner: PartnerId,
    /// Where to send it.
    pub callback: Callback,
    /// The attempt's lease. An abandoned notification has none, since it is sent only while
    /// somebody waits for the outcome.
    pub lease: Option<Lease>,
}

/// How an [`Attempt`] went.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The partner has taken the notification.
    Acknowledged,
    /// The partner has not taken the notification.
    Failed(AttemptError),
}

/// Why an [`Attempt`] failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AttemptError {
    /// How far the notification came.
    pub kind: AttemptErrorKind,
    /// A description for the partner to read.
    pub error: String,
    /// How long the partner has asked to be left alone.
    pub retry_after: Option<Duration>,
}

impl AttemptError {
    /// An error that asks for no pause.
    pub fn new(kind: AttemptErrorKind, error: impl fmt::Display) -> Self {
        Self { kind, error: error.to_string(), retry_after: None }
    }
}

/// How far the notification itself may be to blame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttemptErrorKind {
    /// It never reached the partner.
    Unsent,
    /// The partner gave an error, or no answer.
    Unacknowledged,
    /// The partner answered that this very notification is unacceptable.
    Rejected,
}

/// How the attempts at one notification have gone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FailedAttempts {
    /// How many attempts have failed.
    pub attempts: u32,
    /// When the last attempt ended.
    pub at: Timestamp,
    /// Why the last attempt failed.
    pub error: String,
}

impl FailedAttempts {
    /// The record after one more failure than `earlier` has.
    pub fn after(earlier: Option<&Self>, failure: &AttemptError, now: Timestamp) -> Self {
        Self {
            attempts: earlier.map_or(1, |earlier| earlier.attempts.saturating_add(1)),
            at: now,
            error: failure.error.chars().take(LONGEST_ERROR).collect(),
        }
    }
}
