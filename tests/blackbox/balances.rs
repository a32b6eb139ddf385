//! The list of a partner's balances.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use scef_admin::client::ApiClient;
use scef_sim::Order;
use serde_json::{Value, json};

use crate::cli::scef;
use crate::guests::failing_to_meter;
use crate::limits::limit;
use crate::world::*;

pub const OWN: &str = "/balances/v1/acme";
pub const BALANCES: &str = "/admin/v1/partners/acme/balances";
/// The simulated HSS knows these as two names of one subscriber.
pub const NAMED: &str = "447700900001@acme.example";
pub const NUMBER: &str = "447700900001";
pub const FLEET: &str = "fleet@acme.example";

/// Every page of a list.
async fn pages(client: &ApiClient, path: &str) -> Vec<Vec<Value>> {
    let mut pages = Vec::new();
    let mut next = Some(path.to_owned());
    while let Some(path) = next {
        let reply = client.get(&path).await.is(200);
        next = reply.next_page().map(str::to_owned);
        pages.push(reply.body.as_array().unwrap().clone());
        assert!(pages.len() < 1000, "the list does not end");
    }
    pages
}

/// These members of each balance in a list.
pub async fn listed(client: &ApiClient, path: &str, members: &[&str]) -> Value {
    let pick = |balance: &Value| Value::from_iter(members.iter().map(|name| balance[name].clone()));
    pages(client, path).await.concat().iter().map(pick).collect()
}

pub async fn join(world: &World, device: &str) {
    world.order_for(device, Order::Join { group: FLEET.parse().unwrap() }).await.unwrap();
}

