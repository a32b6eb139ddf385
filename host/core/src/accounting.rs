//! A record of each delivery, written in the transaction that learns of it (TS 23.682 clause 5.13.3,
//! steps 8 and 9).

use serde::{Deserialize, Serialize};

use crate::id::RequestId;
use crate::identity::{Imsi, NodeName, PartnerId, UserId};
use crate::is_default;
use crate::network::{Access, Node};
use crate::policy::Direction;
use crate::time::Timestamp;

/// One packet that was delivered, with who pays for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The packet's id, or that of the request that brought it.
    pub request: RequestId,
    /// When the SCEF learned of the delivery.
    pub at: Timestamp,
    /// Which way the packet went.
    pub direction: Direction,
    /// The packet's size. It is absent when a node reports only its MO exception data counter.
    #[serde(default, skip_serializing_if = "is_default")]
    pub bytes: Option<u32>,
    /// Who is billed.
    pub payer: Payer,
    /// The device's subscriber.
    pub imsi: Imsi,
    /// The serving node that carried the packet.
    #[serde(default, skip_serializing_if = "is_default")]
    pub node: Option<NodeName>,
    /// The charging id of the PDN connection.
    #[serde(default, skip_serializing_if = "is_default")]
    pub charging_id: Option<u32>,
    /// How the device was attached.
    #[serde(default, skip_serializing_if = "is_default")]
    pub access: Access,
    /// Whether the device sent the packet as an exception report.
    #[serde(default, skip_serializing_if = "is_default")]
    pub exception_data: bool,
    /// The serving node's MO exception data counter, if it reported one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub exception_count: Option<u32>,
    /// The policies' tags. There are none before format 2, since only its modules can give any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tags: Vec<String>,
}

/// Who is billed for a packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Payer {
    /// The partner whose NIDD configuration carried the packet.
    Partner {
        /// The partner's id.
        partner: PartnerId,
        /// The partner's name for the device.
        device: UserId,
    },
    /// The device's home network. An IWK-SCEF bills this, since it knows no partners.
    Home {
        /// The home network's Diameter realm.
        realm: NodeName,
    },
}

impl Payer {
    /// The network that the home `scef` belongs to.
    pub fn home(scef: &Node) -> Self {
        Self::Home { realm: scef.realm.clone() }
    }
}

impl Record {
    /// A record with none of the optional fields set.
    pub fn new(
        request: RequestId,
        at: Timestamp,
        direction: Direction,
        payer: Payer,
        imsi: Imsi,
    ) -> Self {
        Self {
            request,
            at,
            direction,
            bytes: None,
            payer,
            imsi,
            node: None,
            charging_id: None,
            access: Access::default(),
            exception_data: false,
            exception_count: None,
            tags: Vec::new(),
        }
    }
}
