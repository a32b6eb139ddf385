//! One partner's slow policy holds up no other partner.
//!
//! Each test has one serving thread, so nothing could be answered while a policy ran on it. A guest
//! is slow by its fuel, which does not depend on the machine.

use std::time::Duration;

use futures_util::future::{join, join_all, select_all};
use scef_core::network::{BearerId, Failure, Node, NodeBuffering};
use scef_core::nidd::messages::MoData;
use scef_core::nidd::network::NiddHandler;
use scef_engine::{Shedding, new_request_id};
use scef_sim::{Order, OrderError};
use serde_json::{Value, json};

use crate::guests::{authorizer, deliverer};
use crate::world::*;

/// Runs until its time limit.
const SPIN: &str = "(loop $again (br $again))";

/// Takes three million units of fuel, which is within the default limit.
const FILL: &str = "(memory.fill (i32.const 0x10000) (i32.const 1) (i32.const 1000000))
    (memory.fill (i32.const 0x10000) (i32.const 2) (i32.const 1000000))
    (memory.fill (i32.const 0x10000) (i32.const 3) (i32.const 1000000))";

/// Gives acme a policy with the longest time limit.
async fn install(world: &World, module: Vec<u8>) {
    let digest = world.admin.upload(module).await.is(201).body["digest"].clone();
    let limits = json!({"fuel": 100_000_000_000_u64, "time": "5s"});
    let body = json!({"module": digest, "partners": ["acme"], "limits": limits});
    world.put_policy("slow", body).await.is(201);
}

/// A second partner's configuration for the same device.
async fn share_device(world: &World, more: Value) -> Configured {
    let globex = world.add_partner("globex", json!({})).await;
    let body = world.configuration(DEVICE, more);
    let created = globex.post("/3gpp-nidd/v1/globex/configurations", &body).await.is(201);
    Configured::new(&globex, DEVICE, &created)
}

fn is_slow(world: &World, partner: &str) -> bool {
    let accounts = world.stage.home.host.engine.policy_time();
    accounts.iter().any(|account| account.partner.as_str() == partner && account.slow)
}

#[tokio::test]
async fn a_slow_partner_gets_the_same_answers_and_each_decision_is_logged_once() {
    let applications: Value = (0..100).map(|n| (format!("a{n}"), format!("app-{n}"))).collect();
    let quota = json!({"kind": "quota", "direction": "downlink", "per": "device", "messages": 1, "window": "1h"});
    let world = World::with_sla(json!({"applications": applications, "limits": [quota]})).await;
    install(&world, authorizer(FILL)).await;
    let device = world.configure(DEVICE).await;
    assert!(is_slow(&world, "acme"));

    let buffered = device.send("a").await.is(201);
    let id = buffered.headers["scef-request-id"].to_str().unwrap();
    let logged = world.admin.get(&format!("/admin/v1/decisions/{id}")).await.is(200).body;
    let question =
        |decision: &Value| decision["question"].as_object().unwrap().keys().cloned().collect();
    let questions: Vec<String> =
        logged["decisions"].as_array().unwrap().iter().map(question).collect();
    assert_eq!(questions, ["authorize", "meters", "delivery"]);
    assert!(logged["decisions"][0]["calls"][1]["fuel"].as_u64().unwrap() >= 3_000_000);
    device.send("b").await.fails(403, "QUOTA_EXCEEDED");
    world.try_configure("m1@other.example", json!({})).await.fails(403, "NOT_AUTHORIZED");
    world.order(ATTACH).await;
    assert_eq!(world.received().await, ["a"]);

    // More questions than a transaction has runs, so they must be deferred together.
    let application = |id: &String| {
        let pfds = json!({"p": {"pfdId": "p", "domainNames": ["p.example"]}});
        (id.clone(), json!({"externalAppId": id, "pfds": pfds}))
    };
    let wanted: Value = applications.as_object().unwrap().keys().map(application).collect();
    let transactions = "/3gpp-pfd-management/v1/acme/transactions";
    world.acme.post(transactions, &json!({"pfdDatas": wanted})).await.is(201);
    assert!(world.stage.pfdf.with(|pfdf| pfdf.applications.contains_key("app-99")));
    assert_eq!(world.stage.pfdf.with(|pfdf| pfdf.applications.len()), 100);
    world.stage.shut_down().await;
}

