//! What releases have stored and built, kept in `tests/fixtures`. Never change those files: when a
//! test here fails, the product has broken a promise.

use std::fs;
use std::path::{Path, PathBuf};

use http::StatusCode;
use scef_admin::client::ApiClient;
use scef_core::cp::messages::PatternsCancelled;
use scef_core::cp::network::CpHandler;
use scef_sim::{Behaviour, Order};
use scef_store::FORMAT;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::archives::{elsewhere, files};
use crate::cli::{ROOT, scef};
use crate::limits::limit;
use crate::world::*;
use crate::{credits, groups, idempotency};

/// The formats that have a whole fixture. A format gets one when it is released.
const RELEASED: [u8; 1] = [1];

const SENDER: &str = "m2@acme.example";
const MEMBER: &str = "m3@acme.example";
const FLEET: &str = "fleet@acme.example";
const TRANSACTIONS: &str = "/3gpp-pfd-management/v1/acme/transactions";
const SUBSCRIPTIONS: &str = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions";

/// What the release had given out when it stopped. Links are without their root.
#[derive(Serialize, Deserialize)]
struct Told {
    partner_token: String,
    operator_token: String,
    /// Of [`DEVICE`], [`SENDER`] and [`FLEET`].
    configurations: [String; 3],
    /// To a GET of each path.
    answers: Map<String, Value>,
}

fn fixtures() -> PathBuf {
    Path::new(ROOT).join("tests/fixtures")
}

fn terms() -> Value {
    json!({"limits": [limit("quota", "device", 3, "24h")], "applications": {"video": "app-17"}})
}

fn transaction() -> Value {
    let pfds = json!({"p": {"pfdId": "p", "domainNames": ["video.example"]}});
    json!({"pfdDatas": {"video": {"externalAppId": "video", "pfds": pfds}}})
}

fn copy(from: &Path, to: &Path) {
    for (path, contents) in files(from) {
        let path = to.join(path.strip_prefix(from).unwrap());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }
}

async fn answer(world: &World, path: &str) -> Value {
    let client = if path.starts_with("/admin") { &world.admin } else { &world.acme };
    let text = client.get(path).await.is(200).body.to_string();
    serde_json::from_str(&text.replace(&world.acme.root, "")).unwrap()
}

/// A later release may add members to an answer.
fn holds(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (_, Value::Object(then)) => then.iter().all(|(name, then)| holds(&now[name], then)),
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| holds(now, then))
        }
        _ => now == then,
    }
}

