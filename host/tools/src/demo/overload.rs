//! One partner asks for more than the host has room for.

use anyhow::Result;
use futures_util::future::try_join_all;
use http::StatusCode;
use serde_json::json;

use super::{Demo, PARTNER};

const BURST: usize = 100;

impl Demo<'_> {
    pub(super) async fn overload(&mut self) -> Result<()> {
        self.transcript
            .section("A noisy partner fills its share of the host, and acme is still served");
        let secret = hex::encode(rand::random::<[u8; 12]>());
        let sla = json!({"apis": ["nidd"], "devices": ["*@noisy.example"]});
        let partner = json!({"secret": secret, "sla": sla});
        self.admin.put("/admin/v1/partners/noisy", &partner).await?.success()?;
        let noisy = self.loopback.home.t8()?.log_in("noisy", &secret).await?;

        let configure = async |number| {
            let device = format!("m{number}@noisy.example");
            let body =
                json!({"externalId": device, "notificationDestination": self.loopback.inbox()});
            noisy.post("/3gpp-nidd/v1/noisy/configurations", &body).await
        };
        let path = format!("/3gpp-nidd/v1/{PARTNER}/configurations");
        let burst = try_join_all((0..BURST).map(configure));
        let (replies, acme_reply) = tokio::try_join!(burst, self.partner.get(&path))?;
        let count = |status| replies.iter().filter(|reply| reply.status == status).count();
        let served = count(StatusCode::CREATED);
        let shed = count(StatusCode::SERVICE_UNAVAILABLE);
        self.transcript.line(
            &format!("noisy sends {BURST} requests at once"),
            &format!("{served} served, {shed} told 503 with Retry-After"),
        );
        self.transcript.expect_reply(
            "acme lists its configurations meanwhile",
            &acme_reply,
            200,
            "",
        )
    }
}
