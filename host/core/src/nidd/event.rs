//! What the partner of a NIDD configuration is notified of.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::ports::Reservation;
use super::rds::Ports;
use crate::id::PacketId;
use crate::identity::UserId;
use crate::network::DeliveryStatus;
use crate::notification;

/// The content of a NIDD notification (TS 29.122 clause 5.6.3A).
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
}

impl notification::Event for Event {
    fn test() -> Self {
        Self::Test
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Test => "test",
            Self::Uplink { .. } => "uplink",
            Self::Delivery { .. } => "delivery",
            Self::GroupDelivery { .. } => "group_delivery",
            Self::Configuration { .. } | Self::UnknownPorts { .. } => "status",
            Self::Ports { .. } => "ports",
        }
    }

    fn device(&self) -> Option<&UserId> {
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
