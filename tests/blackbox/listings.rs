//! Long answers: T8's are streamed, the admin API's come in pages, and unread ones are counted.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use http::Method;
use http_body_util::{BodyExt, Empty};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use scef_admin::client::{ApiClient, Reply};
use serde_json::{Value, json};

use crate::world::*;

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn links(list: &[Value]) -> BTreeSet<&str> {
    list.iter().map(|item| item["self"].as_str().unwrap()).collect()
}

/// Returns the answers.
async fn buffer(device: &Configured, packets: usize, size: usize) -> Vec<Value> {
    let send = async |number| device.send(&format!("{number:0size$}")).await.is(201).body;
    join_all((0..packets).map(send)).await
}

async fn pages(admin: &ApiClient, first: &str) -> Vec<Reply> {
    let mut pages = vec![admin.get(first).await.is(200)];
    while let Some(next) = pages.last().and_then(Reply::next_page) {
        let page = admin.get(next).await.is(200);
        pages.push(page);
    }
    pages
}

#[tokio::test]
async fn a_listing_has_each_configuration_and_packet_once_however_they_fall_into_pages() {
    let world = World::new().await;
    assert_eq!(world.acme.get(CONFIGURATIONS).await.is(200).body, json!([]));
    let names: Vec<_> = (0..50).map(|number| format!("m{number}@acme.example")).collect();
    let devices = join_all(names.iter().map(|name| world.configure(name))).await;
    let mut sent = Vec::new();
    for (number, device) in devices.iter().enumerate() {
        let packets = if number < 5 { 130 } else { number % 2 };
        sent.push(buffer(device, packets, 500).await);
    }

    let listed = world.acme.get(CONFIGURATIONS).await.is(200);
    assert!(!listed.headers.contains_key("content-length"));
    assert_eq!(items(&listed.body).len(), devices.len());
    for (device, sent) in devices.iter().zip(&sent) {
        let one = world.acme.get(&device.link).await.is(200).body;
        assert!(items(&listed.body).contains(&one));
        let deliveries = world.acme.get(&device.deliveries).await.is(200).body;
        assert_eq!(items(&deliveries).len(), sent.len());
        assert!(sent.iter().all(|packet| items(&deliveries).contains(packet)));
        assert_eq!(one.get("niddDownlinkDataTransfers"), (!sent.is_empty()).then_some(&deliveries));
    }
    let patched = world
        .acme
        .patch(&devices[0].link, &json!({"pdnEstablishmentOption": "WAIT_FOR_UE"}))
        .await
        .is(200);
    assert_eq!(links(items(&patched.body["niddDownlinkDataTransfers"])), links(&sent[0]));
    world.stage.shut_down().await;
}

#[tokio::test]
async fn a_listing_of_cp_subscriptions_goes_on_past_its_first_page() {
    let world = World::new().await;
    let all = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions";
    let create = async |number| {
        let sets = json!({"s": {"setId": format!("s{number}"), "periodicTime": 60}});
        let body =
            json!({"externalId": format!("m{number}@acme.example"), "cpParameterSets": sets});
        world.acme.post(all, &body).await.is(201).body
    };
    let created = join_all((0..48).map(create)).await;
    let listed = world.acme.get(all).await.is(200).body;
    assert_eq!(items(&listed).len(), 48);
    assert_eq!(links(items(&listed)), links(&created));
}

#[tokio::test]
async fn unread_answers_keep_their_partners_places_and_take_none_from_the_others() {
    let mut world = World::new().await;
    buffer(&world.configure(DEVICE).await, 60, 1300).await;
    world.stage.home.config.overload.max_requests = 4;
    let world = world.restart().await;
    let globex = world.add_partner("globex", json!({})).await;
    let initech = world.add_partner("initech", json!({})).await;
    let body = world.configuration(DEVICE, json!({}));
    globex.post("/3gpp-nidd/v1/globex/configurations", &body).await.is(201);

    // With this window, not even a short answer can go.
    let mut builder = Client::builder(TokioExecutor::new());
    builder.http2_only(true).http2_initial_stream_window_size(100);
    let http2 = builder.build_http();
    let mut unread = Vec::new();
    for (client, partner) in [(&world.acme, "acme"), (&globex, "globex")].repeat(2) {
        let request = client.request(Method::GET, &CONFIGURATIONS.replace("acme", partner));
        unread.push(http2.request(request.body(Empty::<Bytes>::new()).unwrap()).await.unwrap());
    }
    let engine = &world.stage.home.host.engine;
    assert_eq!(engine.load(), (4, 0));
    initech.get("/3gpp-nidd/v1/initech/configurations").await.is(200);
    let until = async |load| {
        while engine.load() != load {
            tokio::task::yield_now().await;
        }
    };
    let run_out = async {
        eventually(until((4, 1))).await;
        world.stage.clock.advance(Duration::from_secs(1));
    };
    tokio::join!(world.acme.get(CONFIGURATIONS), run_out).0.fails(503, "NF_CONGESTION");

    let first = unread.swap_remove(0).into_body().collect().await.unwrap().to_bytes();
    let first: Value = serde_json::from_slice(&first).unwrap();
    assert_eq!(items(&first[0]["niddDownlinkDataTransfers"]).len(), 60);
    drop(unread);
    eventually(until((0, 0))).await;
    world.stage.shut_down().await;
}

