//! What five ordinary rules add to a delivered downlink.

use anyhow::{Context, Result};
use scef_tools::bench::{Pace, Testbed, Workload};
use serde_json::{Map, Value, json};

use crate::scale::cpu_per_request;
use crate::table::{self, Goal, Samples};
use crate::{Arguments, CLIENTS};

const POLICY: &str = "/admin/v1/policies/rules";

/// None of them holds, so every packet is put to all five.
fn five_rules() -> Value {
    json!({"module": "rules", "settings": {"deny": [
        {"when": "action == 'downlink' && visited_plmn in ['00102', '26201']", "reason": "barred"},
        {"when": "action == 'downlink' && listed('blocked', device)", "reason": "blocked"},
        {"when": "rat == 'nb-iot' && size > 512", "reason": "too large for NB-IoT"},
        {"when": "partner == 'globex' && api == 'nidd'", "reason": "suspended"},
        {"when": "device.startsWith('test-') && action != 'read'", "reason": "a test device"},
    ]}})
}

pub async fn run(arguments: &Arguments) -> Result<()> {
    let layout = [Workload::Delivered.fleet_spec(10, 10_000)];
    let (testbed, fleets) = Testbed::start(&arguments.testbed_options()?, &layout).await?;
    let mut load =
        Workload::Delivered.prepare(fleets.first().context("no fleet")?, CLIENTS).await?;
    let row = |number| (format!("stolen-{number}@bench.example"), Value::Bool(true));
    let rows: Map<_, _> = (0..10_000).map(row).collect();
    testbed.admin.put("/admin/v1/tables/blocked", &json!({"rows": rows})).await?.success()?;

    let mut with = Samples::default();
    let mut without = Samples::default();
    for _ in 0..arguments.rounds {
        without.push(cpu_per_request(&testbed, load.run(Pace::Closed, arguments.turn)).await?);
        testbed.admin.put(POLICY, &five_rules()).await?.success()?;
        with.push(cpu_per_request(&testbed, load.run(Pace::Closed, arguments.turn)).await?);
        testbed.admin.delete(POLICY).await?.success()?;
    }

    let measure = "The host's CPU for a delivered downlink, with five rules";
    table::row(measure, &with, ("no rules", &without), " µs", Goal::Within(1.25));
    testbed.shut_down().await;
    Ok(())
}
