//! PFDs, CP parameters, and the accounts.

use anyhow::{Context, Result};
use serde_json::json;

use super::{DEVICE, Demo, PARTNER};

impl Demo<'_> {
    pub(super) async fn pfds(&mut self) -> Result<()> {
        self.narrator
            .scene("The partner provisions PFDs for two applications, of which its SLA lists one");
        let application = |id| {
            json!({
                "externalAppId": id,
                "pfds": {"web": {"pfdId": "web", "domainNames": [format!("{id}.acme.example")]}},
            })
        };
        let body =
            json!({"pfdDatas": {"video": application("video"), "games": application("games")}});
        let reply = self
            .partner
            .post(&format!("/3gpp-pfd-management/v1/{PARTNER}/transactions"), &body)
            .await?;
        let remark = format!(
            "{} is refused in pfdReports",
            reply.text("/pfdReports/OTHER_REASON/externalAppIds/0")
        );
        self.narrator.answer("POST PFDs for video and games", &reply, 201, &remark)?;
        let stored = self.stage.pfdf.with(|pfdf| format!("{:?}", pfdf.applications.keys()));
        self.narrator.line("the PFDF has, under the operator's names", &stored);
        Ok(())
    }

    pub(super) async fn patterns(&mut self) -> Result<()> {
        self.narrator
            .scene("The partner provisions a communication pattern, and policy filters it");
        let set = json!({
            "setId": "hourly",
            "periodicTime": 3600,
            "stationaryIndication": "STATIONARY",
            "trafficProfile": "SINGLE_TRANS_UL",
        });
        let body = json!({"externalId": DEVICE, "cpParameterSets": {"hourly": set}});
        let reply = self
            .partner
            .post(&format!("/3gpp-cp-parameter-provisioning/v1/{PARTNER}/subscriptions"), &body)
            .await?;
        self.narrator.answer("POST period, mobility and traffic profile", &reply, 201, "")?;
        let device =
            self.stage.peers.network.device(&DEVICE.parse()?).context("the device is unknown")?;
        let set = device.node_patterns.first().context("the MME has no set")?;
        let has = [
            ("period", set.period_seconds.is_some()),
            ("mobility", set.stationary.is_some()),
            ("traffic profile", set.traffic.is_some()),
        ];
        let has: Vec<_> = has.iter().filter(|(_, there)| *there).map(|(name, _)| *name).collect();
        self.narrator.line("the HSS has passed to the MME", &has.join(" and "));
        Ok(())
    }

    pub(super) async fn usage(&mut self) -> Result<()> {
        self.narrator.scene("Every delivery has an accounting record");
        let reply = self.admin.get("/admin/v1/usage").await?;
        let count =
            |member: &str| reply.body.pointer(&format!("/0/{member}")).cloned().unwrap_or_default();
        let remark = format!(
            "{} downlinks and {} uplink for {}",
            count("downlink_messages"),
            count("uplink_messages"),
            reply.text("/0/partner")
        );
        self.narrator.answer("GET /admin/v1/usage", &reply, 200, &remark)
    }
}
