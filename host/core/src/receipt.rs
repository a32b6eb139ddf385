//! Making a partner's request take effect once, however often it is sent.
//!
//! A request with an `Idempotency-Key` leaves a receipt in the same commit as its effect. So after
//! any failure, there is either a receipt or nothing to repeat.

use serde::{Deserialize, Serialize};

use crate::id::RequestId;
use crate::network::DeliveryStatus;
use crate::time::Timestamp;

/// A request's `Idempotency-Key`, with a digest of the request that it came with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IdempotencyKey {
    /// A hash of the partner's id and its key.
    pub name: u128,
    /// A hash of the request's path and body.
    pub content: u128,
}

/// The record that a request with an idempotency key has been made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    /// The request's key.
    pub key: IdempotencyKey,
    /// The request's id, which is also the id of the resource or packet that it made.
    pub request: RequestId,
    /// How far the request has come.
    pub stage: Stage,
    /// When the receipt expires.
    pub until: Timestamp,
}

/// How far a request with an idempotency key has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The request is under way.
    Begun,
    /// The request has created its resource.
    Created,
    /// The request has submitted a downlink, with this result.
    Submitted(DeliveryStatus),
    /// The serving node did not answer, so the packet may have been delivered.
    Uncertain,
    /// The request came to nothing, and may be made again.
    Void,
}
