//! PFDs, CP parameters and usage totals.

use anyhow::{Context, Result};
use serde_json::json;

use super::{DEVICE, Demo, PARTNER};

impl Demo<'_> {
    pub(super) async fn pfds(&mut self) -> Result<()> {
        self.transcript.section(
            "The partner provisions PFDs for two applications, of which its SLA lists one",
        );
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
        self.transcript.expect_reply("POST PFDs for video and games", &reply, 201, &remark)?;
        let stored = self.loopback.pfdf.with(|pfdf| format!("{:?}", pfdf.applications.keys()));
        self.transcript.line("the PFDF has, under the operator's names", &stored);
        Ok(())
    }

    pub(super) async fn patterns(&mut self) -> Result<()> {
        self.transcript
            .section("The partner provisions a communication pattern, and policy filters it");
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
        self.transcript.expect_reply(
            "POST period, mobility and traffic profile",
            &reply,
            201,
            "",
        )?;
        let device = self
            .loopback
            .peers
            .network
            .device(&DEVICE.parse()?)
            .context("the device is unknown")?;
        let set = device.node_patterns.first().context("the MME has no set")?;
        let parameters = [
            ("period", set.period_seconds.is_some()),
            ("mobility", set.stationary.is_some()),
            ("traffic profile", set.traffic.is_some()),
        ];
        let present: Vec<_> = parameters
            .iter()
            .filter(|(_, is_present)| *is_present)
            .map(|(name, _)| *name)
            .collect();
        self.transcript.line("the HSS has passed to the MME", &present.join(" and "));
        Ok(())
    }

    pub(super) async fn usage(&mut self) -> Result<()> {
        self.transcript.section("Every delivery has an accounting record");
        let reply = self.admin.get("/admin/v1/usage").await?;
        let count =
            |member: &str| reply.body.pointer(&format!("/0/{member}")).cloned().unwrap_or_default();
        let remark = format!(
            "{} downlinks and {} uplink for {}",
            count("downlink_messages"),
            count("uplink_messages"),
            reply.text("/0/partner")
        );
        self.transcript.expect_reply("GET /admin/v1/usage", &reply, 200, &remark)
    }
}
