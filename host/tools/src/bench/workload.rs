//! The kinds of request that are measured.

use std::sync::Arc;

use anyhow::{Result, ensure};
use bytes::Bytes;

use super::fleet::PACKET;
use super::{Connection, Fleet, FleetSpec, Load, Sender, sla};

/// A kind of request to measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Workload {
    /// GET /healthz
    Health,
    /// A downlink that its device's quota refuses
    Refused,
    /// A downlink that is put on disk for a device with no connection
    Buffered,
    /// A downlink that the MME takes
    Delivered,
    /// An uplink that the partner acknowledges
    Uplink,
    /// In turn: a delivered downlink, an uplink, and a configuration that is made and deleted
    Churn,
}

impl Workload {
    /// Describes a fleet of this size that suits the workload.
    pub fn fleet_spec(self, partners: u64, devices: u64) -> FleetSpec {
        let quota = if self == Self::Refused { 1 } else { 1 << 24 };
        FleetSpec { partners, devices, attached: self != Self::Buffered, sla: sla(quota, 5) }
    }

    /// Makes a load of this many `clients`. The fleet must come from [`Self::fleet_spec`], and be
    /// unused.
    pub async fn prepare(
        self,
        fleet: &Arc<Fleet>,
        clients: usize,
    ) -> Result<Load<impl Sender + use<>>> {
        let load = |workload| {
            Load::new(clients, || Client {
                workload,
                fleet: fleet.clone(),
                http: Connection::new(fleet.t8),
            })
        };
        if self == Self::Refused {
            let filling = load(Self::Delivered).complete(fleet.devices()).await?;
            ensure!(filling.failed == 0, "{} quotas could not be filled", filling.failed);
        }
        Ok(load(self))
    }
}

struct Client {
    workload: Workload,
    fleet: Arc<Fleet>,
    http: Connection,
}

impl Sender for Client {
    async fn send(&mut self, ticket: u64) -> bool {
        let Self { workload, fleet, http } = self;
        let device = fleet.pick(ticket);
        let (status, expected) = match (workload, ticket % 3) {
            (Workload::Health, _) => (http.call("GET /healthz", "", "").await, 200),
            (Workload::Refused, _) => (fleet.downlink(http, device).await, 403),
            (Workload::Buffered, _) => (fleet.downlink(http, device).await, 201),
            (Workload::Delivered, _) | (Workload::Churn, 0) => {
                (fleet.downlink(http, device).await, 200)
            }
            (Workload::Uplink, _) | (Workload::Churn, 1) => {
                let data = Bytes::from_static(&PACKET);
                return fleet.network.uplink(fleet.first_device + device, data).await.is_ok();
            }
            (Workload::Churn, _) => match fleet.create(http, device).await {
                Some(id) => (fleet.delete(http, device, id).await, 204),
                None => return false,
            },
        };
        status.is_ok_and(|status| status == expected)
    }
}
