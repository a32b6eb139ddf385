//! Each member of a NIDD request takes effect, or is refused, or is one that TS 29.500 has ignored.

use http::Method;
use scef_admin::client::Reply;
use serde_json::{Value, json};

use crate::world::*;

/// A device with no connection, and the link of a packet that waits for it.
async fn waiting(options: Value) -> (World, Configured, String) {
    let world = World::new().await;
    let device = world.configure(DEVICE).await;
    let link = device.send_with("old", options).await.is(201).text("/self").to_owned();
    (world, device, link)
}

async fn send_text(
    world: &World,
    method: Method,
    path: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> anyhow::Result<Reply> {
    let request = world.acme.request(method, path);
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    world.acme.send(request.body(body.to_owned().into()).unwrap()).await
}

#[tokio::test]
async fn a_change_after_which_a_packet_could_not_wait_is_refused_and_says_that_it_still_waits() {
    let (world, device, link) = waiting(json!({})).await;
    for (change, member) in [
        (json!({"maximumLatency": 0}), "/maximumLatency"),
        (json!({"pdnEstablishmentOption": "INDICATE_ERROR"}), "/pdnEstablishmentOption"),
    ] {
        world.acme.patch(&link, &change).await.blames(403, member);
        let refusal =
            world.acme.put(&link, &device.transfer("new", change)).await.blames(403, member);
        assert!(refusal.text("/detail").contains("waits on unchanged"));
    }
    world.order(ATTACH).await;
    assert_eq!(world.received().await, ["old"]);
}

#[tokio::test]
async fn a_waiting_packet_that_comes_to_ask_for_a_trigger_causes_one() {
    let (world, _, link) = waiting(json!({})).await;
    world.acme.patch(&link, &json!({"pdnEstablishmentOption": "SEND_TRIGGER"})).await.is(200);
    world.until(|device| device.triggers == 1).await;
}

#[tokio::test]
async fn null_in_a_packets_patch_removes_an_option_and_another_device_is_refused() {
    let options = json!({
        "maximumLatency": 5,
        "priority": 1,
        "reliableDataService": true,
        "rdsPort": {"portUE": 1, "portSCEF": 2},
        "pdnEstablishmentOption": "WAIT_FOR_UE",
    });
    let (world, device, link) = waiting(options.clone()).await;
    world.acme.patch(&link, &json!({"data": null})).await.blames(400, "/data");
    world.acme.patch(&link, &naming("m2@acme.example")).await.blames(400, "/externalId");

    let nulls = options.as_object().unwrap().keys().map(|name| (name.clone(), Value::Null));
    let patched = world.acme.patch(&link, &nulls.collect()).await.is(200);
    let bare = json!({"self": link, "deliveryStatus": "BUFFERING"});
    assert_eq!(patched.body, device.transfer("old", bare));
    world.pass("6s").await;
    world.order(ATTACH).await;
    assert_eq!(world.received().await, ["old"]);
}

#[tokio::test]
async fn a_patch_may_repeat_what_is_fixed_in_a_configuration_and_may_not_change_it() {
    let world = World::new().await;
    let asked = json!({
        "mtcProviderId": "meters",
        "notificationDestination": "unused",
        "websockNotifConfig": {"requestWebsocketUri": true},
        "niddDownlinkDataTransfers": [{"externalId": DEVICE, "data": "YQ=="}],
    });
    let created = world.try_configure(DEVICE, asked.clone()).await.is(201);
    let link = created.text("/self");
    for (name, value) in [
        ("notificationDestination", json!(world.stage.inbox() + "/other")),
        ("websockNotifConfig", Value::Null),
        ("requestTestNotification", json!(true)),
        ("mtcProviderId", json!("lamps")),
        ("externalId", json!("m2@acme.example")),
        ("msisdn", json!("447700900012")),
        ("niddDownlinkDataTransfers", asked["niddDownlinkDataTransfers"].clone()),
    ] {
        let patch = json!({name: value, "reliableDataService": true});
        let refusal = world.acme.patch(link, &patch).await.blames(403, &format!("/{name}"));
        assert_eq!(refusal.text("/cause"), "MODIFICATION_NOT_ALLOWED");
    }
    let shown = world.acme.get(link).await.is(200).body;
    assert_eq!(shown.get("reliableDataService"), None);
    let whole = merged(shown, json!({"pdnEstablishmentOption": "WAIT_FOR_UE"}));
    assert_eq!(world.acme.patch(link, &whole).await.is(200).body, whole);
}

#[tokio::test]
async fn an_unknown_option_is_ignored_and_an_optional_member_may_be_null() {
    let world = World::new().await;
    let unknown = json!({"pdnEstablishmentOption": "PAGE_TWICE"});
    let nulls = json!({"niddDownlinkDataTransfers": null, "rdsPorts": null, "duration": null});
    let created = world.try_configure(DEVICE, merged(nulls, unknown.clone())).await.is(201);
    assert_eq!(created.body.get("pdnEstablishmentOption"), None);
    let device = Configured::new(&world.acme, DEVICE, &created);
    let packet = device.send_with("a", unknown.clone()).await.is(201);

    for link in [device.link.as_str(), packet.text("/self")] {
        world.acme.patch(link, &json!({"pdnEstablishmentOption": "WAIT_FOR_UE"})).await.is(200);
        let patched = world.acme.patch(link, &unknown).await.is(200);
        assert_eq!(patched.text("/pdnEstablishmentOption"), "WAIT_FOR_UE");
    }
}

#[tokio::test]
async fn an_error_points_into_a_list_and_says_whether_the_member_is_optional() {
    let world = World::new().await;
    let carrying = |transfer: Value| json!({"niddDownlinkDataTransfers": [transfer]});
    let ports = json!([{"portUE": 1, "portSCEF": 1}, {"portUE": 1, "portSCEF": 16}]);
    for (more, member, cause) in [
        (json!({"rdsPorts": ports}), "/rdsPorts/1/portSCEF", "MANDATORY_IE_INCORRECT"),
        (json!({"duration": "2020-01-01T00:00:00Z"}), "/duration", "OPTIONAL_IE_INCORRECT"),
        (json!({"mtcProviderId": ""}), "/mtcProviderId", "OPTIONAL_IE_INCORRECT"),
        (carrying(naming(DEVICE)), "/niddDownlinkDataTransfers/0/data", "MANDATORY_IE_MISSING"),
        (
            carrying(json!({"data": "YQ=="})),
            "/niddDownlinkDataTransfers/0/externalId",
            "MANDATORY_IE_MISSING",
        ),
        (
            carrying(json!({"msisdn": "447700900012", "data": "YQ=="})),
            "/niddDownlinkDataTransfers/0/msisdn",
            "MANDATORY_IE_INCORRECT",
        ),
    ] {
        let refusal = world.try_configure(DEVICE, more).await.blames(400, member);
        assert_eq!(refusal.text("/cause"), cause);
    }
    let refusal = world.configure(DEVICE).await.send_with("a", json!({"maximumLatency": -1})).await;
    assert!(refusal.is(400).text("/detail").contains("a whole number from 0"));
}

#[tokio::test]
async fn a_member_or_a_key_that_comes_twice_is_refused() {
    let world = World::new().await;
    let json = [("content-type", "application/json")];
    for (path, body, member) in [
        (CONFIGURATIONS, r#"{"duration": null, "duration": null}"#, "/duration"),
        (
            "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions",
            r#"{"cpParameterSets": {"a": {"setId": "1"}, "a": {"setId": "2"}}}"#,
            "/cpParameterSets/a",
        ),
        (
            "/3gpp-pfd-management/v1/acme/transactions",
            r#"{"pfdDatas": {"a": {"pfds": {"p": {}, "p": {}}}}}"#,
            "/pfdDatas/a/pfds/p",
        ),
    ] {
        send_text(&world, Method::POST, path, &json, body).await.blames(400, member);
    }
}

#[tokio::test]
async fn a_body_in_another_coding_or_format_is_told_which_ones_are_read() {
    let world = World::new().await;
    let link = world.configure(DEVICE).await.link;
    let patch = async |media_type, coding| {
        let headers = [("content-type", media_type), ("content-encoding", coding)];
        send_text(&world, Method::PATCH, &link, &headers, "{}").await
    };
    for coding in ["gzip", "identity, BR"] {
        let refusal = patch("application/json", coding).await.blames(415, "Content-Encoding");
        assert_eq!(refusal.headers["accept-encoding"], "identity");
    }
    for coding in ["identity", "UTF-8"] {
        patch("application/json", coding).await.is(200);
    }
    let refusal =
        patch("application/json-patch+json", "identity").await.blames(415, "Content-Type");
    assert_eq!(refusal.headers["accept-patch"], "application/merge-patch+json");
}

#[tokio::test]
async fn an_unknown_query_parameter_is_ignored_by_a_read_and_stops_a_change() {
    let world = World::new().await;
    let link = format!("{}?only=old", world.configure(DEVICE).await.link);
    let refusal = world.acme.delete(&link).await.blames(400, "query only");
    assert_eq!(refusal.text("/cause"), "INVALID_QUERY_PARAM");
    assert_eq!(refusal.text("/supportedFeatures"), "BF");
    world.acme.get(&link).await.is(200);
}

#[tokio::test]
async fn ports_that_the_sla_leaves_without_effect_are_not_shown() {
    let world = World::with_sla(json!({"reliable_data_service": false})).await;
    let ports = json!({"rdsPorts": [{"portUE": 1, "portSCEF": 2}]});
    assert_eq!(world.try_configure(DEVICE, ports).await.is(201).body.get("rdsPorts"), None);
}
