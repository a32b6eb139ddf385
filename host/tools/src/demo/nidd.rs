//! Configure, deliver, buffer and wake, uplink, and a refusal on quota.

use std::time::Duration;

use anyhow::{Context, Result};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use scef_sim::Order;
use serde_json::{Value, json};

use super::{Configured, DEVICE, Demo, PARTNER};

impl Demo<'_> {
    pub(super) async fn nidd(&mut self) -> Result<Configured> {
        self.narrator.scene(
            "The partner configures NIDD, asking that it never expire, and the device attaches",
        );
        let device = self.configure(DEVICE, json!({})).await?;
        self.order(&device, Order::attach(None), "the MME establishes a connection").await?;

        self.narrator.scene("A downlink is delivered at once");
        self.send(&device, "open valve", 200).await?;
        self.show_received(&device)?;

        self.narrator.scene("The device sleeps, so downlinks wait until it wakes");
        self.order(&device, Order::SLEEP, "the device goes to sleep").await?;
        self.send(&device, "set 18C", 201).await?;
        self.send(&device, "report", 201).await?;
        self.order(&device, Order::Wake, "the device wakes, and the MME says so").await?;
        for _ in 0..2 {
            self.hear("deliveryStatus").await?;
        }
        self.show_received(&device)?;

        self.narrator.scene("The device sends an uplink");
        self.order(&device, Order::send("21.5C"), "the device sends \"21.5C\"").await?;
        self.hear("data").await?;

        self.narrator.scene("A downlink that would pass the quota is refused");
        self.send(&device, &"x".repeat(190), 403).await?;
        Ok(device)
    }

    pub(super) async fn configure(
        &self,
        name: &'static str,
        mut body: Value,
    ) -> Result<Configured> {
        let named =
            [("externalId", name.to_owned()), ("notificationDestination", self.stage.inbox())];
        body.as_object_mut()
            .context("not an object")?
            .extend(named.map(|(member, value)| (member.into(), value.into())));
        let reply =
            self.partner.post(&format!("/3gpp-nidd/v1/{PARTNER}/configurations"), &body).await?;
        let remark =
            format!("the HSS agrees; policy grants it until {:.10}", reply.text("/duration"));
        self.narrator.answer(&format!("POST configuration {name}"), &reply, 201, &remark)?;
        Ok(Configured {
            name,
            deliveries: format!("{}/downlink-data-deliveries", reply.text("/self")),
        })
    }

    pub(super) async fn send(&self, device: &Configured, text: &str, expected: u16) -> Result<()> {
        let body = json!({"externalId": device.name, "data": BASE64_STANDARD.encode(text)});
        let reply = self.partner.post(&device.deliveries, &body).await?;
        let what =
            if text.len() > 20 { format!("of {} bytes", text.len()) } else { format!("{text:?}") };
        self.narrator.answer(
            &format!("POST downlink {what}"),
            &reply,
            expected,
            reply.text("/deliveryStatus"),
        )
    }

    pub(super) async fn order(
        &self,
        device: &Configured,
        order: Order,
        action: &str,
    ) -> Result<()> {
        self.stage.peers.network.order(&device.name.parse()?, order).await?;
        self.narrator.line(action, "done");
        Ok(())
    }

    /// Narrates one member of the partner's next notification.
    pub(super) async fn hear(&mut self, member: &str) -> Result<()> {
        let next =
            tokio::time::timeout(Duration::from_secs(20), self.stage.application.nth(self.heard))
                .await;
        let notification = next.ok().flatten().context("no notification came")?.body;
        self.heard += 1;
        let value = notification.get(member).and_then(Value::as_str);
        let value = value
            .with_context(|| format!("expected a notification with {member}: {notification}"))?;
        let shown = match member {
            "data" => {
                format!("uplink {:?}", String::from_utf8_lossy(&BASE64_STANDARD.decode(value)?))
            }
            _ => value.to_owned(),
        };
        self.narrator.line("the partner's server is notified", &shown);
        Ok(())
    }

    pub(super) fn show_received(&self, device: &Configured) -> Result<()> {
        let device = self
            .stage
            .peers
            .network
            .device(&device.name.parse()?)
            .context("the device is unknown")?;
        let received: Vec<_> =
            device.received.iter().map(|data| String::from_utf8_lossy(data)).collect();
        self.narrator.line("the device has received", &format!("{received:?}"));
        Ok(())
    }
}
