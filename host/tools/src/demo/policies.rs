//! A policy swap that changes an answer.

use anyhow::Result;
use serde_json::json;

use super::{ConfiguredDevice, Demo, PARTNER};

impl Demo<'_> {
    pub(super) async fn policy_swap(&mut self, device: &ConfiguredDevice) -> Result<()> {
        const POLICY: &str = "/admin/v1/policies/barring";
        self.transcript
            .section("The operator uploads a Wasm policy and swaps its rules, with no restart");
        let module = self.admin.upload(scef_policy::BARRING).await?;
        let digest = module.text("/digest");
        self.transcript.expect_reply(
            "POST module barring.wasm",
            &module,
            201,
            &format!("{digest:.19}…"),
        )?;

        for (barred, put_status, downlink_status) in [(vec![], 201, 200), (vec![PARTNER], 200, 401)]
        {
            let reply = self
                .admin
                .put(POLICY, &json!({"module": digest, "settings": {"partners": barred}}))
                .await?;
            self.transcript.expect_reply(
                &format!("PUT policy barring {barred:?}"),
                &reply,
                put_status,
                "in force",
            )?;
            self.send(device, "ping", downlink_status).await?;
        }
        let reply = self.admin.post(&format!("{POLICY}/rollback"), &json!({})).await?;
        self.transcript.expect_reply(
            "POST rollback",
            &reply,
            200,
            "the previous revision is in force",
        )?;
        self.send(device, "ping", 200).await
    }
}
