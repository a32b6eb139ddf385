//! The terms that all procedures use for the mobile network: nodes, subscribers and failures.

use std::fmt;
use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::identity::{ExternalId, Imsi, Msisdn, NodeName, UserId};
use crate::is_default;
use crate::time::Timestamp;

/// A network node's answer, or the lack of one.
pub type Answer<T> = Result<T, Failure>;

/// The SCEF's answer to a request from the network, once it has one.
pub type FutureAnswer<T> = Pin<Box<dyn Future<Output = Answer<T>> + Send>>;

/// Why a request between network nodes failed. The numbers are Diameter's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// 5001.
    #[error("the user is unknown")]
    UserUnknown,
    /// 5101.
    #[error("the operation is not allowed")]
    OperationNotAllowed,
    /// 5451.
    #[error("the user has no subscription to the APN")]
    NoApnSubscription,
    /// 5510, 5511 and 5516.
    #[error("the service is not authorized for the user")]
    Unauthorized,
    /// 5651.
    #[error("the bearer is unknown")]
    InvalidBearer,
    /// 5652.
    #[error("there is no NIDD configuration")]
    NoConfiguration,
    /// 5653: the node will tell when the device is reachable, unless `retry_at` comes first.
    /// With `kept`, it has the packet, and will say what becomes of it.
    #[error("the device is saving power")]
    Asleep { retry_at: Option<Timestamp>, kept: bool },
    /// 4221: the node promises no later word.
    #[error("the device is unreachable")]
    Unreachable,
    /// 3004.
    #[error("the node is too busy")]
    TooBusy,
    /// Any other 4xxx. The reason is for the peer's logs and ours, never for a partner.
    #[error("the node cannot do it for now")]
    Transient { reason: String },
    /// Any other failure, or an answer that could not be read.
    #[error("the node refused with result {code}")]
    Rejected { code: u32 },
    /// The request reached nobody who could act on it.
    #[error("the node cannot be reached")]
    NoRoute,
    /// The request went out, and may have taken effect.
    #[error("the node did not answer")]
    Timeout,
}

impl Failure {
    /// The store's trouble is no fault of the device's, and must not detach it.
    pub fn cannot_store() -> Self {
        Self::Transient { reason: "the SCEF cannot store it".to_owned() }
    }

    /// Whether the same request may well succeed later.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Asleep { .. }
                | Self::Unreachable
                | Self::TooBusy
                | Self::Transient { .. }
                | Self::NoRoute
                | Self::Timeout
        )
    }
}

/// Where a request came from, and so where requests about the same device must go.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    pub host: NodeName,
    pub realm: NodeName,
    /// The agent that it was heard through, if it is not a peer itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub via: Option<NodeName>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub keeps: NodeBuffering,
}

impl Node {
    /// Whether it is an IWK-SCEF itself, and not a serving node behind one.
    pub fn is_iwk_scef(&self) -> bool {
        self.keeps == NodeBuffering::All && self.via.is_none()
    }
}

/// What the next hop does with downlinks for a sleeping device. Stage 3 has no way to say that it
/// keeps any, so all but `Nothing` need our own AVPs at both ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NodeBuffering {
    #[default]
    Nothing,
    /// An MME may keep the one that it could not deliver (TS 23.682 clause 5.13.3, step 4).
    First,
    /// An IWK-SCEF buffers them all (note 4).
    All,
}

/// An EPS bearer identity on T6a, or an NSAPI on T6b, as the serving node wrote it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct BearerId(pub Bytes);

/// A mobile network: its country code, then its network code.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Plmn(pub String);

impl fmt::Display for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// How a device is attached. An update carries only what it knows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    /// A RAT-Type value of TS 29.212.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rat_type: Option<u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub visited_plmn: Option<Plmn>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub charging_characteristics: Option<String>,
}

/// A subscriber's identities, as the HSS knows them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscriber {
    pub imsi: Imsi,
    pub msisdn: Option<Msisdn>,
    pub external_id: Option<ExternalId>,
}

impl Subscriber {
    /// What a partner may call it.
    pub fn name(&self) -> Option<UserId> {
        self.external_id
            .clone()
            .map(UserId::External)
            .or_else(|| self.msisdn.clone().map(UserId::Msisdn))
    }
}

/// Asks the HSS who a device is, and where an SMS would reach it (TS 29.336 clause 5.2.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubscriberQuery {
    pub user: UserId,
    /// The number that a trigger would come from. The HSS answers only about a service, so it is
    /// given even when nothing but the identities is wanted.
    pub from: Msisdn,
    /// Whether to name serving nodes that have the device marked as not reachable.
    pub urgent: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubscriberInformation {
    pub subscriber: Subscriber,
    /// The user has no SMS, or it is barred.
    pub barred: bool,
    /// As the HSS encoded them, for the SMS-SC. With none, the SMS-SC stores the trigger.
    pub serving_node: Option<Bytes>,
    pub additional_nodes: Vec<Bytes>,
}

/// A device trigger for the SMS-SC, over T4.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TriggerRequest {
    pub target: SubscriberInformation,
    pub from: Msisdn,
    pub port: u16,
    pub reference: u32,
    pub validity: Duration,
    pub urgent: bool,
}

/// The SMS-SC's delivery report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TriggerReport {
    pub subscriber: Subscriber,
    pub from: Option<Msisdn>,
    pub reference: Option<u32>,
    pub delivered: bool,
}

/// Where a downlink stands (TS 29.122 clause 5.6.2.3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeliveryStatus {
    Buffering,
    BufferingUnreachable {
        retry_at: Option<Timestamp>,
    },
    Triggered,
    Sending,
    /// By the device, through the Reliable Data Service.
    Acknowledged,
    Unacknowledged,
    NextHopAcknowledged,
    NextHopUnacknowledged,
    Failure,
    FailureRdsDisabled,
    FailureNextHop,
    FailureTimeout,
    FailureUnreachable {
        retry_at: Option<Timestamp>,
    },
}

impl DeliveryStatus {
    /// Whether the packet is still in the buffer.
    pub fn is_pending(self) -> bool {
        matches!(
            self,
            Self::Buffering | Self::BufferingUnreachable { .. } | Self::Triggered | Self::Sending
        )
    }

    /// Whether the network has sent the packet to the device.
    pub fn is_success(self) -> bool {
        matches!(
            self,
            Self::Acknowledged
                | Self::Unacknowledged
                | Self::NextHopAcknowledged
                | Self::NextHopUnacknowledged
        )
    }
}
