//! Making a partner's request take effect once, however often it is sent.
//!
//! A request with an `Idempotency-Key` leaves a receipt in the same commit as its effect. So after
//! any failure, there is either a receipt or nothing to repeat.

use serde::{Deserialize, Serialize};

use crate::id::RequestId;
use crate::network::DeliveryStatus;
use crate::time::Timestamp;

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
