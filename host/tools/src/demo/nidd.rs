//! Configure, deliver, buffer and wake, uplink, and a refusal on quota.

use std::time::Duration;

use anyhow::{Context, Result};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use scef_sim::Order;
use serde_json::{Value, json};

use super::{ConfiguredDevice, DEVICE, Demo, PARTNER};

impl Demo<'_> {
    pub(super) async fn nidd(&mut self) -> Result<ConfiguredDevice> {
        self.transcript.section(
            "The partner configures NIDD, asking that it never expire, and the device attaches",
        );
        let device = self.configure(DEVICE, json!({})).await?;
        self.simulate(&device, Order::attach(None), "the MME establishes a connection").await?;

        self.transcript.section("A downlink is delivered at once");
        self.send(&device, "open valve", 200).await?;
        self.show_received(&device)?;

        self.transcript.section("The device sleeps, so downlinks wait until it wakes");
        self.simulate(&device, Order::SLEEP, "the device goes to sleep").await?;
        self.send(&device, "set 18C", 201).await?;
        self.send(&device, "report", 201).await?;
        self.simulate(&device, Order::Wake, "the device wakes, and the MME says so").await?;
        for _ in 0..2 {
            self.show_notification("deliveryStatus").await?;
        }
        self.show_received(&device)?;

        self.transcript.section("The device sends an uplink");
        self.simulate(&device, Order::send("21.5C"), "the device sends \"21.5C\"").await?;
        self.show_notification("data").await?;

        self.transcript.section("A downlink that would pass the quota is refused");
        self.send(&device, &"x".repeat(190), 403).await?;
        Ok(device)
    }

    /// Creates a NIDD configuration for the device. `body` has any further members of the request.
    pub(super) async fn configure(
        &self,
        name: &'static str,
        mut body: Value,
    ) -> Result<ConfiguredDevice> {
        let members = body.as_object_mut().context("not an object")?;
        members.insert("externalId".into(), name.into());
        members.insert("notificationDestination".into(), self.loopback.inbox().into());

        let reply =
            self.partner.post(&format!("/3gpp-nidd/v1/{PARTNER}/configurations"), &body).await?;
        let remark =
            format!("the HSS agrees; policy grants it until {:.10}", reply.text("/duration"));
        self.transcript.expect_reply(
            &format!("POST configuration {name}"),
            &reply,
            201,
            &remark,
        )?;
        Ok(ConfiguredDevice {
            name,
            deliveries: format!("{}/downlink-data-deliveries", reply.text("/self")),
        })
    }

    /// Sends a downlink, which must be answered with the status `expected`.
    pub(super) async fn send(
        &self,
        device: &ConfiguredDevice,
        text: &str,
        expected: u16,
    ) -> Result<()> {
        let body = json!({"externalId": device.name, "data": BASE64_STANDARD.encode(text)});
        let reply = self.partner.post(&device.deliveries, &body).await?;
        let what =
            if text.len() > 20 { format!("of {} bytes", text.len()) } else { format!("{text:?}") };
        self.transcript.expect_reply(
            &format!("POST downlink {what}"),
            &reply,
            expected,
            reply.text("/deliveryStatus"),
        )
    }

    /// Has the simulated device do something, which `action` describes.
    pub(super) async fn simulate(
        &self,
        device: &ConfiguredDevice,
        order: Order,
        action: &str,
    ) -> Result<()> {
        self.loopback.peers.network.order(&device.name.parse()?, order).await?;
        self.transcript.line(action, "done");
        Ok(())
    }

    /// Waits for the partner's next notification, and prints one member of it.
    pub(super) async fn show_notification(&mut self, member: &str) -> Result<()> {
        let next = self.loopback.application.nth(self.notifications_shown);
        let next = tokio::time::timeout(Duration::from_secs(20), next).await;
        let notification = next.ok().flatten().context("no notification came")?.body;
        self.notifications_shown += 1;

        let value = notification.get(member);
        let value = value
            .with_context(|| format!("expected a notification with {member}: {notification}"))?;
        let text = value.as_str().unwrap_or_default();
        let shown = match member {
            "data" => {
                format!("uplink {:?}", String::from_utf8_lossy(&BASE64_STANDARD.decode(text)?))
            }
            "percent" => format!("alert: {value}% used"),
            _ => text.to_owned(),
        };
        self.transcript.line("the partner's server is notified", &shown);
        Ok(())
    }

    pub(super) fn show_received(&self, device: &ConfiguredDevice) -> Result<()> {
        let network = &self.loopback.peers.network;
        let device = network.device(&device.name.parse()?).context("the device is unknown")?;
        let received: Vec<_> =
            device.received.iter().map(|data| String::from_utf8_lossy(data)).collect();
        self.transcript.line("the device has received", &format!("{received:?}"));
        Ok(())
    }
}
