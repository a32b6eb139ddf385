//! A POST that is repeated under its `Idempotency-Key`.

use futures_util::future::join_all;
use http::Method;
use scef_admin::client::{ApiClient, Reply};
use scef_sim::Order;
use serde_json::{Value, json};

use crate::limits::limit;
use crate::world::*;

pub async fn post(
    client: &ApiClient,
    path: &str,
    key: &str,
    body: &Value,
) -> anyhow::Result<Reply> {
    let request = client.request(Method::POST, path).header("content-type", "application/json");
    client.send(request.header("idempotency-key", key).body(body.to_string().into()).unwrap()).await
}

#[tokio::test]
async fn each_kind_of_resource_is_made_once_even_across_a_restart() {
    let world = World::with_sla(json!({"applications": {"video": "app-17"}})).await;
    let pfds =
        json!({"video": {"externalAppId": "video", "pfds": {"p": {"pfdId": "p", "urls": ["a"]}}}});
    let sets = json!({"s": {"setId": "s", "stationaryIndication": "MOBILE"}});
    let requests = [
        (CONFIGURATIONS, world.configuration(DEVICE, json!({}))),
        ("/3gpp-pfd-management/v1/acme/transactions", json!({"pfdDatas": pfds})),
        (
            "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions",
            json!({"externalId": DEVICE, "cpParameterSets": sets}),
        ),
    ];
    let mut firsts = Vec::new();
    for (path, body) in &requests {
        firsts.push(post(&world.acme, path, path, body).await.is(201));
    }
    let world = world.restart().await;
    for ((path, body), first) in requests.iter().zip(firsts) {
        let again = post(&world.acme, path, &format!("\"{path}\""), body).await.is(201);
        assert_eq!(
            (&again.headers["location"], &again.body),
            (&first.headers["location"], &first.body)
        );
        assert_eq!(world.acme.get(path).await.is(200).body.as_array().unwrap().len(), 1);
        world.acme.delete(first.text("/self")).await.is(204);
        post(&world.acme, path, path, body).await.is(404);
    }
}

#[tokio::test]
async fn a_downlink_is_sent_and_charged_once_however_many_copies_race() {
    let world = World::with_sla(json!({"limits": [limit("quota", "device", 3, "48h")]})).await;
    let device = world.attached(DEVICE).await;
    let send = async |key, data| {
        post(&world.acme, &device.deliveries, key, &device.transfer(data, json!({}))).await
    };

    for reply in join_all([(); 8].map(|()| send("1", "a"))).await {
        assert!([200, 409].contains(&reply.unwrap().status.as_u16()));
    }
    assert_eq!(
        send("1", "a").await.is(200).text("/deliveryStatus"),
        "SUCCESS_NEXT_HOP_ACKNOWLEDGED"
    );
    send("1", "b").await.fails(422, "IDEMPOTENCY_KEY_REUSED");
    send("", "b").await.is(400);

    world.order(SLEEP).await;
    let buffered = send("2", "b").await.is(201);
    world.order(Order::Wake).await;
    assert_eq!(world.received().await, ["a", "b"]);
    assert_eq!(send("2", "b").await.is(201).body, buffered.body);

    world.pass("24h").await;
    send("1", "c").await.is(200);
    assert_eq!(world.received().await, ["a", "b", "c"]);
}

#[tokio::test]
async fn a_refusal_leaves_the_key_free_and_keys_are_each_partners_own() {
    let world = World::new().await;
    let (device, globex) =
        (world.configure(DEVICE).await, world.add_partner("globex", json!({})).await);
    let body = device.transfer("a", json!({"pdnEstablishmentOption": "INDICATE_ERROR"}));
    post(&world.acme, &device.deliveries, "k", &body).await.fails(500, "NO_PDN_CONNECTION");
    world.order(ATTACH).await;
    post(&world.acme, &device.deliveries, "k", &body).await.is(200);

    let theirs = CONFIGURATIONS.replace("acme", "globex");
    post(&globex, &theirs, "k", &world.configuration(DEVICE, json!({}))).await.is(201);
}