#[tokio::test]
async fn each_admin_list_comes_whole_or_in_pages_that_add_up_to_it() {
    let world = World::new().await;
    world.add_partner("globex", json!({})).await;
    for module in [scef_policy::STANDARD, scef_policy::BARRING] {
        world.admin.upload(module).await.is(201);
    }
    for number in 0..10 {
        world.bar(&[&format!("p{number}")]).await;
    }
    for name in ["one", "two"] {
        world
            .admin
            .post("/admin/v1/tokens", &json!({"name": name, "role": "viewer"}))
            .await
            .is(201);
    }
    let history = ["policies/barring/revisions", "policies/barring/history"];
    for list in ["partners", "modules", "policies", "tokens", "peers"].into_iter().chain(history) {
        let path = format!("/admin/v1/{list}");
        let whole = world.admin.get(&path).await.is(200);
        assert_eq!(whole.next_page(), None);
        assert!(items(&whole.body).len() >= 2, "{list}");
        let pages = pages(&world.admin, &format!("{path}?limit=1")).await;
        let paged: Vec<_> = pages.iter().map(|page| page.body.clone()).collect();
        let singly: Vec<_> = items(&whole.body).iter().map(|item| json!([item])).collect();
        assert_eq!(paged, singly);
        world.admin.get(&format!("{path}?limit=0")).await.fails(400, "MANDATORY_IE_INCORRECT");
    }
    let revisions = world.admin.get("/admin/v1/policies/barring/revisions").await.is(200).body;
    assert_eq!(items(&revisions).len(), 10);
    let rest = world.admin.get("/admin/v1/partners?after=removed-since").await.is(200);
    assert_eq!(rest.body, json!([]));
    let rest = world.admin.get("/admin/v1/partners?after=b").await.is(200);
    assert_eq!(rest.text("/0/id"), "globex");
    for wrong in ["policies?after=gone", "policies/barring/history?after=x", "decisions?after=x"] {
        world.admin.get(&format!("/admin/v1/{wrong}")).await.fails(400, "MANDATORY_IE_INCORRECT");
    }
    world.admin.get("/admin/v1/policies/none/revisions?limit=1").await.is(404);
}

#[tokio::test]
async fn a_page_of_large_items_ends_early_and_the_whole_list_is_streamed() {
    let world = World::new().await;
    // No policy then has to read these SLAs.
    world.admin.delete("/admin/v1/policies/standard").await.is(204);
    for number in 0..7 {
        let padding = json!({"custom": {"text": "x".repeat(220_000)}});
        let body = json!({"secret": "s3cret", "sla": sla(padding)});
        world.admin.put(&format!("/admin/v1/partners/p{number}"), &body).await.is(201);
    }
    let pages = pages(&world.admin, "/admin/v1/partners?limit=1000").await;
    assert_eq!(pages.iter().map(|page| items(&page.body).len()).collect::<Vec<_>>(), [6, 2]);
    let whole = world.admin.get("/admin/v1/partners").await.is(200);
    assert!(!whole.headers.contains_key("content-length"));
    assert_eq!(items(&whole.body), world.admin.get_all("/admin/v1/partners").await.unwrap());
    world.stage.shut_down().await;
}

#[tokio::test]
async fn a_cursor_leads_back_through_the_decision_log_while_it_grows() {
    let world = World::with(json!({}), |config| {
        config.decisions.rotate_bytes = 4096;
        config.decisions.files = 100;
    })
    .await;
    let device = world.configure(DEVICE).await;
    buffer(&device, 8, 1).await;
    let all = world.admin.get("/admin/v1/decisions?limit=1000").await.is(200);
    assert_eq!(all.body["next"], Value::Null);
    let latest = world.admin.get("/admin/v1/decisions?limit=4").await.is(200);
    assert!(latest.next_page().unwrap().ends_with(latest.text("/next")));
    device.send("later").await.is(201);
    let older = pages(&world.admin, latest.next_page().unwrap()).await;
    assert!(older.len() > 5);
    let pages = older.iter().rev().chain([&latest]);
    let paged: Vec<_> = pages.flat_map(|page| items(&page.body["decisions"])).cloned().collect();
    assert_eq!(paged, items(&all.body["decisions"]));
}
