//! A partner's sandbox.

use scef_admin::client::ApiClient;
use scef_sim::Order;
use serde_json::{Value, json};

use crate::world::*;

const NOWHERE: &str = "https://inbox.invalid/";

fn metered() -> Value {
    json!({"priority": 7, "applications": {"video": "app-17"}, "max_nidd_duration": "30d", "limits": [
        {"kind": "quota", "direction": "downlink", "per": "device", "bytes": 200, "window": "24h"},
        {"kind": "rate", "direction": "downlink", "per": "device", "bytes": 10, "window": "1h"},
    ]})
}

async fn configure(client: &ApiClient, partner: &str, callback: &str) -> Configured {
    let body = json!({"externalId": DEVICE, "notificationDestination": callback});
    let created = client
        .post(&format!("/sandbox/3gpp-nidd/v1/{partner}/configurations"), &body)
        .await
        .is(201);
    Configured::new(client, DEVICE, &created)
}

async fn advance(client: &ApiClient, by: &str) {
    client.post("/sandbox/v1/clock", &json!({"advance": by})).await.is(200);
}

async fn order(client: &ApiClient, order: Value) -> Value {
    client.post(&format!("/sandbox/v1/devices/{DEVICE}"), &order).await.is(200).body
}

/// Without what names a host or a resource.
fn anonymous(value: &Value) -> String {
    let text = value.to_string().replace("/sandbox", "");
    let is_id =
        |word: &str| word.len() > 32 && word.bytes().take(32).all(|it| it.is_ascii_hexdigit());
    text.split_inclusive(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !is_id(word)).collect()
}

/// `act` gives an order to the device, or moves the clock by a duration.
async fn script(world: &World, base: &str, act: impl AsyncFn(Value)) -> Vec<String> {
    let (acme, mut answers) = (&world.acme, Vec::new());
    let mut note = |reply: anyhow::Result<scef_admin::client::Reply>| {
        let reply = reply.unwrap();
        answers.push(format!(
            "{} {:?} {}",
            reply.status,
            reply.headers.get("retry-after"),
            anonymous(&reply.body)
        ));
        reply
    };
    let all = format!("{base}{CONFIGURATIONS}");
    note(acme.post(&all, &world.configuration("m1@elsewhere.example", json!({}))).await);
    note(acme.post(&all, &json!({"externalId": 7})).await);
    note(acme.get(&format!("{all}/nothing/here/at/all")).await);
    let device = Configured::new(
        acme,
        DEVICE,
        &note(acme.post(&all, &world.configuration(DEVICE, json!({}))).await),
    );
    act(json!({"action": "attach"})).await;
    note(device.send("12345678").await);
    note(device.send("12345678").await);
    act(json!("2h")).await;
    act(json!({"action": "sleep"})).await;
    note(device.send("a").await);
    note(device.send_with("b", json!({"maximumLatency": 60})).await);
    note(acme.get(&device.deliveries).await);
    act(json!("60s")).await;
    act(json!({"action": "wake"})).await;
    act(json!({"action": "send", "data": "up"})).await;
    act(json!({"action": "detach"})).await;
    note(device.send_with("c", json!({"pdnEstablishmentOption": "SEND_TRIGGER"})).await);
    act(json!("1s")).await;
    act(json!({"action": "wake"})).await;
    let pfds = json!({"pfdDatas": {"video": {"externalAppId": "video", "pfds": {"p": {"pfdId": "p", "urls": ["^a$"]}}}}});
    note(acme.post(&format!("{base}/3gpp-pfd-management/v1/acme/transactions"), &pfds).await);
    let sets =
        json!({"externalId": DEVICE, "cpParameterSets": {"s": {"setId": "s", "periodicTime": 60}}});
    note(
        acme.post(&format!("{base}/3gpp-cp-parameter-provisioning/v1/acme/subscriptions"), &sets)
            .await,
    );
    for _ in 0..4 {
        answers.push(anonymous(&world.notification().await));
    }
    act(json!({"action": "revoke"})).await;
    answers.push(anonymous(&world.notification().await));
    answers.push(acme.get(&device.link).await.unwrap().status.to_string());
    answers
}

#[tokio::test]
async fn one_script_gets_the_same_answers_and_notifications_in_the_sandbox_as_live() {
    let world = World::with_sla(metered()).await;
    let sandboxed = script(&world, "/sandbox", async |act| match act.as_str() {
        Some(time) => advance(&world.acme, time).await,
        None => drop(order(&world.acme, act).await),
    })
    .await;
    assert!(world.stage.peers.network.device(&DEVICE.parse().unwrap()).is_none());
    let live = script(&world, "", async |act| match act.as_str() {
        Some(time) => world.pass(time).await,
        None => {
            world.order(serde_json::from_value::<Order>(act).unwrap()).await;
            world.settle().await;
        }
    })
    .await;
    assert_eq!(sandboxed, live);
    assert!(
        ["RATE_EXCEEDED", "FAILURE_TIMEOUT", "TRIGGERED"]
            .iter()
            .all(|it| live.concat().contains(it))
    );
}