#[tokio::test]
async fn a_balance_says_what_is_left_and_when_it_frees() {
    let limits = [limit("quota", "device", 200, "24h"), limit("rate", "partner", 50, "1h")];
    let world = World::with_sla(json!({"limits": limits})).await;
    let members = ["device", "scope", "window", "limit", "used", "remaining", "resets_at"];
    let unused = json!([[null, "partner", "1h", 50, 0, 50, null]]);
    assert_eq!(listed(&world.acme, OWN, &members).await, unused);

    world.attached(DEVICE).await.send("0123456789").await.is(200);
    let expected = json!([
        [null, "partner", "1h", 50, 10, 40, world.after("1h")],
        [DEVICE, "device", "24h", 200, 10, 190, world.after("24h")],
    ]);
    assert_eq!(listed(&world.acme, OWN, &members).await, expected);
    assert_eq!(pages(&world.admin, BALANCES).await, pages(&world.acme, OWN).await);

    world.pass("1h").await;
    assert_eq!(listed(&world.acme, OWN, &["used"]).await, json!([[0], [10]]));
    assert_eq!(
        listed(&world.acme, &format!("{OWN}?scope=partner"), &["limit"]).await,
        json!([[50]])
    );
    assert_eq!(
        listed(&world.acme, &format!("{OWN}?scope=device"), &["limit"]).await,
        json!([[200]])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn every_device_and_member_is_listed_once_whatever_the_size_of_a_page() {
    let world = World::with_sla(json!({"limits": [limit("quota", "device", 200, "24h")]})).await;
    let names = Vec::from_iter((0..390).map(|number| format!("m{number}@acme.example")));
    // The group fills two stored pages exactly, and six of its members have configurations too.
    for name in &names[..256] {
        join(&world, name).await;
    }
    world.configure(FLEET).await;
    for names in names[250..].chunks(20) {
        join_all(names.iter().map(|name| world.configure(name))).await;
    }
    world.configure(&names[300]).await;
    world.settle().await;

    for size in [7, 64, 1000] {
        let pages = pages(&world.acme, &format!("{OWN}?limit={size}")).await;
        assert!(pages.iter().all(|page| page.len() <= size.min(128)));
        let balances = pages.concat();
        let devices = balances.iter().map(|balance| balance["device"].as_str().unwrap());
        assert_eq!(BTreeSet::from_iter(devices), names.iter().map(String::as_str).collect());
        assert_eq!(balances.len(), names.len());
    }

    // Finding one device reads about one device, however many there are.
    let read = || world.stage.home.host.store().io_stats().read;
    let before = read();
    let found = listed(&world.acme, &format!("{OWN}?device={}", names[200]), &["device"]).await;
    assert_eq!(found, json!([[names[200]]]));
    assert!(read() - before < 4096, "{} bytes were read", read() - before);

    let first = world.acme.get("/sandbox/v1/live-usage").await.is(200).body;
    assert!((63..=64).contains(&first.as_array().unwrap().len()));
}

#[tokio::test]
async fn a_page_ends_early_when_devices_have_many_limits_and_none_is_left_out() {
    let limits =
        Vec::from_iter((1..=16).map(|hours| limit("quota", "device", 9, &format!("{hours}h"))));
    let world = World::with_sla(json!({"limits": limits})).await;
    for number in 0..70 {
        join(&world, &format!("m{number}@acme.example")).await;
    }
    world.configure(FLEET).await;

    let pages = pages(&world.acme, OWN).await;
    assert!(pages.iter().all(|page| page.len() <= 1024));
    let distinct = BTreeSet::from_iter(pages.iter().flatten().map(Value::to_string));
    assert_eq!(distinct.len(), 70 * 16);
    assert_eq!(pages.concat().len(), distinct.len());
}

#[tokio::test]
async fn a_policy_that_fails_makes_the_list_fail_and_not_shorter() {
    let world = World::with_sla(json!({"limits": [limit("quota", "partner", 9, "1h")]})).await;
    let digest = world.admin.upload(failing_to_meter()).await.is(201).body["digest"].clone();
    world.put_policy("rogue", json!({"module": digest})).await.is(201);
    world.acme.get(OWN).await.fails(503, "POLICY_TRAPPED");
}

#[tokio::test]
async fn a_partner_learns_of_no_imsi_no_other_name_and_no_other_partners_device() {
    let terms = json!({"limits": [limit("quota", "device", 200, "24h")]});
    let world = World::with_sla(terms.clone()).await;
    let globex = world.add_partner("globex", terms).await;
    globex
        .post("/3gpp-nidd/v1/globex/configurations", &world.configuration(NAMED, json!({})))
        .await
        .is(201);
    world.configure(NUMBER).await.send("12345").await.is(201);

    let text = world.acme.get(OWN).await.is(200).body.to_string();
    assert!(!text.contains(world.device(NUMBER).subscriber.imsi.as_str()), "{text}");
    assert!(!text.contains(NAMED), "{text}");
    let by_other_name = format!("?device={NAMED}");
    assert_eq!(listed(&world.acme, &format!("{OWN}{by_other_name}"), &["used"]).await, json!([]));
    let found =
        listed(&world.admin, &format!("{BALANCES}{by_other_name}"), &["device", "used"]).await;
    assert_eq!(found, json!([[NUMBER, 5]]));

    globex.get(OWN).await.fails(403, "OPERATION_PROHIBITED");
    assert_eq!(
        listed(&globex, "/balances/v1/globex", &["device", "used"]).await,
        json!([[NAMED, 0]])
    );
    world.stage.home.t8().unwrap().get(OWN).await.is(401);
}

#[tokio::test]
async fn a_bad_query_is_refused_by_name() {
    let world = World::new().await;
    for (query, parameter) in
        [("device=m1", "/device"), ("after=x", "/after"), ("limit=0", "/limit")]
    {
        world.acme.get(&format!("{OWN}?{query}")).await.blames(400, parameter);
    }
    world.acme.get(&format!("{OWN}?devise=m1@acme.example")).await.is(400);
    world.admin.get("/admin/v1/partners/nobody/balances").await.is(404);

    let group = {
        join(&world, DEVICE).await;
        world.configure(FLEET).await.link
    };
    let far = format!("{OWN}?after={}.{}", group.rsplit('/').next().unwrap(), u32::MAX);
    assert_eq!(world.acme.get(&far).await.is(200).body, json!([]));
}

#[tokio::test]
async fn a_sandbox_has_balances_of_its_own_and_the_cli_lists_either() {
    let world = World::with_sla(json!({"limits": [limit("quota", "device", 200, "24h")]})).await;
    world.configure("m9@acme.example").await;
    for name in [DEVICE, "m2@acme.example"] {
        let body = json!({"externalId": name, "notificationDestination": "https://inbox.invalid/"});
        let created = world.acme.post(&format!("/sandbox{CONFIGURATIONS}"), &body).await.is(201);
        Configured::new(&world.acme, name, &created).send("123").await.is(200);
    }
    let simulated = listed(&world.acme, &format!("/sandbox{OWN}?limit=1"), &["used"]).await;
    assert_eq!(simulated, json!([[3], [3]]));

    let config = &world.stage.home.config_path;
    let table = scef(config, "balance list acme").await.ok();
    assert!(table.lines().nth(1).unwrap().starts_with("m9@acme.example"), "{table}");
    let own = format!("balance list acme --json --server {}", world.acme.root);
    for (more, count) in [("", 1), (" --sandbox", 2), (" --limit nothing", 0)] {
        let printed = scef(config, &format!("{own}{more}")).await.ok();
        assert_eq!(serde_json::from_str::<Vec<Value>>(&printed).unwrap().len(), count, "{more}");
    }
}
