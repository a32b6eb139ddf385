//! A set of partners and devices that has been configured on the host.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use scef_core::id::ResourceId;
use serde_json::{Value, json};

use super::network::{Network, REALM, imsi};
use super::{Connection, Load, Sender};

/// The payload of every packet.
pub(super) const PACKET: [u8; 100] = [b'x'; 100];

/// What a [`Fleet`] is to consist of.
#[derive(Clone)]
pub struct FleetSpec {
    /// The number of partners.
    pub partners: u64,
    /// The number of devices, which are divided evenly among the partners.
    pub devices: u64,
    /// Whether the devices have a connection.
    pub attached: bool,
    /// The SLA of every partner.
    pub sla: Value,
}

/// An SLA with the usual three limits, of which only the quota can be reached.
pub fn sla(quota_packets: usize, priority: u8) -> Value {
    let limit = |kind, direction, per, unit: &str, limit: u64, window| {
        json!({
            "kind": kind,
            "direction": direction,
            "per": per,
            unit: limit,
            "window": window,
        })
    };
    json!({
        "apis": ["nidd", "pfd", "cp"],
        "devices": [format!("*@{REALM}"), "4477009000*"],
        "max_nidd_duration": "30d",
        "limits": [
            limit("quota", "downlink", "device", "bytes", (quota_packets * PACKET.len()) as u64, "24h"),
            limit("rate", "downlink", "device", "bytes", 1 << 40, "1h"),
            limit("rate", "uplink", "partner", "messages", 1 << 40, "1m"),
        ],
        "min_allowed_delay": "60s",
        "applications": {"video": "app-17"},
        "cp_parameters": ["stationaryIndication", "periodicTime"],
        "priority": priority,
    })
}

/// A partner, and its bearer token for T8.
pub(super) struct PartnerToken {
    pub id: String,
    pub token: String,
}

/// Partners and their devices, each of which has a NIDD configuration.
pub struct Fleet {
    pub(super) t8: SocketAddr,
    pub(super) network: Arc<Network>,
    inbox: SocketAddr,
    partners: Vec<PartnerToken>,
    /// The number of this fleet's first device. The testbed's fleets are numbered end to end.
    pub(super) first_device: u64,
    configurations: Vec<OnceLock<ResourceId>>,
    /// [`PACKET`] in base64.
    data: String,
}

impl Fleet {
    pub(super) fn new(
        t8: SocketAddr,
        network: Arc<Network>,
        inbox: SocketAddr,
        partners: Vec<PartnerToken>,
        first_device: u64,
        devices: u64,
    ) -> Arc<Self> {
        let configurations = (0..devices).map(|_| OnceLock::new()).collect();
        let data = BASE64_STANDARD.encode(PACKET);
        Arc::new(Self { t8, network, inbox, partners, first_device, configurations, data })
    }

    /// Configures every device on the host, and attaches it if `spec` says so.
    pub(super) async fn provision(self: &Arc<Self>, spec: &FleetSpec) -> Result<()> {
        let provisioner = || Provisioner {
            fleet: self.clone(),
            http: Connection::new(self.t8),
            attach: spec.attached,
        };
        let outcome = Load::new(256, provisioner).complete(self.devices()).await?;
        ensure!(outcome.failed == 0, "{} devices could not be set up", outcome.failed);
        Ok(())
    }

    /// The number of devices.
    pub fn devices(&self) -> u64 {
        self.configurations.len() as u64
    }

    /// Chooses the device for a request. Every device is chosen once before any is chosen twice, in
    /// an order that a cache cannot follow.
    pub(super) fn pick(&self, ticket: u64) -> u64 {
        const PRIME: u64 = 2_654_435_761;
        ticket % self.devices() * PRIME % self.devices()
    }

    fn partner(&self, device: u64) -> io::Result<&PartnerToken> {
        let index = usize::try_from(device % self.partners.len() as u64).ok();
        index.and_then(|index| self.partners.get(index)).ok_or(io::ErrorKind::NotFound.into())
    }

    fn configuration(&self, device: u64) -> Option<&OnceLock<ResourceId>> {
        self.configurations.get(usize::try_from(device).ok()?)
    }

    /// Creates a NIDD configuration for the device, and returns its id.
    pub(super) async fn create(&self, http: &mut Connection, device: u64) -> Option<ResourceId> {
        let PartnerToken { id: partner, token } = self.partner(device).ok()?;
        let name = imsi(self.first_device + device);
        let body = format!(
            r#"{{"externalId":"{name}@{REALM}","notificationDestination":"http://{}/"}}"#,
            self.inbox
        );
        http.call(&format!("POST /3gpp-nidd/v1/{partner}/configurations"), token, &body)
            .await
            .ok()?;
        http.header("location")?.rsplit('/').next()?.parse().ok()
    }

    pub(super) async fn delete(
        &self,
        http: &mut Connection,
        device: u64,
        id: ResourceId,
    ) -> io::Result<u16> {
        let PartnerToken { id: partner, token } = self.partner(device)?;
        http.call(&format!("DELETE /3gpp-nidd/v1/{partner}/configurations/{id}"), token, "").await
    }

    pub(super) async fn downlink(&self, http: &mut Connection, device: u64) -> io::Result<u16> {
        let PartnerToken { id: partner, token } = self.partner(device)?;
        let name = imsi(self.first_device + device);
        let id =
            self.configuration(device).and_then(OnceLock::get).ok_or(io::ErrorKind::NotFound)?;
        let target =
            format!("POST /3gpp-nidd/v1/{partner}/configurations/{id}/downlink-data-deliveries");
        let body = format!(r#"{{"externalId":"{name}@{REALM}","data":"{}"}}"#, self.data);
        http.call(&target, token, &body).await
    }
}

/// Configures, and perhaps attaches, one device for each ticket.
struct Provisioner {
    fleet: Arc<Fleet>,
    http: Connection,
    attach: bool,
}

impl Sender for Provisioner {
    async fn send(&mut self, device: u64) -> bool {
        let Self { fleet, http, attach } = self;
        let created = fleet.create(http, device).await.zip(fleet.configuration(device));
        created.is_some_and(|(id, slot)| slot.set(id).is_ok())
            && (!*attach || fleet.network.attach(fleet.first_device + device).await.is_ok())
    }
}