#[tokio::test]
async fn limits_are_met_and_cleared_by_the_clock_and_nobody_else_feels_it() {
    let mut sla = metered();
    let world = World::with_sla(sla.clone()).await;
    let (live, globex) =
        (world.attached(DEVICE).await, world.add_partner("globex", sla.clone()).await);
    let (ours, theirs) = (
        configure(&world.acme, "acme", NOWHERE).await,
        configure(&globex, "globex", NOWHERE).await,
    );
    advance(&world.acme, "7s").await;
    for _ in 0..20 {
        ours.send("0123456789").await.is(200);
        assert!(ours.send("0").await.unwrap().status.is_client_error());
        advance(&world.acme, "1h").await;
    }
    let refusal = ours.send("0").await.fails(403, "QUOTA_EXCEEDED");
    let explained =
        world.acme.get(refusal.headers["scef-explanation"].to_str().unwrap()).await.is(200).body;
    assert_eq!(explained["decisions"][1]["policies"], json!(["standard"]));
    let quota = &explained["meters"][0];
    assert_eq!(
        json!([quota["used"], quota["limit"], quota["frees_at"]]),
        json!([200, 200, "2030-01-02T00:00:07Z"])
    );
    advance(&world.acme, "4h").await;
    ours.send("0123456789").await.is(200);

    assert_eq!(globex.get("/sandbox/v1").await.is(200).text("/now"), world.after("0s"));
    theirs.send("0123456789").await.is(200);
    globex.get(&ours.link).await.is(403);
    assert_eq!(
        world.acme.get("/sandbox/v1/live-usage").await.is(200).body[0]["meters"][0]["used"],
        0
    );
    assert_eq!(world.admin.get("/admin/v1/usage").await.is(200).body, json!([]));
    assert_eq!(
        world.admin.get("/admin/v1/decisions?partner=globex").await.is(200).body["decisions"],
        json!([])
    );
    live.send("0123456789").await.is(200);

    sla["limits"] = json!([]);
    world.set_sla(sla).await.is(200);
    ours.send("the operator's change holds here at once").await.is(200);
    world.acme.delete("/sandbox/v1").await.is(204);
    world.acme.get(&ours.link).await.is(404);
    globex.get(&theirs.link).await.is(200);
}

#[tokio::test]
async fn the_inbox_needs_no_server_and_a_dead_callback_does_not_hold_it_up() {
    let world = World::new().await;
    for callback in [NOWHERE.to_owned(), world.stage.inbox()] {
        world.stage.application.behave(scef_sim::Behaviour::Stall);
        world.acme.delete("/sandbox/v1").await.is(204);
        configure(&world.acme, "acme", &callback).await;
        assert_eq!(order(&world.acme, json!({"action": "roam"})).await["roaming"], true);
        for data in ["a", "b"] {
            order(&world.acme, json!({"action": "send", "data": data})).await;
        }
        let inbox = world.acme.get("/sandbox/v1/inbox").await.is(200).body;
        assert_eq!(
            json!([inbox[0]["body"]["data"], inbox[1]["body"]["data"]]),
            json!([base64("a"), base64("b")])
        );
        let later = world
            .acme
            .get(&format!("/sandbox/v1/inbox?after={}", inbox[0]["number"]))
            .await
            .is(200)
            .body;
        assert_eq!(later[0]["number"], inbox[1]["number"]);
    }
}

