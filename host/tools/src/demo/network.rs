//! What else NIDD can do: a trigger, roaming, the Reliable Data Service and rate control.

use anyhow::{Context, Result};
use scef_sim::Order;
use serde_json::json;

use super::Demo;
use crate::loopback::VISITED_MME;

impl Demo<'_> {
    pub(super) async fn trigger(&mut self) -> Result<()> {
        self.transcript.section("A device with no connection is triggered by SMS");
        let device = self
            .configure("meter-2@acme.example", json!({"pdnEstablishmentOption": "SEND_TRIGGER"}))
            .await?;
        self.send(&device, "wake up", 201).await?;
        self.show_notification("deliveryStatus").await
    }

    pub(super) async fn roaming(&mut self) -> Result<()> {
        self.transcript
            .section("A roaming device sleeps, and the visited network's IWK-SCEF buffers for it");
        let device = self.configure("tracker-1@acme.example", json!({})).await?;
        self.simulate(
            &device,
            Order::attach(Some(VISITED_MME.parse()?)),
            "the device attaches abroad",
        )
        .await?;
        self.simulate(&device, Order::SLEEP, "the device goes to sleep").await?;
        self.send(&device, "where?", 201).await?;
        self.simulate(&device, Order::Wake, "the device wakes").await?;
        self.show_notification("deliveryStatus").await
    }

    pub(super) async fn reliable_data(&mut self) -> Result<()> {
        self.transcript.section(
            "A device agrees the Reliable Data Service and its rates, and acknowledges a packet",
        );
        let device =
            self.configure("valve-1@acme.example", json!({"reliableDataService": true})).await?;
        self.simulate(&device, Order::ATTACH_WITH_RDS, "the device attaches").await?;
        let network = &self.loopback.peers.network;
        let offer = network.device(&device.name.parse()?).context("the device is unknown")?.offer;
        let rate = offer.uplink_rate.flatten().context("no rate was agreed")?;
        let terms = format!(
            "{} bytes a packet, {} uplinks per {:?}",
            offer.mtu.unwrap_or(0),
            rate.messages,
            rate.per
        );
        self.transcript.line("its PCO says", &terms.to_lowercase());
        self.send(&device, "close", 200).await
    }
}
