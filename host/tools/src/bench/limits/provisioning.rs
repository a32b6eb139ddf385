//! The limits of CP sets and PFDs.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::{Map, Value, json};

use super::stage::{DEVICE, Stage, ok, sla_with};

const SUBSCRIPTIONS: &str = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions";
const TRANSACTIONS: &str = "/3gpp-pfd-management/v1/acme/transactions";

/// PFDs in each application, so that the most applications have nearly the most bytes.
const PFDS_IN_EACH: u32 = 28;

/// PFDs that fit in one request's body.
const PFDS_AT_ONCE: usize = 2000;

pub(super) async fn cp_sets(stage: &Stage) -> Result<()> {
    // Each ends before those that were made earlier, and so overrides none of them.
    let subscribe = async |number: u32| {
        let end = stage.world.clock.now() + Duration::from_hours(24) * (stage.size - number);
        let set = json!({"setId": format!("s{number}"), "periodicTime": 60, "validityTime": end.to_string()});
        let body = json!({"externalId": DEVICE, "cpParameterSets": {"only": set}});
        let created = ok(stage.acme.post(SUBSCRIPTIONS, &body).await)?;
        anyhow::Ok(created.text("/self").to_owned())
    };
    let last = stage.size - 1;
    for number in 0..last {
        subscribe(number).await?;
    }
    let one_more = async |_| ok(stage.acme.delete(&subscribe(last).await?).await);
    stage.repeat("Make one and delete it", 1, one_more).await?;
    let link = subscribe(last).await?;
    let held = stage.world.peers.network.device(&DEVICE.parse()?);
    let held = held.map_or(0, |device| device.patterns.len());
    ensure!(held == usize::try_from(stage.size)?, "the HSS holds {held} sets");
    stage.repeat("Read one", 1, async |_| ok(stage.acme.get(&link).await)).await
}

fn descriptions(numbers: impl Iterator<Item = u32>, domain: &str) -> Map<String, Value> {
    let description = |number| {
        let id = format!("p{number}");
        let pfd = json!({"pfdId": id, "domainNames": [format!("host-{number}.{domain}.example")]});
        (id, pfd)
    };
    numbers.map(description).collect()
}

/// Makes a transaction of one application, and returns the transaction's link.
async fn provision(stage: &Stage, application: u32, pfds: Range<u32>) -> Result<String> {
    let id = format!("a{application}");
    let data = json!({"externalAppId": id, "pfds": descriptions(pfds, "acme")});
    let created = ok(stage.acme.post(TRANSACTIONS, &json!({"pfdDatas": { id: data }})).await)?;
    Ok(created.text("/self").to_owned())
}

async fn allow_applications(stage: &Stage, count: u32) -> Result<()> {
    let names = (0..count).map(|number| (format!("a{number}"), json!(format!("app-{number}"))));
    stage.allow_large_slas().await?;
    stage.save_sla(sla_with("applications", names.collect())).await
}

pub(super) async fn applications(stage: &Stage) -> Result<()> {
    // The SLA is the same at every size, since its own size has a row.
    allow_applications(stage, 1024).await?;
    let last = stage.size - 1;
    for application in 0..last {
        provision(stage, application, 0..PFDS_IN_EACH).await?;
    }
    let one_more =
        async |_| ok(stage.acme.delete(&provision(stage, last, 0..PFDS_IN_EACH).await?).await);
    stage.repeat("Make one and delete it", 1, one_more).await?;
    let link = provision(stage, last, 0..PFDS_IN_EACH).await?;
    stage.repeat("Read one", 1, async |_| ok(stage.acme.get(&link).await)).await
}

pub(super) async fn pfds(stage: &Stage) -> Result<()> {
    allow_applications(stage, 1).await?;
    let link = format!("{}/applications/a0", provision(stage, 0, 0..1).await?);
    let patch =
        async |pfds: Map<String, Value>| ok(stage.acme.patch(&link, &json!({"pfds": pfds})).await);
    for first in (0..stage.size).step_by(PFDS_AT_ONCE) {
        patch(descriptions((first..stage.size).take(PFDS_AT_ONCE), "acme")).await?;
    }
    let change = async |round| patch(descriptions(0..1, &format!("round-{round}"))).await;
    stage.repeat("Change one, for each that it has", stage.size, change).await
}
