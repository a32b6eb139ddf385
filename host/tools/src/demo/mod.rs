//! `scef demo`: a short real run, narrated from the answers that it gets.

mod narrator;
mod network;
mod nidd;
mod overload;
mod policies;
mod provisioning;

use anyhow::Result;
use scef_admin::client::ApiClient;
use scef_engine::Clock;
use serde_json::json;

use self::narrator::Narrator;
use crate::loopback::{Loopback, LoopbackOptions};

const PARTNER: &str = "acme";
const DEVICE: &str = "meter-1@acme.example";

/// The cast.
struct Demo<'a> {
    stage: &'a Loopback,
    admin: ApiClient,
    partner: ApiClient,
    narrator: Narrator,
    /// Notifications that have been narrated.
    heard: usize,
}

/// A device that the partner has configured.
struct Configured {
    name: &'static str,
    /// Where its downlinks are posted.
    deliveries: String,
}

/// With `stay`, keeps running until that future ends.
pub async fn run(stay: Option<impl Future<Output = ()>>) -> Result<()> {
    let stage = Loopback::start(
        LoopbackOptions { ports: [8080, 8081, 8082], roaming: true },
        Clock::system(),
        |config| {
            // Small enough for a burst to fill.
            (config.overload.max_requests, config.overload.max_waiting) = (16, 16);
        },
    )
    .await?;
    let played = play(&stage).await;
    if let (Ok(()), Some(stop)) = (&played, stay) {
        println!("It is still running. Press Ctrl-C to stop it and delete its data.");
        stop.await;
    }
    stage.shut_down().await;
    played
}

async fn play(stage: &Loopback) -> Result<()> {
    let mut narrator = Narrator::default();
    narrator.title("A host, a simulated network and a partner's server are running on loopback.");
    narrator.scene(
        "The operator adds the partner acme, with a quota of 200 bytes a day for each device",
    );
    let (admin, secret) = (stage.home.admin()?, hex::encode(rand::random::<[u8; 12]>()));
    let sla = json!({
        "apis": ["nidd", "pfd", "cp"],
        "apn_rate_control": {"uplink": {"messages": 60, "per": "hour"}},
        "applications": {"video": "app-17"},
        "cp_parameters": ["stationaryIndication", "periodicTime"],
        "devices": ["*@acme.example"],
        "max_nidd_duration": "30d",
        "limits": [{"kind": "quota", "direction": "downlink", "per": "device", "bytes": 200, "window": "24h"}],
    });
    let path = format!("/admin/v1/partners/{PARTNER}");
    let reply = admin.put(&path, &json!({"secret": secret, "sla": sla})).await?;
    narrator.answer(&format!("PUT {path}"), &reply, 201, "")?;
    let partner = stage.home.t8()?.log_in(PARTNER, &secret).await?;

    let mut demo = Demo { stage, admin, partner, narrator, heard: 0 };
    let device = demo.nidd().await?;
    demo.policy_swap(&device).await?;
    demo.trigger().await?;
    demo.roaming().await?;
    demo.reliable_data().await?;
    demo.pfds().await?;
    demo.patterns().await?;
    demo.overload().await?;
    demo.usage().await?;
    demo.invite(&device.deliveries);
    Ok(())
}

impl Demo<'_> {
    fn invite(&self, deliveries: &str) {
        let token = |client: &ApiClient| client.token.clone().unwrap_or_default();
        let (partner, operator) = (token(&self.partner), token(&self.admin));
        let (admin, sim) = (&self.admin.root, self.stage.sim.address);
        self.narrator.title("\nThe consoles:");
        println!("\n   operator  {admin}/console/#token={operator}");
        println!("   partner   {}/console/#token={partner}", self.partner.root);
        self.narrator.title("\nYour turn. Paste these into another terminal:");
        println!(
            r#"
PARTNER='Authorization: Bearer {partner}'
OPERATOR='Authorization: Bearer {operator}'
JSON='Content-Type: application/json'
DOWNLINKS={deliveries}

# Send "hi" to the device, and see what it has received.
curl -s -H "$PARTNER" -H "$JSON" $DOWNLINKS -d '{{"externalId": "{DEVICE}", "data": "aGk="}}'
curl -s http://{sim}/devices/{DEVICE}

# Have the device send something, and read the partner's notifications. It can also "sleep" and "wake".
curl -s -H "$JSON" http://{sim}/devices/{DEVICE} -d '{{"action": "send", "data": "22.0C"}}'
curl -s http://{sim}/inbox

# Bar the partner, see it refused, and roll back.
curl -s -H "$OPERATOR" -H "$JSON" -X PUT {admin}/admin/v1/policies/barring -d '{{"module": "barring", "settings": {{"partners": ["{PARTNER}"]}}}}'
curl -s -H "$PARTNER" $DOWNLINKS
curl -s -H "$OPERATOR" -X POST {admin}/admin/v1/policies/barring/rollback
"#
        );
    }
}
