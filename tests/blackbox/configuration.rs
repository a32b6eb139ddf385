//! TS 23.682 clause 5.13.2.

use scef_core::network::Failure;
use scef_sim::{Order, OrderError};
use serde_json::json;

use crate::world::*;

#[tokio::test]
async fn a_configuration_is_created_read_listed_patched_and_deleted() {
    let world = World::new().await;
    let created =
        world.try_configure(DEVICE, json!({"supportedFeatures": "88", "surplus": 1})).await.is(201);
    let link = created.text("/self");
    assert_eq!(created.headers["location"], link);
    assert!(link.starts_with(&format!("{}{CONFIGURATIONS}/", world.acme.root)));
    let expected = json!({"self": link, "supportedFeatures": "88", "maximumPacketSize": 10864, "status": "ACTIVE"});
    assert_eq!(created.body, world.configuration(DEVICE, expected));
    assert_eq!(world.acme.get(link).await.is(200).body, created.body);
    assert_eq!(world.acme.get(CONFIGURATIONS).await.is(200).body, json!([created.body]));

    let patch = json!({"duration": world.after("1h"), "pdnEstablishmentOption": "INDICATE_ERROR"});
    assert_eq!(
        world.acme.patch(link, &patch).await.is(200).body,
        merged(created.body.clone(), patch)
    );
    let undo = json!({"duration": null, "pdnEstablishmentOption": null});
    assert_eq!(world.acme.patch(link, &undo).await.is(200).body, created.body);

    world.acme.delete(link).await.is(204);
    world.acme.get(link).await.fails(404, "RESOURCE_NOT_FOUND");
    assert_eq!(world.acme.get(CONFIGURATIONS).await.is(200).body, json!([]));
    world.assert_quiet().await;
}

#[tokio::test]
async fn an_msisdn_is_mapped_to_the_imsi_that_the_partner_never_sees() {
    let world = World::new().await;
    let created = world.try_configure("+447700900012", json!({})).await.is(201);
    let device = Configured::new(&world.acme, created.text("/msisdn"), &created);
    world.order_for("447700900012", ATTACH).await.unwrap();
    let sent = device.send("a").await.is(200);
    world.order_for("447700900012", send("b")).await.unwrap();
    let uplink = world.notification().await;

    assert_eq!(uplink["msisdn"], "447700900012");
    let imsi = world.device("447700900012").subscriber.imsi;
    assert!(!format!("{created:?}{sent:?}{uplink}").contains(imsi.as_str()));
}

#[tokio::test]
async fn a_long_listing_holds_each_configuration_once() {
    let world = World::new().await;
    let mut links = Vec::new();
    for number in 0..130 {
        links.push(world.configure(&format!("m{number}@acme.example")).await.link);
    }
    links.sort();
    let listed = world.acme.get(CONFIGURATIONS).await.is(200).body;
    assert_eq!(
        listed
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["self"].as_str().unwrap())
            .collect::<Vec<_>>(),
        links
    );
}

#[tokio::test]
async fn what_the_sla_does_not_cover_is_refused_before_the_hss_is_asked() {
    let world = World::new().await;
    let refusal =
        world.try_configure("m1@globex.example", json!({})).await.fails(403, "NOT_AUTHORIZED");
    assert_eq!(refusal.text("/detail"), "the SLA does not cover m1@globex.example");
    assert!(world.stage.peers.network.device(&"m1@globex.example".parse().unwrap()).is_none());
}

#[tokio::test]
async fn the_hsss_refusal_leaves_nothing_behind() {
    let world = World::new().await;
    for (device, order, cause) in [
        ("a@acme.example", Order::Forget, "USER_UNKNOWN"),
        ("b@acme.example", Order::Revoke, "UE_NOT_AUTHORIZED"),
    ] {
        world.order_for(device, order).await.unwrap();
        world.try_configure(device, json!({})).await.fails(403, cause);
        assert_eq!(
            world.order_for(device, ATTACH).await,
            Err(OrderError::Scef(Failure::UserUnknown))
        );
    }
    assert_eq!(world.acme.get(CONFIGURATIONS).await.is(200).body, json!([]));
}

#[tokio::test]
async fn with_the_hss_down_the_host_is_not_ready_and_a_patch_changes_nothing() {
    let world = World::new().await;
    let device = world.configure(DEVICE).await;
    let before = world.acme.get(&device.link).await.is(200).body;
    world.acme.get("/readyz").await.is(200);
    world.stage.peers.stop(&"hss.example.org".parse().unwrap()).await;

    let patch = json!({"duration": world.after("1h"), "pdnEstablishmentOption": "INDICATE_ERROR"});
    world.acme.patch(&device.link, &patch).await.fails(503, "TARGET_NF_NOT_REACHABLE");
    assert_eq!(world.acme.get(&device.link).await.is(200).body, before);
    world.acme.get("/readyz").await.is(503);
    world.acme.get("/healthz").await.is(200);
}

