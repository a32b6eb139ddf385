//! Why a partner's request was not carried out. The messages are written for the partner.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::meter::Exceeded;
use crate::network::Failure;
use crate::pointer::Pointer;
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{field}: {reason}")]
    Invalid { field: &'static str, reason: String },
    /// The same, for a member that lies deeper in the body.
    #[error("{at}: {reason}")]
    InvalidAt { at: Pointer, reason: &'static str },
    /// The member is well formed, but the resource cannot be changed so.
    #[error("{field}: {reason}")]
    Unchangeable { field: &'static str, reason: &'static str },
    #[error("no such {0}")]
    NotFound(&'static str),
    #[error("{reason}")]
    Denied { reason: String },
    #[error("an operator policy {0}")]
    PolicyFault(Fault),
    #[error("{0}")]
    Exceeded(Box<Exceeded>),
    #[error("the packet has {size} bytes, and this configuration allows {limit}")]
    TooLarge { size: usize, limit: u16 },
    #[error("the limit of {limit} {what} has been reached")]
    Full { what: &'static str, limit: usize },
    #[error("the {whose}'s rate control allows no more packets for now")]
    RateControl { whose: &'static str, wait: Option<Duration> },
    #[error("{0}")]
    Prohibited(&'static str),
    #[error("the RDS ports are not among this configuration's")]
    PortUnknown,
    #[error("the RDS port is in use")]
    PortNotFree,
    #[error("the RDS port is not reserved")]
    PortFree,
    #[error("the SCEF is overloaded")]
    Overloaded,
    #[error("an earlier change is still with the network")]
    Busy,
    #[error("a request with this Idempotency-Key is under way")]
    InProgress,
    #[error("this Idempotency-Key has been used for another request")]
    KeyReused,
    #[error("the SCEF has no room to store more for now")]
    NoRoom,
    #[error("the partner has refused it")]
    RefusedByPartner,
    #[error("the packet is being sent")]
    Sending,
    #[error("the packet has been delivered")]
    AlreadyDelivered,
    #[error("the HSS did not agree: {0}")]
    Hss(Failure),
    #[error(transparent)]
    Undelivered(#[from] Undelivered),
}

/// Why a downlink was neither delivered nor buffered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Undelivered {
    #[error("the device has no PDN connection, and the packet was not buffered")]
    NoBearer,
    #[error("the device cannot be reached for now, and the packet was not buffered")]
    Unreachable { retry_at: Option<Timestamp> },
    #[error("the device was triggered, and the packet was not buffered")]
    Triggered,
    #[error("the device's connection does not have the Reliable Data Service")]
    RdsDisabled,
    #[error("the serving node is too busy")]
    Busy,
    #[error("the serving node did not take the packet")]
    NextHop,
    #[error("the serving node did not answer in time")]
    Timeout,
}

/// How a policy failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    #[error("ran out of fuel")]
    Fuel,
    #[error("ran out of time")]
    Timeout,
    #[error("ran out of memory")]
    Memory,
    #[error("overflowed its stack")]
    Stack,
    #[error("trapped")]
    Trap,
    #[error("gave too large an answer")]
    ResultTooLarge,
    #[error("gave an answer that makes no sense")]
    ResultInvalid,
    #[error("wrote too much to its log")]
    LogTooLarge,
    #[error("could not be started")]
    Unavailable,
}

impl Fault {
    /// The `cause` of a T8 answer, and the label of a metric.
    pub fn cause(self) -> &'static str {
        match self {
            Self::Fuel => "POLICY_FUEL_EXHAUSTED",
            Self::Timeout => "POLICY_TIMEOUT",
            Self::Memory => "POLICY_MEMORY_EXHAUSTED",
            Self::Stack => "POLICY_STACK_OVERFLOW",
            Self::Trap => "POLICY_TRAPPED",
            Self::ResultTooLarge => "POLICY_RESULT_TOO_LARGE",
            Self::ResultInvalid => "POLICY_RESULT_INVALID",
            Self::LogTooLarge => "POLICY_LOG_TOO_LARGE",
            Self::Unavailable => "POLICY_UNAVAILABLE",
        }
    }
}
