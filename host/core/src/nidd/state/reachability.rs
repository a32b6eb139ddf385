//! Whether a device can be sent a downlink now.

use serde::{Deserialize, Serialize};

use crate::time::Timestamp;

/// Whether a downlink may be sent now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reachability {
    /// Nothing is known to be in the way.
    #[default]
    Reachable,
    /// The device is in a power saving state. Nothing goes until the serving node's indication.
    Asleep {
        /// The DL Data Buffer Expiration Time, at which the SCEF tries again anyway.
        until: Option<Timestamp>,
    },
    /// The last transmission failed, or rate control holds the next one back.
    Paused {
        /// When the pause ends.
        until: Timestamp,
    },
}

impl Reachability {
    /// Ends a pause, because the rate limits may have changed. If it is still needed, it is worked
    /// out again before the next packet goes.
    pub(crate) fn end_pause(&mut self) {
        if let Self::Paused { .. } = self {
            *self = Self::Reachable;
        }
    }

    /// When the state ends by itself.
    pub(crate) fn due(self) -> Option<Timestamp> {
        match self {
            Self::Reachable => None,
            Self::Asleep { until } => until,
            Self::Paused { until } => Some(until),
        }
    }
}
