//! What a partner is told without asking.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::id::{PacketId, RequestId};
use crate::identity::UserId;
use crate::network::DeliveryStatus;
use crate::nidd::ports::Reservation;
use crate::nidd::rds::Ports;
use crate::pfd::report::Report;
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notification {
    /// The request that led to it.
    pub request: RequestId,
    pub queued_at: Timestamp,
    pub event: Event,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Test,
    /// `transport` is there if it came by the Reliable Data Service.
    Uplink {
        device: UserId,
        data: Bytes,
        transport: Option<Transport>,
    },
    Delivery {
        packet: PacketId,
        status: DeliveryStatus,
    },
    GroupDelivery {
        packet: PacketId,
        results: Vec<(UserId, DeliveryStatus)>,
    },
    /// `rds` is there when the news is whether the device has the Reliable Data Service.
    Configuration {
        device: UserId,
        status: ConfigurationStatus,
        rds: Option<bool>,
    },
    UnknownPorts {
        device: UserId,
        ports: Ports,
    },
    Ports {
        device: UserId,
        reserved: Vec<Reservation>,
    },
    PfdFailures(Vec<Report>),
}

impl Event {
    /// Its kind, as lists write it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Test => "test",
            Self::Uplink { .. } => "uplink",
            Self::Delivery { .. } => "delivery",
            Self::GroupDelivery { .. } => "group_delivery",
            Self::Configuration { .. } | Self::UnknownPorts { .. } => "status",
            Self::Ports { .. } => "ports",
            Self::PfdFailures(_) => "pfd_failures",
        }
    }

    /// The device that it names, if it names one.
    pub fn device(&self) -> Option<&UserId> {
        match self {
            Self::Uplink { device, .. }
            | Self::Configuration { device, .. }
            | Self::UnknownPorts { device, .. }
            | Self::Ports { device, .. } => Some(device),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transport {
    pub reliable: bool,
    pub ports: Option<Ports>,
}

/// Where a NIDD configuration stands (TS 29.122 clause 5.6.2.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ConfigurationStatus {
    Active,
    Terminated,
    NotAuthorized,
}
