//! Making a partner's request take effect once, however often it is sent.
//!
//! A request with an `Idempotency-Key` leaves a receipt in the same commit as its effect. So after
//! any failure, there is either a receipt or nothing to repeat.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::id::RequestId;
use crate::network::DeliveryStatus;
use crate::nidd::buffer::Packet;
use crate::refusal::{Refusal, Undelivered};
use crate::step::{Action, Step, Write};
use crate::time::Timestamp;

const KEPT_FOR: Duration = Duration::from_hours(24);

/// Both parts are hashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IdempotencyKey {
    /// Of the partner's id and its key.
    pub name: u128,
    /// Of the request's path and body.
    pub content: u128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    pub key: IdempotencyKey,
    /// Whose id the resource or the packet has.
    pub request: RequestId,
    pub stage: Stage,
    pub until: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Begun,
    Created,
    Submitted(DeliveryStatus),
    /// The serving node did not answer, so the packet may have been delivered.
    Uncertain,
    /// The request came to nothing, and may be made again.
    Void,
}

impl Step<'_> {
    /// For a request's first step. It is refused if a twin has got there first.
    pub fn open_receipt(&mut self, stage: Stage) -> Result<(), Refusal> {
        self.open_receipt_until(stage, self.now + KEPT_FOR)
    }

    /// For a request that has no effect unless a later step, under a lease, closes the receipt.
    pub fn open_receipt_for_now(&mut self) -> Result<(), Refusal> {
        self.open_receipt_until(Stage::Begun, self.lease(self.settings.network_timeout).expiry())
    }

    fn open_receipt_until(&mut self, stage: Stage, until: Timestamp) -> Result<(), Refusal> {
        let Some(key) = self.key else { return Ok(()) };
        if self.has_twin() {
            return Err(Refusal::InProgress);
        }
        let receipt = Receipt { key, request: self.request, stage, until };
        self.write(Write::Receipt { receipt, first: true });
        Ok(())
    }

    pub fn close_receipt(&mut self, created: bool) {
        self.amend_receipt(
            self.key,
            self.request,
            if created { Stage::Created } else { Stage::Void },
        );
    }

    /// Answers the request that submitted `packet`, and any repeat of it.
    pub(crate) fn answer(&mut self, packet: &Packet, outcome: Result<DeliveryStatus, Refusal>) {
        let stage = match outcome {
            Ok(status) => Stage::Submitted(status),
            Err(Refusal::Undelivered(Undelivered::Timeout)) => Stage::Uncertain,
            Err(_) => Stage::Void,
        };
        self.amend_receipt(packet.key, packet.id.into(), stage);
        self.act(Action::Answer(packet.id, outcome));
    }

    fn amend_receipt(&mut self, key: Option<IdempotencyKey>, request: RequestId, stage: Stage) {
        let Some(key) = key else { return };
        let receipt = Receipt { key, request, stage, until: self.now + KEPT_FOR };
        self.write(Write::Receipt { receipt, first: false });
    }
}