#[tokio::test]
#[ignore = "it writes a fixture: run it once for each format that is released"]
async fn write_this_formats_fixture() {
    let (fixture, (folder, _)) = (fixtures().join(format!("format-{FORMAT}")), elsewhere());
    fs::create_dir(&fixture).unwrap();
    let data = folder.path().join("data");
    let world = World::with(terms(), |config| config.data_dir.clone_from(&data)).await;
    let operator = json!({"name": "reader", "role": "viewer"});
    let operator = world.admin.post("/admin/v1/tokens", &operator).await.is(201);
    world.add_partner("globex", json!({})).await;
    world.bar(&[]).await;
    world.bar(&["globex"]).await;
    let candidate = json!({"candidate": {"module": "barring", "settings": {"partners": []}}});
    world.admin.put("/admin/v1/policies/barring/rollout", &candidate).await.is(201);

    let (device, sender) = (world.attached(DEVICE).await, world.attached(SENDER).await);
    device.send("a").await.is(200);
    world.order(SLEEP).await;
    idempotency::post(&world.acme, &device.deliveries, "k", &device.transfer("b", json!({})))
        .await
        .is(201);
    // What comes before is in sled, and the rest only in the journal.
    let world = world.restart().await;
    world.order_for(MEMBER, Order::Join { group: FLEET.parse().unwrap() }).await.unwrap();
    let fleet = world.configure(FLEET).await;
    fleet.send("all").await.is(201);
    world.acme.post(TRANSACTIONS, &transaction()).await.is(201);
    let sets = json!({"s": {"setId": "s", "periodicTime": 60, "validityTime": world.after("1d")}});
    let patterns = json!({"externalId": DEVICE, "cpParameterSets": sets});
    world.acme.post(SUBSCRIPTIONS, &patterns).await.is(201);
    world.stage.application.behave(Behaviour::Answer(StatusCode::BAD_GATEWAY));
    world.order_for(SENDER, send("up")).await.unwrap();
    world.settle().await;

    let admin = [
        "partners/acme",
        "policies/barring/history",
        "policies/barring/revisions",
        "tokens",
        "usage",
        "audit",
    ];
    let paths = admin.map(|path| format!("/admin/v1/{path}"));
    let mut answers = Map::new();
    for path in
        paths.iter().map(String::as_str).chain([CONFIGURATIONS, TRANSACTIONS, SUBSCRIPTIONS])
    {
        answers.insert(path.to_owned(), answer(&world, path).await);
    }
    let told = Told {
        partner_token: world.acme.token.clone().unwrap(),
        operator_token: operator.text("/token").into(),
        configurations: [device, sender, fleet].map(|it| it.link.replace(&world.acme.root, "")),
        answers,
    };
    fs::write(fixture.join("told.json"), serde_json::to_string_pretty(&told).unwrap() + "\n")
        .unwrap();
    copy(&data, &fixture.join("directory"));
    world.stage.shut_down().await;
    let archive = fixture.join("archive.jsonl");
    scef(&folder.path().join("scef.toml"), &format!("export {}", archive.display())).await.ok();
}

#[tokio::test]
async fn the_data_directory_of_every_format_opens_whole() {
    for format in RELEASED {
        let (fixture, (folder, _)) = (fixtures().join(format!("format-{format}")), elsewhere());
        copy(&fixture.join("directory"), &folder.path().join("data"));
        carry_on(&fixture, folder.path()).await;
    }
}

#[tokio::test]
async fn the_archive_of_every_format_opens_whole() {
    for format in RELEASED {
        let (fixture, (folder, config)) =
            (fixtures().join(format!("format-{format}")), elsewhere());
        scef(&config, &format!("import {}", fixture.join("archive.jsonl").display())).await.ok();
        carry_on(&fixture, folder.path()).await;
    }
}

/// Everything reads as it did, and the work that was left is finished.
async fn carry_on(fixture: &Path, folder: &Path) {
    let told: Told = serde_json::from_slice(&fs::read(fixture.join("told.json")).unwrap()).unwrap();
    let mut world = World::new().await;
    world.stage.home.config.data_dir = folder.join("data");
    let mut world = world.restart().await;
    assert_eq!(fs::read_to_string(folder.join("data/FORMAT")).unwrap(), format!("{FORMAT}\n"));
    assert_eq!(answer(&world, "/admin/v1/hosts").await[0]["store_format"], FORMAT);
    world.acme = ApiClient::new(&world.acme.root, Some(told.partner_token)).unwrap();
    for (path, then) in &told.answers {
        let now = answer(&world, path).await;
        assert!(holds(&now, then), "{path} was {then}, and is {now}");
    }
    let operator = ApiClient::new(&world.admin.root, Some(told.operator_token)).unwrap();
    operator.get("/admin/v1/policies/barring/rollout").await.is(200);
    let globex = world.acme.log_in("globex", "s3cret").await.unwrap();
    globex.get("/3gpp-nidd/v1/globex/configurations").await.fails(403, "NOT_AUTHORIZED");
    let again = world.acme.post(TRANSACTIONS, &transaction()).await.is(500);
    assert_eq!(again.text("/0/failureCode"), "APP_ID_DUPLICATED");

    // The server that was to be notified is gone.
    for link in &told.configurations {
        world
            .acme
            .patch(link, &json!({"notificationDestination": world.stage.inbox()}))
            .await
            .is(200);
    }
    let [link, ..] = &told.configurations;
    let deliveries = format!("{link}/downlink-data-deliveries");
    let packet = |data| json!({"externalId": DEVICE, "data": base64(data)});
    idempotency::post(&world.acme, &deliveries, "k", &packet("b")).await.is(201);
    world.acme.post(&deliveries, &packet("cd")).await.fails(403, "QUOTA_EXCEEDED");
    for (device, used) in [(DEVICE, 2), (MEMBER, 3)] {
        let top_up = json!({"device": device, "limit": "downlink", "amount": 1});
        assert_eq!(world.admin.post(credits::CREDITS, &top_up).await.is(200).body["used"], used);
    }
    for (device, data) in [(DEVICE, "b"), (MEMBER, "all")] {
        world.order_for(device, ATTACH).await.unwrap();
        assert_eq!(world.received_by(device).await, [data]);
    }
    world.pass("1m").await;
    let heard = world.stage.application.received();
    assert!(heard.iter().any(|it| it.body["data"] == base64("up")), "{heard:?}");
    assert!(heard.iter().any(|it| it.body["gmdResults"].is_array()), "{heard:?}");

    // The HSS deletes the subscriber, and names it without its IMSI.
    world.order(Order::Forget).await;
    let news = PatternsCancelled { imsi: None, names: vec![DEVICE.parse().unwrap()] };
    let cp = &world.stage.home.host.apis.cp;
    cp.patterns_cancelled(news, scef_engine::new_request_id()).await.unwrap();
    assert_eq!(answer(&world, SUBSCRIPTIONS).await, json!([]));
}

