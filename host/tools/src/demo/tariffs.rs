//! Policy with no toolchain: a rule, a table and a bundle.

use anyhow::Result;
use scef_sim::Order;
use serde_json::{Value, json};

use super::{ConfiguredDevice, Demo, PARTNER};

const VAN: &str = "van-1@acme.example";
const BARRED_NETWORK: &str = "26201";

impl Demo<'_> {
    pub(super) async fn rules_and_tariffs(&mut self) -> Result<()> {
        self.transcript
            .section("A one-line rule bars a network, even for a packet that is waiting");
        let when = format!("action == 'downlink' && visited_plmn == '{BARRED_NETWORK}'");
        let mut deny = vec![json!({"when": when, "reason": "no downlinks in this network"})];
        self.put_rules(&json!({"deny": deny}), &when, 201).await?;
        let van = self.configure(VAN, json!({})).await?;
        self.barred_network(&van).await?;

        self.transcript.section("A table from the CRM blocks a device");
        let when = "action == 'downlink' && listed('stolen', device)";
        deny.push(json!({"when": when, "reason": "this device is blocked"}));
        let reply =
            self.admin.put("/admin/v1/tables/stolen", &json!({"rows": {VAN: true}})).await?;
        self.transcript.expect_reply("PUT table stolen", &reply, 201, VAN)?;
        self.put_rules(&json!({"deny": deny}), when, 200).await?;
        self.send(&van, "unlock", 401).await?;
        let reply =
            self.admin.patch("/admin/v1/tables/stolen", &json!({"rows": {VAN: null}})).await?;
        self.transcript.expect_reply(
            "PATCH table stolen",
            &reply,
            200,
            "the van has been found",
        )?;
        self.send(&van, "unlock", 200).await?;

        self.transcript
            .section("A monthly bundle alerts at 80%, is then throttled, and is topped up");
        let bundle = json!({
            "name": "bundle", "when": "device.startsWith('van-')", "warn_at": [80],
            "kind": "quota", "direction": "downlink", "per": "device", "bytes": 50, "period": "month",
            "then": {"kind": "rate", "messages": 1, "window": "1h", "tag": "overage"},
        });
        let settings = json!({"deny": deny, "limits": [bundle]});
        self.put_rules(&settings, "50 bytes a month, then 1 packet an hour", 200).await?;
        self.bundle(&van).await
    }

    async fn put_rules(&self, settings: &Value, summary: &str, expected: u16) -> Result<()> {
        let policy = json!({"module": "rules", "settings": settings});
        let reply = self.admin.put("/admin/v1/policies/rules", &policy).await?;
        self.transcript.expect_reply("PUT policy rules", &reply, expected, summary)
    }

    async fn barred_network(&mut self, van: &ConfiguredDevice) -> Result<()> {
        self.send(van, "unlock", 201).await?;
        self.simulate(van, Order::roam(BARRED_NETWORK), "the device drives into that network")
            .await?;
        self.simulate(van, Order::attach(None), "the device attaches").await?;
        self.show_notification("deliveryStatus").await?;
        self.simulate(van, Order::roam("home"), "the device comes home").await
    }

    async fn bundle(&mut self, van: &ConfiguredDevice) -> Result<()> {
        let route = "x".repeat(40);
        self.send(van, &route, 200).await?;
        self.show_notification("percent").await?;
        self.send(van, &route, 200).await?;
        self.send(van, &route, 429).await?;

        let credit = json!({"device": VAN, "limit": "bundle", "amount": 100});
        let reply =
            self.admin.post(&format!("/admin/v1/partners/{PARTNER}/credits"), &credit).await?;
        self.transcript.expect_reply("POST a top-up of 100 bytes", &reply, 200, "")?;
        self.send(van, &route, 200).await
    }
}
