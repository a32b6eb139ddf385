//! The limits of CP sets and PFDs.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::{Map, Value, json};

use super::harness::{DEVICE, Harness, expect_success, sla_with};

const SUBSCRIPTIONS: &str = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions";
const TRANSACTIONS: &str = "/3gpp-pfd-management/v1/acme/transactions";

/// PFDs in each application, so that the most applications have nearly the most bytes.
const PFDS_IN_EACH: u32 = 28;

/// PFDs that fit in one request's body.
const PFDS_AT_ONCE: usize = 2000;

pub(super) async fn cp_sets(harness: &Harness) -> Result<()> {
    // Each ends before those that were made earlier, and so overrides none of them.
    let subscribe = async |number: u32| {
        let end = harness.loopback.clock.now() + Duration::from_hours(24) * (harness.size - number);
        let set = json!({"setId": format!("s{number}"), "periodicTime": 60, "validityTime": end.to_string()});
        let body = json!({"externalId": DEVICE, "cpParameterSets": {"only": set}});
        let created = expect_success(harness.acme.post(SUBSCRIPTIONS, &body).await)?;
        anyhow::Ok(created.text("/self").to_owned())
    };
    let last = harness.size - 1;
    for number in 0..last {
        subscribe(number).await?;
    }
    let one_more = async |_| expect_success(harness.acme.delete(&subscribe(last).await?).await);
    harness.measure_repeated("Make one and delete it", 1, one_more).await?;
    let link = subscribe(last).await?;
    let held = harness.loopback.peers.network.device(&DEVICE.parse()?);
    let held = held.map_or(0, |device| device.patterns.len());
    ensure!(held == usize::try_from(harness.size)?, "the HSS holds {held} sets");
    harness
        .measure_repeated("Read one", 1, async |_| expect_success(harness.acme.get(&link).await))
        .await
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
async fn provision(harness: &Harness, application: u32, pfds: Range<u32>) -> Result<String> {
    let id = format!("a{application}");
    let data = json!({"externalAppId": id, "pfds": descriptions(pfds, "acme")});
    let created =
        expect_success(harness.acme.post(TRANSACTIONS, &json!({"pfdDatas": { id: data }})).await)?;
    Ok(created.text("/self").to_owned())
}

async fn allow_applications(harness: &Harness, count: u32) -> Result<()> {
    let names = (0..count).map(|number| (format!("a{number}"), json!(format!("app-{number}"))));
    harness.allow_large_slas().await?;
    harness.save_sla(sla_with("applications", names.collect())).await
}

pub(super) async fn applications(harness: &Harness) -> Result<()> {
    // The SLA is the same at every size, since its own size has a row.
    allow_applications(harness, 1024).await?;
    let last = harness.size - 1;
    for application in 0..last {
        provision(harness, application, 0..PFDS_IN_EACH).await?;
    }
    let one_more = async |_| {
        expect_success(harness.acme.delete(&provision(harness, last, 0..PFDS_IN_EACH).await?).await)
    };
    harness.measure_repeated("Make one and delete it", 1, one_more).await?;
    let link = provision(harness, last, 0..PFDS_IN_EACH).await?;
    harness
        .measure_repeated("Read one", 1, async |_| expect_success(harness.acme.get(&link).await))
        .await
}

pub(super) async fn pfds(harness: &Harness) -> Result<()> {
    allow_applications(harness, 1).await?;
    let link = format!("{}/applications/a0", provision(harness, 0, 0..1).await?);
    let patch = async |pfds: Map<String, Value>| {
        expect_success(harness.acme.patch(&link, &json!({"pfds": pfds})).await)
    };
    for first in (0..harness.size).step_by(PFDS_AT_ONCE) {
        patch(descriptions((first..harness.size).take(PFDS_AT_ONCE), "acme")).await?;
    }
    let change = async |round| patch(descriptions(0..1, &format!("round-{round}"))).await;
    harness.measure_repeated("Change one, for each that it has", harness.size, change).await
}