/// The members of the group in format 2's archive: one has had the packet, and two wait for it.
const FLEET_MEMBERS: [&str; 3] = [DEVICE, SENDER, MEMBER];

#[tokio::test]
#[ignore = "it writes a fixture"]
async fn write_the_archive_of_a_group_delivery() {
    let world = World::new().await;
    for member in FLEET_MEMBERS {
        world.order_for(member, Order::Join { group: FLEET.parse().unwrap() }).await.unwrap();
    }
    let fleet = world.configure(FLEET).await;
    world.order(ATTACH).await;
    fleet.send_with("all", json!({"maximumLatency": 60})).await.is(201);
    world.settle().await;
    let archive = world.admin.get("/admin/v1/backup").await.is(200);
    fs::write(fixtures().join("group-delivery-format-2.jsonl"), archive.text("")).unwrap();
}

#[tokio::test]
async fn a_group_delivery_that_is_under_way_in_an_archive_of_format_2_is_finished() {
    let (folder, config) = elsewhere();
    let archive = fixtures().join("group-delivery-format-2.jsonl");
    scef(&config, &format!("import {}", archive.display())).await.ok();
    let mut world = World::new().await;
    world.stage.home.config.data_dir = folder.path().join("data");
    let world = world.restart().await;
    let acme = world.acme.log_in("acme", "s3cret").await.unwrap();
    let configurations = acme.get(CONFIGURATIONS).await.is(200);
    let destination = json!({"notificationDestination": world.stage.inbox()});
    acme.patch(configurations.text("/0/self"), &destination).await.is(200);

    world.order_for(MEMBER, ATTACH).await.unwrap();
    assert_eq!(world.received_by(MEMBER).await, ["all"]);
    world.pass("1m").await;
    let success = "SUCCESS_NEXT_HOP_ACKNOWLEDGED";
    assert_eq!(
        groups::results(&world.notification().await),
        json!({DEVICE: success, SENDER: "FAILURE_TIMEOUT", MEMBER: success})
    );
}

#[tokio::test]
async fn a_plugin_built_for_wit_1_0_0_gives_every_kind_of_answer() {
    let folder = fixtures().join("plugin-1.0.0");
    let arguments = format!("policy test {0} --module {0}/standard.wasm --json", folder.display());
    let outcomes = scef(Path::new("none"), &arguments).await.ok();
    assert_eq!(serde_json::from_str::<Vec<Value>>(&outcomes).unwrap().len(), 8);
}
