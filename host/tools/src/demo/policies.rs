//! A policy swap that changes an answer.

use anyhow::Result;
use serde_json::json;

use super::{Configured, Demo, PARTNER};

impl Demo<'_> {
    pub(super) async fn policy_swap(&mut self, device: &Configured) -> Result<()> {
        const POLICY: &str = "/admin/v1/policies/barring";
        self.narrator
            .scene("The operator uploads a Wasm policy and swaps its rules, with no restart");
        let module = self.admin.upload(scef_policy::BARRING).await?;
        let digest = module.text("/digest");
        self.narrator.answer(
            "POST module barring.wasm",
            &module,
            201,
            &format!("{digest:.19}…"),
        )?;

        for (barred, saved, sent) in [(vec![], 201, 200), (vec![PARTNER], 200, 401)] {
            let reply = self
                .admin
                .put(POLICY, &json!({"module": digest, "settings": {"partners": barred}}))
                .await?;
            self.narrator.answer(
                &format!("PUT policy barring {barred:?}"),
                &reply,
                saved,
                "in force",
            )?;
            self.send(device, "ping", sent).await?;
        }
        let reply = self.admin.post(&format!("{POLICY}/rollback"), &json!({})).await?;
        self.narrator.answer("POST rollback", &reply, 200, "the previous revision is in force")?;
        self.send(device, "ping", 200).await
    }
}
