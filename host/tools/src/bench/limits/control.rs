//! The limits of what the operator manages.

use anyhow::{Context, Result};
use scef_admin::client::ApiClient;
use scef_control::Partner;
use scef_policy::{Document, Limits};
use serde_json::{Value, json};

use super::harness::{DEVICE, Harness, expect_success, sla_with};

/// Sets a policy that runs `standard`. No two with different `variant`s share a revision, or what
/// they have prepared. `partners` may be `null`.
async fn set_policy(harness: &Harness, name: &str, variant: u32, partners: Value) -> Result<()> {
    let fuel = Limits::default().fuel + 1 + u64::from(variant);
    let policy = json!({"module": "standard", "limits": {"fuel": fuel}, "partners": partners});
    expect_success(harness.admin.put(&format!("/admin/v1/policies/{name}"), &policy).await)
        .map(drop)
}

async fn revise_standard(harness: &Harness, variant: u32) -> Result<()> {
    set_policy(harness, "standard", variant, Value::Null).await
}

pub(super) async fn policies(harness: &Harness) -> Result<()> {
    let configured = harness.configure_and_attach().await?;
    let extend = async |partners: Value| {
        for number in 1..harness.size {
            set_policy(harness, &format!("policy-{number}"), number, partners.clone()).await?;
        }
        anyhow::Ok(())
    };
    let deliver = async |_| configured.deliver().await;
    extend(json!(["globex"])).await?;
    harness.measure_repeated("A downlink, if all but one are for others", 1, &deliver).await?;
    extend(Value::Null).await?;
    harness.measure_repeated("A downlink, for each", harness.size, &deliver).await?;
    let revise = async |round| revise_standard(harness, harness.size + round).await;
    harness.measure_repeated("Revise one", 1, revise).await
}

pub(super) async fn partners(harness: &Harness) -> Result<()> {
    // They share one secret, since hashing ten thousand would take longer than the measurement.
    let registry = harness.loopback.home.host.registry();
    let acme = registry.partner(&"acme".parse()?).context("the partner is missing")?;
    let mut draft = registry.edit().await?;
    for number in 1..harness.size {
        let sla = sla_with("applications", json!({"video": format!("app-{number}")}));
        draft.put_partner(Partner {
            id: format!("partner-{number}").parse()?,
            credentials: acme.credentials.clone(),
            sla: serde_json::from_value(sla)?,
            alerts: None,
        });
    }
    draft.commit().await?;

    let configured = harness.configure_and_attach().await?;
    harness.measure_repeated("A downlink", 1, async |_| configured.deliver().await).await?;
    let save = async |round| harness.save_sla(sla_with("custom", json!(round))).await;
    harness.measure_repeated("Save one", 1, save).await?;
    harness
        .measure_once("Revise a policy, for each", harness.size, revise_standard(harness, 0))
        .await
}

pub(super) async fn sla(harness: &Harness) -> Result<()> {
    harness.allow_large_slas().await?;
    let name = |number: usize| format!("meter-{number:06}@acme.example");
    let bytes = (usize::try_from(harness.size)? << 10).min(Document::MAX_BYTES - 1024);
    // Each has two quotes and a comma.
    let count = bytes / (name(0).len() + 3);
    let listing = |round: u32| {
        let names = (0..count).map(|number| name(number + round as usize));
        sla_with("devices", names.chain([DEVICE.to_owned()]).collect())
    };
    let save = async |round| harness.save_sla(listing(round)).await;
    harness.measure_repeated("Save it, for each", harness.size, save).await?;
    let configured = harness.configure_and_attach().await?;
    harness.measure_repeated("A downlink", 1, async |_| configured.deliver().await).await
}

pub(super) async fn revisions(harness: &Harness) -> Result<()> {
    for variant in 1..harness.size {
        revise_standard(harness, variant).await?;
    }
    let one_more = async |round| {
        revise_standard(harness, harness.size + round).await?;
        expect_success(harness.admin.post("/admin/v1/policies/standard/rollback", &json!({})).await)
    };
    harness.measure_repeated("Make one and roll it back", 1, one_more).await?;
    let configured = harness.configure_and_attach().await?;
    harness.measure_repeated("A downlink", 1, async |_| configured.deliver().await).await
}

pub(super) async fn tokens(harness: &Harness) -> Result<()> {
    let create = async |name: &str| {
        expect_success(
            harness.admin.post("/admin/v1/tokens", &json!({"name": name, "role": "viewer"})).await,
        )
    };
    for number in 1..harness.size {
        create(&format!("token-{number}")).await?;
    }
    let one_more = async |_| {
        create("viewer").await?;
        expect_success(harness.admin.delete("/admin/v1/tokens/viewer").await)
    };
    harness.measure_repeated("Make one and revoke it", 1, one_more).await?;
    let token = create("viewer").await?.text("/token").to_owned();
    let viewer = ApiClient::new(&harness.admin.root, Some(token))?;
    harness
        .measure_repeated("A request with one", 1, async |_| {
            expect_success(viewer.get("/admin/v1/me").await)
        })
        .await
}
