//! The NIDD messages between the SCEF and the network, apart from how they are encoded.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::id::PacketId;
use crate::identity::{Apn, ExternalId, Imsi, UserId};
use crate::network::{Access, BearerId, DeliveryStatus, Subscriber};
use crate::time::Timestamp;

/// Connection management, from either side (TS 29.128 clauses 5.7 and 5.8).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConnectionRequest {
    /// The subscriber.
    pub imsi: Imsi,
    /// The connection's bearer.
    pub bearer: BearerId,
    /// What is asked.
    pub action: ConnectionAction,
    /// How the UE is attached, as far as the request says.
    pub access: Access,
    /// The extended PCO, from the UE or for it.
    pub pco: Option<Bytes>,
    /// The serving PLMN's limit, in downlinks for a tenth of an hour. 0 lifts the limit.
    pub plmn_downlink_limit: Option<u32>,
    /// What became of packets that the sender kept.
    pub reports: Vec<(PacketId, DeliveryStatus)>,
}

impl ConnectionRequest {
    /// A request with none of the optional parts.
    pub fn new(imsi: Imsi, bearer: BearerId, action: ConnectionAction) -> Self {
        Self {
            imsi,
            bearer,
            action,
            access: Access::default(),
            pco: None,
            plmn_downlink_limit: None,
            reports: Vec::new(),
        }
    }
}

/// The Connection-Action of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ConnectionAction {
    /// Establishes a connection.
    Establish {
        /// The APN that the UE asked for.
        apn: Apn,
    },
    /// Changes a connection's node, its access or its PCO.
    Update {
        /// Whether the request also says that the UE has become reachable.
        reachable: bool,
    },
    /// Releases a connection.
    Release,
    /// A value that is not defined. It is kept, because an unknown user must be reported before an
    /// unknown action.
    Unknown(u32),
}

/// The successful answer to a [`ConnectionRequest`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConnectionAnswer {
    /// The PDN Connection Charging ID, which is given on establishment.
    pub charging_id: Option<u32>,
    /// The extended PCO for the UE.
    pub pco: Option<Bytes>,
}

/// An uplink (TS 29.128 clause 5.5).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MoData {
    /// The subscriber.
    pub imsi: Imsi,
    /// The bearer that it came on.
    pub bearer: BearerId,
    /// The payload. A request may have none, and only show that the UE is awake or carry a counter.
    pub data: Option<Bytes>,
    /// The MO Exception Data Counter.
    pub exception_count: Option<u32>,
    /// Whether this very packet is MO exception data, if the node says.
    pub exception_mark: Option<bool>,
}

impl MoData {
    /// An uplink with data, and none of the other optional parts.
    pub fn new(imsi: Imsi, bearer: BearerId, data: Bytes) -> Self {
        Self { imsi, bearer, data: Some(data), exception_count: None, exception_mark: None }
    }

    /// Whether the payload is MO exception data. If the node does not mark packets, a counter that
    /// comes with data is taken to count that data.
    pub fn is_exception_data(&self) -> bool {
        self.data.is_some()
            && self.exception_mark.unwrap_or(self.exception_count.is_some_and(|count| count > 0))
    }
}

/// A downlink (TS 29.128 clause 5.6).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MtData {
    /// The subscriber.
    pub imsi: Imsi,
    /// The bearer that it takes.
    pub bearer: BearerId,
    /// The payload, with any RDS header.
    pub data: Bytes,
    /// The SCEF-Wait-Time, by which the node must answer.
    pub wait_until: Option<Timestamp>,
    /// The Maximum-Retransmission-Time, until which the sender can send it again.
    pub retransmit_until: Option<Timestamp>,
    /// Present if the next hop may buffer the packet.
    pub keep: Option<BufferingPermission>,
    /// Whether the sender has nothing more buffered.
    pub last: bool,
}

/// Permission for the next hop to buffer a packet until its Maximum-Retransmission-Time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BufferingPermission {
    /// The id by which the next hop reports the outcome.
    pub packet: PacketId,
    /// The packet's priority. Higher goes first.
    pub priority: i64,
}

/// The serving node has sent a downlink to its device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivered {
    /// Whether the eNodeB confirmed it.
    pub acknowledged: bool,
}

/// The NIDD Authorization Request to the HSS (TS 29.336 clause 7.2.3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthorizationRequest {
    /// The device or group.
    pub user: UserId,
    /// The SCEF's APN, if one is configured.
    pub apn: Option<Apn>,
    /// The Requested-Validity-Time.
    pub until: Option<Timestamp>,
    /// The MTC Provider Information that the partner gave.
    pub mtc_provider: Option<String>,
}

/// The HSS's authorization of NIDD.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    /// Who is authorized.
    pub grantee: Grantee,
    /// The Granted-Validity-Time. With `None`, the grant does not end.
    pub until: Option<Timestamp>,
}

/// Who a [`Grant`] is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Grantee {
    /// One subscriber.
    Device(Subscriber),
    /// The members of a group.
    Group(Members),
}

/// All of a group's members, or one segment of the list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Members {
    /// The members.
    pub subscribers: Vec<Subscriber>,
    /// Whether another segment follows.
    pub incomplete: bool,
}

/// The HSS sends more of a group's members.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemberSegment {
    /// The External Group Identifier.
    pub group: ExternalId,
    /// The next segment of its members.
    pub members: Members,
}

/// The HSS changes or revokes its grants for a subscriber.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthorizationUpdate {
    /// The subscriber.
    pub subscriber: Subscriber,
    /// The new ends of its grants.
    pub validities: Vec<Validity>,
}

/// The new end of a grant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validity {
    /// The APN that it is for. Without one, it holds for every APN.
    pub apn: Option<Apn>,
    /// When the grant ends. A time in the past revokes it.
    pub until: Timestamp,
}

impl From<Delivered> for DeliveryStatus {
    fn from(delivered: Delivered) -> Self {
        if delivered.acknowledged { Self::NextHopAcknowledged } else { Self::NextHopUnacknowledged }
    }
}
