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
    /// DIAMETER_ERROR_USER_UNKNOWN (5001).
    #[error("the user is unknown")]
    UserUnknown,
    /// DIAMETER_ERROR_OPERATION_NOT_ALLOWED (5101).
    #[error("the operation is not allowed")]
    OperationNotAllowed,
    /// DIAMETER_ERROR_USER_NO_APN_SUBSCRIPTION (5451).
    #[error("the user has no subscription to the APN")]
    NoApnSubscription,
    /// The requesting entity or the service is not authorized (5510, 5511 and 5516).
    #[error("the service is not authorized for the user")]
    Unauthorized,
    /// DIAMETER_ERROR_INVALID_EPS_BEARER (5651).
    #[error("the bearer is unknown")]
    InvalidBearer,
    /// DIAMETER_ERROR_NIDD_CONFIGURATION_NOT_AVAILABLE (5652).
    #[error("there is no NIDD configuration")]
    NoConfiguration,
    /// DIAMETER_ERROR_USER_TEMPORARILY_UNREACHABLE (5653). The node will report when the device is
    /// reachable, unless `retry_at` comes first.
    #[error("the device is saving power")]
    Asleep {
        /// When the node asks for the packet to be sent again.
        retry_at: Option<Timestamp>,
        /// Whether the node has buffered the packet, and will report what becomes of it.
        kept: bool,
    },
    /// DIAMETER_ERROR_UNREACHABLE_USER (4221). The node does not promise a later report.
    #[error("the device is unreachable")]
    Unreachable,
    /// DIAMETER_TOO_BUSY (3004).
    #[error("the node is too busy")]
    TooBusy,
    /// Any other transient failure (4xxx).
    #[error("the node cannot do it for now")]
    Transient {
        /// Text for the peer's logs and ours. A partner never sees it.
        reason: String,
    },
    /// Any other failure, or an answer that could not be read.
    #[error("the node refused with result {code}")]
    Rejected {
        /// The result code.
        code: u32,
    },
    /// The request reached nobody who could act on it.
    #[error("the node cannot be reached")]
    NoRoute,
    /// The request went out, and may have taken effect.
    #[error("the node did not answer")]
    Timeout,
}

impl Failure {
    /// The answer when the store has failed. It is transient, so that the serving node does not
    /// detach a device that is not at fault.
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
    /// The node's Origin-Host.
    pub host: NodeName,
    /// The node's Origin-Realm.
    pub realm: NodeName,
    /// The agent that it was heard through, if it is not a peer itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub via: Option<NodeName>,
    /// Which downlinks the node buffers for a sleeping device.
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
    /// The node buffers no downlinks.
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
    /// The network that serves the device.
    #[serde(default, skip_serializing_if = "is_default")]
    pub visited_plmn: Option<Plmn>,
    /// The 3GPP-Charging-Characteristics, as the serving node gave them.
    #[serde(default, skip_serializing_if = "is_default")]
    pub charging_characteristics: Option<String>,
}

/// A subscriber's identities, as the HSS knows them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscriber {
    /// The network's own name for the subscriber.
    pub imsi: Imsi,
    /// The telephone number, if there is one.
    pub msisdn: Option<Msisdn>,
    /// The external identifier, if there is one.
    pub external_id: Option<ExternalId>,
}

impl Subscriber {
    /// Each name that the subscriber has, other than its IMSI.
    pub fn names(&self) -> impl Iterator<Item = UserId> + use<> {
        let external_id = self.external_id.clone().map(UserId::External);
        external_id.into_iter().chain(self.msisdn.clone().map(UserId::Msisdn))
    }

    /// A name for the subscriber that a partner may see.
    pub fn name(&self) -> Option<UserId> {
        self.names().next()
    }
}

/// Asks the HSS who a device is, and where an SMS would reach it (TS 29.336 clause 5.2.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubscriberQuery {
    /// The partner's name for the device.
    pub user: UserId,
    /// The number that a trigger would come from. The HSS answers only about a service, so it is
    /// given even when nothing but the identities is wanted.
    pub from: Msisdn,
    /// Whether to name serving nodes that have the device marked as not reachable.
    pub urgent: bool,
}

/// The HSS's answer to a [`SubscriberQuery`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubscriberInformation {
    /// Who the device is.
    pub subscriber: Subscriber,
    /// Whether the user has no SMS service, or has it barred.
    pub barred: bool,
    /// The serving node as the HSS encoded it, to pass on to the SMS-SC. With no node, the SMS-SC
    /// stores the trigger.
    pub serving_node: Option<Bytes>,
    /// Any further serving nodes, in the same encoding.
    pub additional_nodes: Vec<Bytes>,
}

/// A device trigger for the SMS-SC, over T4.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TriggerRequest {
    /// The device, and where it can be reached.
    pub target: SubscriberInformation,
    /// The number that the trigger comes from.
    pub from: Msisdn,
    /// The port of the device's application.
    pub port: u16,
    /// The number by which the delivery report will name the trigger.
    pub reference: u32,
    /// How long the SMS-SC keeps trying.
    pub validity: Duration,
    /// Whether the trigger has priority.
    pub urgent: bool,
}

/// The SMS-SC's delivery report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TriggerReport {
    /// The device that the trigger was for.
    pub subscriber: Subscriber,
    /// The number that the trigger came from.
    pub from: Option<Msisdn>,
    /// The [reference](TriggerRequest::reference) of the trigger.
    pub reference: Option<u32>,
    /// Whether the trigger reached the device.
    pub delivered: bool,
}

/// Where a downlink stands (TS 29.122 clause 5.6.2.3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeliveryStatus {
    /// The packet is buffered until the device has a PDN connection.
    Buffering,
    /// The packet is buffered until the device can be reached.
    BufferingUnreachable {
        /// When the serving node expects the device to be reachable.
        retry_at: Option<Timestamp>,
    },
    /// The packet is buffered, and the device has been triggered to connect.
    Triggered,
    /// The packet is on its way to the device.
    Sending,
    /// The device acknowledged the packet, through the Reliable Data Service.
    Acknowledged,
    /// The packet was sent through the Reliable Data Service, and the device did not acknowledge
    /// it.
    Unacknowledged,
    /// The serving node sent the packet, and the radio network acknowledged it.
    NextHopAcknowledged,
    /// The serving node sent the packet, with no acknowledgement from the radio network.
    NextHopUnacknowledged,
    /// Delivery failed for a reason that has no status of its own.
    Failure,
    /// The packet needs the Reliable Data Service, which the connection does not have.
    FailureRdsDisabled,
    /// The serving node did not take the packet.
    FailureNextHop,
    /// The serving node did not answer in time, or the packet expired before it could be sent.
    FailureTimeout,
    /// The device could not be reached, and the packet is not buffered.
    FailureUnreachable {
        /// When the serving node expects the device to be reachable.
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
