//! What the partner of a NIDD configuration is notified of.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::rds::Ports;
use super::state::ports::Reservation;
use crate::id::PacketId;
use crate::identity::UserId;
use crate::network::DeliveryStatus;
use crate::notification;

/// The content of a NIDD notification (TS 29.122 clause 5.6.3A).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// The test notification that a partner can ask for.
    Test,
    /// Data from the device.
    Uplink {
        /// The device that sent it.
        device: UserId,
        /// The payload.
        data: Bytes,
        /// Present if it came by the Reliable Data Service.
        transport: Option<Transport>,
    },
    /// The outcome of a buffered downlink.
    Delivery {
        /// The downlink.
        packet: PacketId,
        /// What became of it.
        status: DeliveryStatus,
    },
    /// The outcomes of a downlink to a group.
    GroupDelivery {
        /// The downlink.
        packet: PacketId,
        /// What became of it at each member.
        results: Vec<(UserId, DeliveryStatus)>,
    },
    /// The configuration's status or authorization has changed.
    Configuration {
        /// The device that the configuration is for.
        device: UserId,
        /// The configuration's status.
        status: ConfigurationStatus,
        /// Whether the device has the Reliable Data Service, if that is what has changed.
        rds: Option<bool>,
    },
    /// An uplink came on RDS ports that the configuration does not have.
    UnknownPorts {
        /// The device that sent it.
        device: UserId,
        /// The ports.
        ports: Ports,
    },
    /// The reserved RDS ports, after a change or an attempt at one.
    Ports {
        /// The device that the configuration is for.
        device: UserId,
        /// All of the configuration's reservations.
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

/// How the Reliable Data Service carried an uplink.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transport {
    /// Whether it came in an acknowledged frame.
    pub reliable: bool,
    /// The frame's ports, if it had any.
    pub ports: Option<Ports>,
}

/// The status of a NIDD configuration (TS 29.122 clause 5.6.2.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ConfigurationStatus {
    /// It is in force.
    Active,
    /// It was deleted, or its NIDD Duration has run out.
    Terminated,
    /// The HSS's grant was revoked, or has run out.
    NotAuthorized,
}
