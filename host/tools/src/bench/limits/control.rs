//! The limits of what the operator manages.

use anyhow::{Context, Result};
use scef_admin::client::ApiClient;
use scef_control::Partner;
use scef_policy::{Document, Limits};
use serde_json::{Value, json};

use super::stage::{DEVICE, Stage, ok, sla_with};

/// Sets a policy that runs `standard`. No two with different `variant`s share a revision, or what
/// they have prepared. `partners` may be `null`.
async fn set_policy(stage: &Stage, name: &str, variant: u32, partners: Value) -> Result<()> {
    let fuel = Limits::default().fuel + 1 + u64::from(variant);
    let policy = json!({"module": "standard", "limits": {"fuel": fuel}, "partners": partners});
    ok(stage.admin.put(&format!("/admin/v1/policies/{name}"), &policy).await).map(drop)
}

async fn revise_standard(stage: &Stage, variant: u32) -> Result<()> {
    set_policy(stage, "standard", variant, Value::Null).await
}

pub(super) async fn policies(stage: &Stage) -> Result<()> {
    let configured = stage.attached().await?;
    let extend = async |partners: Value| {
        for number in 1..stage.size {
            set_policy(stage, &format!("policy-{number}"), number, partners.clone()).await?;
        }
        anyhow::Ok(())
    };
    let deliver = async |_| configured.deliver().await;
    extend(json!(["globex"])).await?;
    stage.repeat("A downlink, if all but one are for others", 1, &deliver).await?;
    extend(Value::Null).await?;
    stage.repeat("A downlink, for each", stage.size, &deliver).await?;
    let revise = async |round| revise_standard(stage, stage.size + round).await;
    stage.repeat("Revise one", 1, revise).await
}

pub(super) async fn partners(stage: &Stage) -> Result<()> {
    // They share one secret, since hashing ten thousand would take longer than the measurement.
    let registry = stage.world.home.host.registry();
    let acme = registry.partner(&"acme".parse()?).context("the partner is missing")?;
    let mut draft = registry.edit().await?;
    for number in 1..stage.size {
        let sla = sla_with("applications", json!({"video": format!("app-{number}")}));
        draft.put_partner(Partner {
            id: format!("partner-{number}").parse()?,
            credentials: acme.credentials.clone(),
            sla: serde_json::from_value(sla)?,
        });
    }
    draft.commit().await?;

    let configured = stage.attached().await?;
    stage.repeat("A downlink", 1, async |_| configured.deliver().await).await?;
    let save = async |round| stage.save_sla(sla_with("custom", json!(round))).await;
    stage.repeat("Save one", 1, save).await?;
    stage.once("Revise a policy, for each", stage.size, revise_standard(stage, 0)).await
}

pub(super) async fn sla(stage: &Stage) -> Result<()> {
    stage.allow_large_slas().await?;
    let name = |number: usize| format!("meter-{number:06}@acme.example");
    let bytes = (usize::try_from(stage.size)? << 10).min(Document::MAX_BYTES - 1024);
    // Each has two quotes and a comma.
    let count = bytes / (name(0).len() + 3);
    let listing = |round: u32| {
        let names = (0..count).map(|number| name(number + round as usize));
        sla_with("devices", names.chain([DEVICE.to_owned()]).collect())
    };
    let save = async |round| stage.save_sla(listing(round)).await;
    stage.repeat("Save it, for each", stage.size, save).await?;
    let configured = stage.attached().await?;
    stage.repeat("A downlink", 1, async |_| configured.deliver().await).await
}

pub(super) async fn revisions(stage: &Stage) -> Result<()> {
    for variant in 1..stage.size {
        revise_standard(stage, variant).await?;
    }
    let one_more = async |round| {
        revise_standard(stage, stage.size + round).await?;
        ok(stage.admin.post("/admin/v1/policies/standard/rollback", &json!({})).await)
    };
    stage.repeat("Make one and roll it back", 1, one_more).await?;
    let configured = stage.attached().await?;
    stage.repeat("A downlink", 1, async |_| configured.deliver().await).await
}

pub(super) async fn tokens(stage: &Stage) -> Result<()> {
    let create = async |name: &str| {
        ok(stage.admin.post("/admin/v1/tokens", &json!({"name": name, "role": "viewer"})).await)
    };
    for number in 1..stage.size {
        create(&format!("token-{number}")).await?;
    }
    let one_more = async |_| {
        create("viewer").await?;
        ok(stage.admin.delete("/admin/v1/tokens/viewer").await)
    };
    stage.repeat("Make one and revoke it", 1, one_more).await?;
    let token = create("viewer").await?.text("/token").to_owned();
    let viewer = ApiClient::new(&stage.admin.root, Some(token))?;
    stage.repeat("A request with one", 1, async |_| ok(viewer.get("/admin/v1/me").await)).await
}
