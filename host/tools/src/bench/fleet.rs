//! Partners with their devices.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use scef_core::id::ResourceId;
use serde_json::{Value, json};

use super::network::{Network, REALM, imsi};
use super::{Connection, Load, Sender, Testbed};

/// The size of every packet.
pub(super) const PACKET: [u8; 100] = [b'x'; 100];

#[derive(Clone)]
pub struct FleetSpec {
    pub partners: u64,
    /// Dealt out among the partners.
    pub devices: u64,
    pub attached: bool,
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

pub struct Fleet {
    pub(super) t8: SocketAddr,
    pub(super) network: Arc<Network>,
    inbox: SocketAddr,
    /// Each with its token.
    partners: Vec<(String, String)>,
    /// The number of its first device.
    pub(super) first: u64,
    configurations: Vec<OnceLock<ResourceId>>,
    data: String,
}

impl Fleet {
    pub(super) async fn configure(
        testbed: &Testbed,
        layout: &FleetSpec,
        partners: Vec<(String, String)>,
        first: u64,
    ) -> Result<Arc<Self>> {
        let fleet = Arc::new(Self {
            t8: testbed.t8,
            network: testbed.network.clone(),
            inbox: testbed.inbox.address,
            partners,
            first,
            configurations: (0..layout.devices).map(|_| OnceLock::new()).collect(),
            data: BASE64_STANDARD.encode(PACKET),
        });
        let installer = || Installer {
            fleet: fleet.clone(),
            http: Connection::new(testbed.t8),
            attach: layout.attached,
        };
        let outcome = Load::new(256, installer).complete(layout.devices).await?;
        ensure!(outcome.failed == 0, "{} devices could not be set up", outcome.failed);
        Ok(fleet)
    }

    pub fn devices(&self) -> u64 {
        self.configurations.len() as u64
    }

    /// Visits every device before any twice, in an order that a cache cannot follow.
    pub(super) fn pick(&self, ticket: u64) -> u64 {
        const PRIME: u64 = 2_654_435_761;
        ticket % self.devices() * PRIME % self.devices()
    }

    fn partner(&self, device: u64) -> io::Result<&(String, String)> {
        let place = usize::try_from(device % self.partners.len() as u64).ok();
        place.and_then(|place| self.partners.get(place)).ok_or(io::ErrorKind::NotFound.into())
    }

    fn slot(&self, device: u64) -> Option<&OnceLock<ResourceId>> {
        self.configurations.get(usize::try_from(device).ok()?)
    }

    pub(super) async fn create(&self, http: &mut Connection, device: u64) -> Option<ResourceId> {
        let ((partner, token), name) = (self.partner(device).ok()?, imsi(self.first + device));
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
        let (partner, token) = self.partner(device)?;
        http.call(&format!("DELETE /3gpp-nidd/v1/{partner}/configurations/{id}"), token, "").await
    }

    pub(super) async fn downlink(&self, http: &mut Connection, device: u64) -> io::Result<u16> {
        let ((partner, token), name) = (self.partner(device)?, imsi(self.first + device));
        let id = self.slot(device).and_then(OnceLock::get).ok_or(io::ErrorKind::NotFound)?;
        let target =
            format!("POST /3gpp-nidd/v1/{partner}/configurations/{id}/downlink-data-deliveries");
        http.call(
            &target,
            token,
            &format!(r#"{{"externalId":"{name}@{REALM}","data":"{}"}}"#, self.data),
        )
        .await
    }
}

struct Installer {
    fleet: Arc<Fleet>,
    http: Connection,
    attach: bool,
}

impl Sender for Installer {
    async fn send(&mut self, device: u64) -> bool {
        let Self { fleet, http, attach } = self;
        let made = fleet.create(http, device).await.zip(fleet.slot(device));
        made.is_some_and(|(id, slot)| slot.set(id).is_ok())
            && (!*attach || fleet.network.attach(fleet.first + device).await.is_ok())
    }
}
