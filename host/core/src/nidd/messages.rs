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
    pub imsi: Imsi,
    pub bearer: BearerId,
    pub action: ConnectionAction,
    pub access: Access,
    /// The extended PCO, from the UE or for it.
    pub pco: Option<Bytes>,
    /// Downlinks for a tenth of an hour; 0 lifts the limit.
    pub plmn_downlink_limit: Option<u32>,
    /// What became of packets that the sender kept.
    pub reports: Vec<(PacketId, DeliveryStatus)>,
}

impl ConnectionRequest {
    /// With nothing optional.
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

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ConnectionAction {
    Establish {
        apn: Apn,
    },
    Update {
        reachable: bool,
    },
    Release,
    /// Kept, because an unknown user must be reported before an unknown action.
    Unknown(u32),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConnectionAnswer {
    /// Given on establishment.
    pub charging_id: Option<u32>,
    pub pco: Option<Bytes>,
}

/// An uplink (TS 29.128 clause 5.5).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MoData {
    pub imsi: Imsi,
    pub bearer: BearerId,
    pub data: Option<Bytes>,
    /// The MO Exception Data Counter.
    pub exception_count: Option<u32>,
    /// Whether this very packet is MO exception data, if the node says.
    pub exception_mark: Option<bool>,
}

impl MoData {
    /// With nothing optional but the data.
    pub fn new(imsi: Imsi, bearer: BearerId, data: Bytes) -> Self {
        Self { imsi, bearer, data: Some(data), exception_count: None, exception_mark: None }
    }

    /// Without a mark, a counter that comes with data is taken to count that data.
    pub fn is_exception_data(&self) -> bool {
        self.data.is_some()
            && self.exception_mark.unwrap_or(self.exception_count.is_some_and(|count| count > 0))
    }
}

/// A downlink (TS 29.128 clause 5.6).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MtData {
    pub imsi: Imsi,
    pub bearer: BearerId,
    pub data: Bytes,
    /// SCEF-Wait-Time.
    pub wait_until: Option<Timestamp>,
    /// Maximum-Retransmission-Time.
    pub retransmit_until: Option<Timestamp>,
    pub keep: Option<BufferingPermission>,
    /// The sender has nothing more buffered.
    pub last: bool,
}

/// Leave for the next hop to keep a packet until its Maximum-Retransmission-Time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BufferingPermission {
    pub packet: PacketId,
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
    pub user: UserId,
    pub apn: Option<Apn>,
    pub until: Option<Timestamp>,
    pub mtc_provider: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub grantee: Grantee,
    pub until: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Grantee {
    Device(Subscriber),
    Group(Members),
}

/// All of a group's members, or one segment of the list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Members {
    pub subscribers: Vec<Subscriber>,
    /// Another segment follows.
    pub incomplete: bool,
}

/// The HSS sends more of a group's members.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemberSegment {
    pub group: ExternalId,
    pub members: Members,
}

/// The HSS changes or revokes its grants for a subscriber.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthorizationUpdate {
    pub subscriber: Subscriber,
    pub validities: Vec<Validity>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validity {
    /// Without one, the time holds for every APN.
    pub apn: Option<Apn>,
    /// A time in the past revokes the grant.
    pub until: Timestamp,
}

impl From<Delivered> for DeliveryStatus {
    fn from(delivered: Delivered) -> Self {
        if delivered.acknowledged { Self::NextHopAcknowledged } else { Self::NextHopUnacknowledged }
    }
}