#[tokio::test]
async fn a_draft_sla_and_an_opened_candidate_hold_only_in_the_sandbox_and_show_no_secret() {
    let world = World::with_sla(metered()).await;
    let (live, ours) =
        (world.attached(DEVICE).await, configure(&world.acme, "acme", NOWHERE).await);
    let choose = async |body: Value| world.acme.put("/sandbox/v1/rules", &body).await;
    world.set_sla(merged(metered(), json!({"applications": {}}))).await.is(200);
    choose(json!({"sla": sla(json!({}))})).await.is(200);
    world.set_sla(metered()).await.is(200);
    ours.send("more than ten bytes").await.is(200);
    live.send("more than ten bytes").await.is(429);
    assert!(
        choose(json!({"sla": sla(json!({"limits": 7}))}))
            .await
            .is(400)
            .text("/detail")
            .starts_with("sla.limits")
    );
    choose(json!({"sla": sla(json!({"priority": 255}))})).await.is(400);
    let pfds = json!({"pfdDatas": {"video": {"externalAppId": "video", "pfds": {"p": {"pfdId": "p", "urls": ["^a$"]}}}}});
    world.acme.post("/sandbox/3gpp-pfd-management/v1/acme/transactions", &pfds).await.is(201);

    let rollout = async |open_to: Value| {
        let candidate =
            json!({"module": "barring", "settings": {"partners": ["acme", "secret-rival"]}});
        world
            .admin
            .put(
                "/admin/v1/policies/bar/rollout",
                &json!({"candidate": candidate, "open_to": open_to}),
            )
            .await
    };
    rollout(json!([])).await.is(201);
    choose(json!({"candidate": true})).await.is(400);
    rollout(json!(["acme"])).await.is(200);
    choose(json!({"candidate": true})).await.is(200);
    ours.send("a").await.is(401);
    assert_eq!(
        world.admin.get("/admin/v1/rollouts").await.is(200).body[0]["tally"]["decisions"],
        0
    );
    live.send("a").await.is(200);
    for path in ["", "/timeline", "/devices", "/live-usage"] {
        let shown = world.acme.get(&format!("/sandbox/v1{path}")).await.is(200).body.to_string();
        for secret in [
            "app-17",
            "\"priority\":7",
            "secret-rival",
            world.device(DEVICE).subscriber.imsi.as_str(),
        ] {
            assert!(!shown.contains(secret), "{shown}");
        }
    }
    rollout(json!([])).await.is(200);
    ours.send("a").await.is(200);
}

#[tokio::test]
async fn a_sandbox_is_bounded_and_stands_back_for_live_traffic() {
    let world = World::with(json!({}), |config| {
        (config.sandbox.max_bytes, config.overload.max_requests) = (3500, 2)
    })
    .await;
    let device = configure(&world.acme, "acme", NOWHERE).await;
    order(&world.acme, json!({"action": "sleep"})).await;
    let mut links = Vec::new();
    for _ in 0..2 {
        links.push(device.send(&"a".repeat(1300)).await.is(201).text("/self").to_owned());
    }
    device.send("a").await.fails(403, "SANDBOX_FULL");
    for link in &links {
        world.acme.delete(link).await.is(204);
    }
    device.send("a").await.is(201);
    for (path, body) in [
        ("clock", json!({"advance": "soon"})),
        ("clock", json!({"advance": "99999d"})),
        ("devices/m1@acme.example", json!({"action": "sleep", "hold": true})),
        ("devices/m1@acme.example", json!({"action": "dance"})),
    ] {
        world.acme.post(&format!("/sandbox/v1/{path}"), &body).await.is(400);
    }
    for path in ["/sandbox/v1", "/sandbox/v1/inbox", "/sandbox/3gpp-nidd/v1/acme/configurations"] {
        world.stage.home.t8().unwrap().get(path).await.is(401);
    }

    let engine = &world.stage.home.host.engine;
    let caller = engine.caller("acme".parse().unwrap(), scef_engine::new_request_id()).unwrap();
    let live = engine.admit(&caller, scef_core::api::Procedure::Cp).await.unwrap();
    device.send("a").await.fails(503, "NF_CONGESTION");
    drop(live);
    device.send("a").await.is(201);
}

#[tokio::test]
async fn an_operator_sees_one_devices_state_buffer_and_meters() {
    let world = World::with_sla(metered()).await;
    world.configure("m2@acme.example").await;
    let device = world.attached(DEVICE).await;
    world.order(SLEEP).await;
    device.send("abc").await.is(201);
    let found = world
        .admin
        .get(&format!("/admin/v1/partners/acme/devices?name={DEVICE}"))
        .await
        .is(200)
        .body;
    let [it] = &found.as_array().unwrap()[..] else { panic!("{found}") };
    assert_eq!(
        json!([it["state"], it["node"], it["buffer"][0]["size"], it["meters"][1]["used"]]),
        json!(["asleep", "mme.example.org", 3, 3])
    );
}

#[tokio::test]
async fn a_device_keeps_its_rds_when_it_attaches_again_and_one_too_many_is_told_so() {
    let world = World::with(json!({}), |config| config.sandbox.max_devices = 1).await;
    let configure = async |device| {
        let body = json!({"externalId": device, "notificationDestination": NOWHERE, "reliableDataService": true});
        world.acme.post(&format!("/sandbox{CONFIGURATIONS}"), &body).await
    };
    let device = Configured::new(&world.acme, DEVICE, &configure(DEVICE).await.is(201));
    order(&world.acme, json!({"action": "attach"})).await;
    assert_eq!(device.send("a").await.is(200).text("/deliveryStatus"), "SUCCESS_ACKNOWLEDGED");
    configure("m2@acme.example").await.fails(403, "SANDBOX_FULL");
    world
        .acme
        .post("/sandbox/v1/devices/m2@acme.example", &json!({"action": "wake"}))
        .await
        .fails(403, "SANDBOX_FULL");
}