#[tokio::test]
async fn policy_shortens_the_nidd_duration_and_the_partner_is_told_when_it_ends() {
    let world = World::with_sla(json!({"max_nidd_duration": "30d"})).await;
    let granted = async |device, asked| {
        world.try_configure(device, asked).await.is(201).text("/duration").to_owned()
    };
    assert_eq!(
        granted("a@acme.example", json!({"duration": world.after("99d")})).await,
        world.after("30d")
    );
    assert_eq!(granted("b@acme.example", json!({})).await, world.after("30d"));
    let created = world.try_configure(DEVICE, json!({"duration": world.after("1h")})).await.is(201);
    world.order(ATTACH).await;

    world.pass("59m 59s").await;
    world.assert_quiet().await;
    world.pass("1s").await;
    let expected = json!({"niddConfiguration": created.text("/self"), "externalId": DEVICE, "status": "TERMINATED"});
    assert_eq!(world.notification().await, expected);
    world.acme.get(created.text("/self")).await.is(404);
    assert_eq!(world.device(DEVICE).node, None, "the SCEF releases the connection");
}

#[tokio::test]
async fn a_configuration_may_never_expire() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    world.pass("300d").await;
    device.send("a").await.is(200);
}

#[tokio::test]
async fn a_downlink_in_the_request_goes_once_the_device_connects() {
    let world = World::new().await;
    let transfers =
        json!({"niddDownlinkDataTransfers": [{"externalId": DEVICE, "data": base64("hello")}]});
    let created = world.try_configure(DEVICE, transfers).await.is(201);
    assert_eq!(created.text("/niddDownlinkDataTransfers/0/deliveryStatus"), "BUFFERING");
    let link = created.text("/niddDownlinkDataTransfers/0/self");
    world.acme.get(link).await.is(200);

    world.order(ATTACH).await;
    let expected = json!({"niddDownlinkDataTransfer": link, "deliveryStatus": "SUCCESS_NEXT_HOP_ACKNOWLEDGED"});
    assert_eq!(world.notification().await, expected);
    assert_eq!(world.received().await, ["hello"]);
}

#[tokio::test]
async fn the_hss_updates_and_then_revokes_its_grant_and_the_partner_hears_of_both() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    world.order(Order::Authorize { length: Some("2h".into()) }).await;
    assert_eq!(world.notification().await["status"], "ACTIVE");
    assert_eq!(world.acme.get(&device.link).await.is(200).text("/duration"), world.after("2h"));

    world.order(SLEEP).await;
    device.send("a").await.is(201);
    world.order(Order::Revoke).await;
    assert_eq!(world.notification().await["deliveryStatus"], "FAILURE");
    assert_eq!(world.notification().await["status"], "TERMINATED_UE_NOT_AUTHORIZED");
    device.send("b").await.is(404);
    world.until(|device| device.node.is_none()).await;
}

#[tokio::test]
async fn a_configuration_outlasts_grants_that_are_shorter_until_the_hss_gives_no_more() {
    let world = World::new().await;
    world.order(Order::LimitGrants { length: "1h".into() }).await;
    let device = world.attached(DEVICE).await;
    let world = world.restart().await;
    for _ in 0..5 {
        world.pass("30m").await;
    }
    assert_eq!(world.acme.get(&device.link).await.is(200).text("/duration"), world.after("1h"));
    device.send("a").await.is(200);
    world.assert_quiet().await;

    world.order(Order::Forget).await;
    for _ in 0..2 {
        world.pass("30m").await;
    }
    assert_eq!(world.notification().await["status"], "TERMINATED_UE_NOT_AUTHORIZED");
}

#[tokio::test]
async fn a_malformed_request_is_refused_with_the_member_at_fault() {
    let world = World::new().await;
    let transfer = json!({"externalId": DEVICE, "data": "YQ"});
    for (more, member) in [
        (json!({"externalId": "no-domain"}), "/externalId"),
        (json!({"externalId": null}), "/externalId"),
        (json!({"msisdn": "447700900012"}), "/msisdn"),
        (json!({"duration": "tomorrow"}), "/duration"),
        (json!({"duration": "2020-01-01T00:00:00Z"}), "/duration"),
        (json!({"supportedFeatures": "xyz"}), "/supportedFeatures"),
        (json!({"notificationDestination": 7}), "/notificationDestination"),
        (json!({"notificationDestination": "mailto:a@acme.example"}), "/notificationDestination"),
        (json!({"niddDownlinkDataTransfers": [transfer, transfer]}), "/niddDownlinkDataTransfers"),
        (
            json!({"niddDownlinkDataTransfers": [{"externalId": DEVICE, "data": "!"}]}),
            "/niddDownlinkDataTransfers/0/data",
        ),
    ] {
        let refusal = world.try_configure(DEVICE, more).await.is(400);
        assert_eq!(refusal.text("/invalidParams/0/param"), member);
        assert_eq!(refusal.headers["content-type"], "application/problem+json");
    }
    world
        .acme
        .post(CONFIGURATIONS, &json!({"externalId": DEVICE}))
        .await
        .fails(400, "MANDATORY_IE_MISSING");
}