#[tokio::test]
async fn policy_time_is_counted_by_partner_and_a_partner_that_is_fast_again_is_forgiven() {
    let world = World::new().await;
    install(&world, authorizer(FILL)).await;
    world.acme.get(CONFIGURATIONS).await.is(200);
    let metrics = world.admin.get("/metrics").await.is(200);
    let value = |series: &str| {
        let line = metrics.text("").lines().find_map(|line| line.strip_prefix(series));
        line.unwrap().trim().parse::<f64>().unwrap()
    };
    assert!(value(r#"scef_policy_seconds_total{partner="acme"}"#) > 0.0);
    assert!(value(r#"scef_policy_slow{partner="acme"}"#) > 0.0);

    world.admin.delete("/admin/v1/policies/slow").await.is(204);
    world.pass("101s").await;
    assert!(!is_slow(&world, "acme"));
}

#[tokio::test]
async fn a_slow_partners_queue_is_bounded_and_a_partner_that_shares_its_device_is_served() {
    // One partner may have a quarter of these waiting for its policies.
    let places = scef_policy::threads::cores() + 2;
    let world = World::with(json!({}), |config| config.overload.max_requests = 4 * places).await;
    let ours = world.attached(DEVICE).await;
    let theirs = share_device(&world, json!({})).await;
    world.attached("m2@acme.example").await;
    install(&world, authorizer(SPIN)).await;
    let request = |_| {
        let device = ours.clone();
        tokio::spawn(async move { device.send("a").await })
    };
    let (first, _, waiting) = eventually(select_all((0..=places).map(request))).await;
    first.unwrap().fails(503, "NF_CONGESTION");

    world.acme.get("/healthz").await.is(200);
    theirs.send("b").await.is(200);
    world.order(send("up")).await;
    assert_eq!(world.notification().await["niddConfiguration"], theirs.link);
    let refused = world.order_for("m2@acme.example", send("up")).await;
    assert!(matches!(refused, Err(OrderError::Scef(Failure::Transient { .. }))));

    world.stage.clock.advance(Duration::from_secs(1));
    let (late, _, running) = eventually(select_all(waiting)).await;
    late.unwrap().fails(503, "NF_CONGESTION");
    assert!(running.iter().any(|request| !request.is_finished()));
    assert_eq!(world.device(DEVICE).received, ["b"]);
}

#[tokio::test]
async fn a_slow_partners_uplinks_keep_their_order() {
    let world = World::new().await;
    world.attached(DEVICE).await;
    install(&world, authorizer(FILL)).await;
    let imsi = world.device(DEVICE).subscriber.imsi;
    let mme = Node {
        host: "mme.example.org".parse().unwrap(),
        realm: "example.org".parse().unwrap(),
        via: None,
        keeps: NodeBuffering::Nothing,
    };
    let uplink = |number: u8| {
        let packet = MoData::new(imsi.clone(), BearerId(vec![5].into()), vec![number].into());
        tokio::spawn(world.stage.home.host.apis.nidd.uplink(
            mme.clone(),
            packet,
            None,
            new_request_id(),
        ))
    };
    for answer in eventually(join_all((0..30).map(uplink))).await {
        answer.unwrap().unwrap();
    }
    for number in 0..30 {
        assert_eq!(world.notification().await["data"], base64([number]));
    }
}

#[tokio::test]
async fn a_group_downlink_is_never_shed_for_its_members() {
    let world = World::with(json!({}), |config| config.overload.max_requests = 2).await;
    let members: Vec<_> = (0..12).map(|number| format!("m{number}@acme.example")).collect();
    for member in &members {
        let group = "fleet@acme.example".parse().unwrap();
        world.order_for(member, Order::Join { group }).await.unwrap();
    }
    let fleet = world.configure("fleet@acme.example").await;
    install(&world, deliverer(FILL)).await;
    fleet.send("all").await.is(201);
    world.settle().await;
    assert!(is_slow(&world, "acme"));
    for member in &members {
        world.order_for(member, ATTACH).await.unwrap();
        assert_eq!(world.received_by(member).await, ["all"]);
    }
}

#[tokio::test]
async fn another_partners_deadline_passes_while_a_slow_policy_judges_an_earlier_one() {
    let world = World::new().await;
    let ours = world.attached(DEVICE).await;
    let globex = world.add_partner("globex", json!({})).await;
    let body = world.configuration("m2@acme.example", json!({"duration": world.after("12s")}));
    globex.post("/3gpp-nidd/v1/globex/configurations", &body).await.is(201);
    install(&world, deliverer(SPIN)).await;

    // The first packet may not wait, so it goes without a question about that. The second waits
    // behind it, until its deadline makes the policies decide.
    world.order(Order::Sleep { length: None, hold: true }).await;
    let send = |more: Value| {
        let device = ours.clone();
        tokio::spawn(async move { device.send_with("a", more).await })
    };
    let packets_judged = async || {
        let log = world.admin.get("/admin/v1/decisions").await.is(200).body;
        let decisions = log["decisions"].as_array().unwrap().iter();
        decisions.filter(|decision| decision["question"].get("meters").is_some()).count()
    };
    let _first = send(json!({"maximumLatency": 0}));
    eventually(async { while packets_judged().await < 1 {} }).await;
    let second = send(json!({}));
    eventually(async {
        while packets_judged().await < 2 {}
        world.stage.clock.advance(Duration::from_secs(10));
        while !is_slow(&world, "acme") {
            tokio::task::yield_now().await;
        }
    })
    .await;
    world.stage.clock.advance(Duration::from_secs(2));
    assert_eq!(world.notification().await["status"], "TERMINATED");
    assert!(!second.is_finished());
}

#[tokio::test]
async fn a_slow_policy_in_one_sandbox_holds_up_no_other_sandbox() {
    let world = World::new().await;
    let globex = world.add_partner("globex", json!({})).await;
    install(&world, authorizer(SPIN)).await;
    let acme = world.acme.clone();
    let slow = tokio::spawn(async move { acme.get(&format!("/sandbox{CONFIGURATIONS}")).await });
    for _ in 0..10 {
        globex.get("/sandbox/3gpp-nidd/v1/globex/configurations").await.is(200);
    }
    assert!(!slow.is_finished());
    assert!(!is_slow(&world, "acme"), "a sandbox is not live traffic");
}

#[tokio::test]
async fn a_long_list_of_pfds_waits_for_the_same_threads_and_a_short_one_does_not() {
    let world = World::with_sla(json!({"applications": {"long": "app-1", "short": "app-2"}})).await;
    let transactions = "/3gpp-pfd-management/v1/acme/transactions";
    for (id, count) in [("long", 400), ("short", 1)] {
        let pfd =
            |n| (format!("p{n}"), json!({"pfdId": format!("p{n}"), "urls": ["http://a.example/"]}));
        let application =
            json!({"externalAppId": id, "pfds": (0..count).map(pfd).collect::<Value>()});
        world.acme.post(transactions, &json!({"pfdDatas": {id: application}})).await.is(201);
    }
    let engine = &world.stage.home.host.engine;
    let mut releases = Vec::new();
    for _ in 0..scef_policy::threads::cores() {
        let (release, released) = tokio::sync::oneshot::channel::<()>();
        let (begin, begun) = tokio::sync::oneshot::channel();
        let engine = engine.clone();
        let block = move || (begin.send(()), released.blocking_recv());
        tokio::spawn(async move {
            engine.offload(&"acme".parse().unwrap(), Shedding::Forbidden, block).await
        });
        begun.await.unwrap();
        releases.push(release);
    }

    world.acme.get(&format!("{transactions}?external-app-ids=short")).await.is(200);
    let refuse = async {
        while engine.waiting_for_policies() == 0 {
            tokio::task::yield_now().await;
        }
        world.stage.clock.advance(Duration::from_secs(1));
    };
    let (late, ()) = eventually(join(world.acme.get(transactions), refuse)).await;
    late.fails(503, "NF_CONGESTION");

    drop(releases);
    assert_eq!(world.acme.get(transactions).await.is(200).body.as_array().unwrap().len(), 2);
}
