//! A record of each delivery, written in the transaction that learns of it (TS 23.682 clause 5.13.3,
//! steps 8 and 9).

use serde::{Deserialize, Serialize};

use crate::id::RequestId;
use crate::identity::{Imsi, NodeName, PartnerId, UserId};
use crate::is_default;
use crate::network::{Access, Node};
use crate::policy::Direction;
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The packet's id, or that of the request that brought it.
    pub request: RequestId,
    pub at: Timestamp,
    pub direction: Direction,
    /// Absent when a node reports only its MO exception data counter.
    #[serde(default, skip_serializing_if = "is_default")]
    pub bytes: Option<u32>,
    pub payer: Payer,
    pub imsi: Imsi,
    #[serde(default, skip_serializing_if = "is_default")]
    pub node: Option<NodeName>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub charging_id: Option<u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub access: Access,
    #[serde(default, skip_serializing_if = "is_default")]
    pub exception_data: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub exception_count: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Payer {
    Partner {
        partner: PartnerId,
        device: UserId,
    },
    /// At an IWK-SCEF, which knows no partners: the realm of the device's own network.
    Home {
        realm: NodeName,
    },
}

impl Payer {
    pub fn home(scef: &Node) -> Self {
        Self::Home { realm: scef.realm.clone() }
    }
}

impl Record {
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
        }
    }
}
