//! What one unit costs does not grow with how many there are. `scef bench --limits` measures the
//! same operations up to each limit, and their time too.

use scef_core::api::Api;
use scef_core::policy::{Operation, RequestContext, Verb};
use scef_engine::new_request_id;
use scef_policy::Session;
use scef_tools::bench::limits::{self, Limit, Options};
use serde_json::json;

use crate::world::*;

/// Checks the bytes of each of the limit's operations at the two sizes, but for those that `grow`.
async fn assert_level(limit: Limit, sizes: [u32; 2], grow: &[&str]) {
    let options = Options {
        program: env!("CARGO_BIN_EXE_scef").into(),
        cache: concat!(env!("CARGO_TARGET_TMPDIR"), "/compiled").into(),
        repeats: 3,
    };
    let rows = limits::measure(limit, &sizes, &options).await.unwrap();
    assert!(rows.iter().any(|row| row.costs.iter().all(|(_, cost)| cost.written > 0)));
    for row in rows {
        assert_eq!(row.is_level_in_bytes(), !grow.contains(&row.operation), "{row}");
    }
}

#[tokio::test]
async fn a_packet_costs_the_same_in_a_long_buffer() {
    assert_level(Limit::Packets, [8, 48], &[]).await;
}

#[tokio::test]
async fn a_devices_other_configurations_cost_nothing() {
    assert_level(Limit::Configurations, [2, 20], &[]).await;
}

#[tokio::test]
async fn a_devices_other_cp_sets_cost_nothing() {
    assert_level(Limit::CpSets, [3, 24], &[]).await;
}

#[tokio::test]
async fn a_partners_other_applications_cost_nothing() {
    assert_level(Limit::Applications, [2, 12], &[]).await;
}

#[tokio::test]
async fn a_notification_costs_the_same_in_a_long_queue() {
    assert_level(Limit::Notifications, [6, 48], &[]).await;
}

#[tokio::test]
async fn a_request_does_not_read_every_named_token() {
    assert_level(Limit::Tokens, [2, 40], &["Make one and revoke it"]).await;
}

#[tokio::test]
async fn the_standard_policy_does_not_work_through_an_slas_lists() {
    let world = World::new().await;
    let mut fuel = Vec::new();
    for count in [1, 250] {
        let names = (0..count).map(|number| format!("site-{number}-*@acme.example"));
        let devices: Vec<_> = names.chain([DEVICE.to_owned()]).collect();
        let ids = (0..count).map(|number| (format!("a{number}"), json!(format!("app-{number}"))));
        let applications: serde_json::Value = ids.collect();
        world.set_sla(json!({"devices": devices, "applications": applications})).await.is(200);
        let id = world.configure(DEVICE).await.link.rsplit('/').next().unwrap().to_owned();
        let logged = world.admin.get(&format!("/admin/v1/decisions/{id}")).await.is(200).body;
        let decisions = logged["decisions"].as_array().unwrap();
        let first = decisions.iter().find(|one| one["question"].get("authorize").is_some());
        fuel.push(first.unwrap()["calls"][0]["fuel"].as_u64().unwrap());
    }
    // Copying the prepared SLA is all that grows.
    assert!(fuel[1] < fuel[0] + 40_000, "{fuel:?}");
}

#[tokio::test]
async fn a_ninth_policy_does_not_cost_the_other_eight_their_instances() {
    let world = World::new().await;
    for number in 1..9 {
        world.put_policy(&format!("policy-{number}"), json!({"module": "standard"})).await.is(201);
    }
    let engine = &world.stage.home.host.engine;
    let caller = engine.caller("acme".parse().unwrap(), new_request_id()).unwrap();
    let context = RequestContext {
        request: caller.request,
        now: engine.clock().now(),
        partner: caller.partner.clone(),
        attributes: Vec::new(),
    };
    let mut session = Session::new(caller.rules.chain, caller.partner, caller.rules.sla);
    let mut ask = || {
        let operation = Operation { api: Api::Nidd, verb: Verb::Read, device: None };
        session.authorize(&context, operation).unwrap();
        session.take_calls()
    };
    // A fresh instance has to read the SLA, and so takes as much fuel as the very first call did.
    let fresh = ask()[0].fuel;
    assert_eq!(ask().iter().filter(|call| call.fuel == fresh).count(), 1);
}
