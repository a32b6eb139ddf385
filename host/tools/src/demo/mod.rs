//! `scef demo`: a short run of a real host, which prints each request and its answer.

mod network;
mod nidd;
mod overload;
mod policies;
mod provisioning;
mod tariffs;
mod transcript;

use anyhow::Result;
use scef_admin::client::ApiClient;
use scef_engine::Clock;
use serde_json::json;

use self::transcript::Transcript;
use crate::loopback::{Loopback, LoopbackOptions};

const PARTNER: &str = "acme";
const DEVICE: &str = "meter-1@acme.example";

/// What the demo's sections share. Each child module adds some sections as methods.
struct Demo<'a> {
    loopback: &'a Loopback,
    admin: ApiClient,
    partner: ApiClient,
    transcript: Transcript,
    /// How many of the partner's notifications have been printed.
    notifications_shown: usize,
}

/// A device that the partner has configured.
struct ConfiguredDevice {
    name: &'static str,
    /// The URL that its downlinks are posted to.
    deliveries: String,
}

/// Runs the demo. If `stop` is given, the host then keeps serving until that future completes.
pub async fn run(stop: Option<impl Future<Output = ()>>) -> Result<()> {
    let options = LoopbackOptions { ports: [8080, 8081, 8082], roaming: true };
    let loopback = Loopback::start(options, Clock::system(), |config| {
        // These limits are small enough for the demo's burst of requests to reach.
        config.overload.max_requests = 16;
        config.overload.max_waiting = 16;
    })
    .await?;

    let outcome = run_sections(&loopback).await;
    if outcome.is_ok()
        && let Some(stop) = stop
    {
        println!("It is still running. Press Ctrl-C to stop it and delete its data.");
        stop.await;
    }
    loopback.shut_down().await;
    outcome
}

async fn run_sections(loopback: &Loopback) -> Result<()> {
    let mut transcript = Transcript::default();
    transcript.title("A host, a simulated network and a partner's server are running on loopback.");
    transcript.section(
        "The operator adds the partner acme, with a quota of 200 bytes a day for each device",
    );
    let admin = loopback.home.admin()?;
    let secret = hex::encode(rand::random::<[u8; 12]>());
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
    let reply = admin
        .put(&path, &json!({"secret": secret, "sla": sla, "alerts": loopback.inbox()}))
        .await?;
    transcript.expect_reply(&format!("PUT {path}"), &reply, 201, "")?;
    let partner = loopback.home.t8()?.log_in(PARTNER, &secret).await?;

    let mut demo = Demo { loopback, admin, partner, transcript, notifications_shown: 0 };
    let device = demo.nidd().await?;
    demo.rules_and_tariffs().await?;
    demo.policy_swap(&device).await?;
    demo.trigger().await?;
    demo.roaming().await?;
    demo.reliable_data().await?;
    demo.pfds().await?;
    demo.patterns().await?;
    demo.overload().await?;
    demo.usage().await?;
    demo.print_next_steps(&device.deliveries);
    Ok(())
}

impl Demo<'_> {
    fn print_next_steps(&self, deliveries: &str) {
        let token = |client: &ApiClient| client.token.clone().unwrap_or_default();
        let partner = token(&self.partner);
        let operator = token(&self.admin);
        let admin = &self.admin.root;
        let sim = self.loopback.sim.address;

        self.transcript.title("\nThe consoles:");
        println!("\n   operator  {admin}/console/#token={operator}");
        println!("   partner   {}/console/#token={partner}", self.partner.root);
        self.transcript.title("\nYour turn. Paste these into another terminal:");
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
