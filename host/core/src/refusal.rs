//! Why a partner's request was not carried out. The messages are written for the partner.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::meter::Exceeded;
use crate::network::Failure;
use crate::pointer::Pointer;
use crate::time::Timestamp;

/// The reason why a request was not carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// A member of the request is not valid.
    #[error("{field}: {reason}")]
    Invalid {
        /// The member's name.
        field: &'static str,
        /// What is wrong with the member.
        reason: String,
    },
    /// A member that lies deeper in the body is not valid.
    #[error("{at}: {reason}")]
    InvalidAt {
        /// Where the member is.
        at: Pointer,
        /// What is wrong with the member.
        reason: &'static str,
    },
    /// The member is well formed, but the resource cannot be changed in that way.
    #[error("{field}: {reason}")]
    Unchangeable {
        /// The member's name.
        field: &'static str,
        /// Why the member cannot change.
        reason: &'static str,
    },
    /// The named kind of thing does not exist for this partner.
    #[error("no such {0}")]
    NotFound(&'static str),
    /// A policy has denied the request.
    #[error("{reason}")]
    Denied {
        /// The policy's explanation.
        reason: String,
    },
    /// A policy has failed.
    #[error("an operator policy {0}")]
    PolicyFault(Fault),
    /// A quota or a rate has no room for the packet.
    #[error("{0}")]
    Exceeded(Box<Exceeded>),
    /// The packet is larger than the configuration allows.
    #[error("the packet has {size} bytes, and this configuration allows {limit}")]
    TooLarge {
        /// The packet's size in bytes.
        size: usize,
        /// The largest size allowed.
        limit: u16,
    },
    /// One of the host's limits has been reached.
    #[error("the limit of {limit} {what} has been reached")]
    Full {
        /// What is limited, in the plural.
        what: &'static str,
        /// The most that there may be.
        limit: usize,
    },
    /// APN or serving PLMN rate control has no room for the packet.
    #[error("the {whose}'s rate control allows no more packets for now")]
    RateControl {
        /// Which of the two sets the limit.
        whose: &'static str,
        /// How long until the packet would fit, if that is known.
        wait: Option<Duration>,
    },
    /// The operation is not possible in the present state, for the reason given.
    #[error("{0}")]
    Prohibited(&'static str),
    /// The packet names RDS ports that the configuration does not have.
    #[error("the RDS ports are not among this configuration's")]
    PortUnknown,
    /// The RDS port to be reserved is in use.
    #[error("the RDS port is in use")]
    PortNotFree,
    /// The RDS port to be released is not reserved.
    #[error("the RDS port is not reserved")]
    PortFree,
    /// The host has shed the request.
    #[error("the SCEF is overloaded")]
    Overloaded,
    /// The network has yet to answer an earlier change.
    #[error("an earlier change is still with the network")]
    Busy,
    /// An earlier request with the same idempotency key has not ended.
    #[error("a request with this Idempotency-Key is under way")]
    InProgress,
    /// The idempotency key came earlier with another path or body.
    #[error("this Idempotency-Key has been used for another request")]
    KeyReused,
    /// The store is too full for new work.
    #[error("the SCEF has no room to store more for now")]
    NoRoom,
    /// The partner has rejected an uplink.
    #[error("the partner has refused it")]
    RefusedByPartner,
    /// The packet cannot be changed while it is being sent.
    #[error("the packet is being sent")]
    Sending,
    /// The packet cannot be changed after its delivery.
    #[error("the packet has been delivered")]
    AlreadyDelivered,
    /// The HSS refused the request, or did not answer.
    #[error("the HSS did not agree: {0}")]
    Hss(Failure),
    /// A downlink was neither delivered nor buffered.
    #[error(transparent)]
    Undelivered(#[from] Undelivered),
}

/// Why a downlink was neither delivered nor buffered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Undelivered {
    /// The device has no PDN connection.
    #[error("the device has no PDN connection, and the packet was not buffered")]
    NoBearer,
    /// The device is out of reach, or is saving power.
    #[error("the device cannot be reached for now, and the packet was not buffered")]
    Unreachable {
        /// When the serving node expects the device to be reachable.
        retry_at: Option<Timestamp>,
    },
    /// The device was triggered instead.
    #[error("the device was triggered, and the packet was not buffered")]
    Triggered,
    /// The packet needs the Reliable Data Service, which the connection does not have.
    #[error("the device's connection does not have the Reliable Data Service")]
    RdsDisabled,
    /// The serving node is overloaded.
    #[error("the serving node is too busy")]
    Busy,
    /// The serving node refused the packet, or could not be reached.
    #[error("the serving node did not take the packet")]
    NextHop,
    /// Time ran out. If the packet had been sent, it may have been delivered.
    #[error("the serving node did not answer in time")]
    Timeout,
}

/// How a policy failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    /// The call executed more instructions than it may.
    #[error("ran out of fuel")]
    Fuel,
    /// The call took longer than it may.
    #[error("ran out of time")]
    Timeout,
    /// The module asked for more memory than it may have.
    #[error("ran out of memory")]
    Memory,
    /// The module overflowed its stack.
    #[error("overflowed its stack")]
    Stack,
    /// The module trapped, as it does on a panic.
    #[error("trapped")]
    Trap,
    /// The answer was over the size limit.
    #[error("gave too large an answer")]
    ResultTooLarge,
    /// The answer was not valid for the question.
    #[error("gave an answer that makes no sense")]
    ResultInvalid,
    /// The call logged more than it may.
    #[error("wrote too much to its log")]
    LogTooLarge,
    /// The module could not be instantiated.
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
