//! The state of a device's outstanding trigger.

use serde::{Deserialize, Serialize};

use crate::lease::Lease;
use crate::time::Timestamp;

/// A device trigger that is under way, or has just ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trigger {
    /// The Reference-Number by which the SMS-SC reports on it.
    pub(crate) reference: u32,
    /// How far it has got.
    pub stage: TriggerStage,
    /// When the stage ends by itself.
    until: Timestamp,
}

/// How far a trigger has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TriggerStage {
    /// The HSS and the SMS-SC are being asked.
    Submitting(Lease),
    /// The SMS-SC has it.
    Submitted,
    /// The SMS-SC has delivered it, and the device is given time to connect.
    Delivered,
    /// It was not submitted or not delivered. No other is tried for a while.
    Failed,
}

impl Trigger {
    /// A trigger that is being submitted under `lease`.
    pub(crate) fn new(reference: u32, lease: Lease) -> Self {
        Self { reference, stage: TriggerStage::Submitting(lease), until: lease.expiry() }
    }

    /// Whether the SMS-SC has accepted it, and has not reported a failure.
    pub fn is_sent(&self) -> bool {
        matches!(self.stage, TriggerStage::Submitted | TriggerStage::Delivered)
    }

    pub(crate) fn due(&self) -> Timestamp {
        self.until
    }

    pub(crate) fn enter(&mut self, stage: TriggerStage, until: Timestamp) {
        self.stage = stage;
        self.until = until;
    }
}
