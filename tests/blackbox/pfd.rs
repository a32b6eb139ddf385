//! TS 23.682 clause 5.14.1.

use std::time::Duration;

use scef_core::pfd::report::{AreaKind, Content, FailureCode, Report};
use serde_json::{Value, json};

use crate::world::*;

const TRANSACTIONS: &str = "/3gpp-pfd-management/v1/acme/transactions";

async fn world() -> World {
    World::with_sla(json!({"applications": {"video": "app-17", "chat": "app-18", "a b/c": "app-19"}, "min_allowed_delay": "60s"})).await
}

fn application(id: &str, pfds: &[&str]) -> Value {
    let pfd = |name: &&str| {
        ((*name).to_owned(), json!({"pfdId": name, "domainNames": [format!("{name}.example")]}))
    };
    json!({"externalAppId": id, "pfds": pfds.iter().map(pfd).collect::<Value>()})
}

fn transaction(ids: &[&str]) -> Value {
    json!({"pfdDatas": ids.iter().map(|id| (*id, application(id, &["p1"]))).collect::<Value>()})
}

/// The PFDF's applications, each with its PFD ids.
fn stored(world: &World) -> Value {
    world.stage.pfdf.with(|pfdf| {
        pfdf.applications
            .iter()
            .map(|(id, pfds)| (id.clone(), json!(Vec::from_iter(pfds.keys()))))
            .collect()
    })
}

#[tokio::test]
async fn pfds_are_created_updated_and_removed_at_the_pfdf_under_the_operators_ids() {
    let world = world().await;
    let created = world.acme.post(TRANSACTIONS, &transaction(&["video", "chat"])).await.is(201);
    let (link, video) = (created.text("/self"), created.text("/pfdDatas/video/self"));
    assert_eq!(stored(&world), json!({"app-17": ["p1"], "app-18": ["p1"]}));
    assert!(!created.body.to_string().contains("app-1"));
    assert_eq!(world.acme.get(link).await.is(200).body, created.body);
    let listed = world
        .acme
        .get(&format!("{TRANSACTIONS}?external-app-ids=none&external-app-ids=chat"))
        .await
        .is(200);
    assert_eq!(listed.body[0]["pfdDatas"], json!({"chat": created.body["pfdDatas"]["chat"]}));

    world
        .acme
        .put(video, &merged(application("video", &["p2", "p3"]), json!({"allowedDelay": 60})))
        .await
        .is(200);
    assert_eq!(
        world.stage.pfdf.with(|pfdf| pfdf.last[0].allowed_delay),
        Some(Duration::from_secs(60))
    );
    let patched = world
        .acme
        .patch(video, &json!({"pfds": {"p2": null, "p4": {"urls": ["^/v"]}}}))
        .await
        .is(200);
    assert_eq!(world.acme.get(video).await.is(200).body, patched.body);
    let Content::Partial { changed, removed } =
        world.stage.pfdf.with(|pfdf| pfdf.last[0].content.clone())
    else {
        panic!("not partial")
    };
    assert_eq!((changed.len(), removed), (1, vec!["p2".to_owned()]));
    assert_eq!(stored(&world)["app-17"], json!(["p3", "p4"]));

    let replaced = world.acme.put(link, &transaction(&["chat", "a b/c"])).await.is(200);
    world.acme.get(video).await.is(404);
    world.acme.delete(replaced.text("/pfdDatas/a b~1c/self")).await.is(204);
    world.acme.patch(link, &transaction(&["video"])).await.is(200);
    assert_eq!(stored(&world), json!({"app-17": ["p1"], "app-18": ["p1"]}));
    world.set_sla(json!({})).await.is(200);
    world.acme.delete(link).await.is(204);
    assert_eq!(
        (stored(&world), world.acme.get(TRANSACTIONS).await.is(200).body),
        (json!({}), json!([]))
    );
}

#[tokio::test]
async fn each_application_has_its_own_result() {
    let world = world().await;
    world.acme.post(TRANSACTIONS, &transaction(&["chat"])).await.is(201);
    let mut body = transaction(&["video", "chat", "games", "a b/c"]);
    body["pfdDatas"]["a b/c"]["allowedDelay"] = json!(59);
    let created = world.acme.post(TRANSACTIONS, &body).await.is(201);
    let expected = json!({
        "APP_ID_DUPLICATED": {"externalAppIds": ["chat"], "failureCode": "APP_ID_DUPLICATED"},
        "OTHER_REASON": {"externalAppIds": ["games"], "failureCode": "OTHER_REASON"},
        "SHORT_DELAY": {"externalAppIds": ["a b/c"], "failureCode": "SHORT_DELAY", "cachingTime": 60},
    });
    assert_eq!(created.body["pfdReports"], expected);

    world
        .stage
        .pfdf
        .with(|pfdf| (pfdf.capacity, pfdf.caching_time) = (2, Duration::from_secs(300)));
    let full = world.acme.post(TRANSACTIONS, &transaction(&["a b/c"])).await.is(500);
    assert_eq!(
        full.body,
        json!([{"externalAppIds": ["a b/c"], "failureCode": "RESOURCE_LIMITATION"}])
    );
    let (video, delay) =
        (created.text("/pfdDatas/video/self"), |seconds| json!({"allowedDelay": seconds}));
    assert_eq!(
        world.acme.patch(video, &delay(1)).await.is(403).text("/failureCode"),
        "SHORT_DELAY"
    );
    assert_eq!(world.acme.patch(video, &delay(60)).await.is(200).body["cachingTime"], 300);
    world.acme.patch(video, &json!({"pfds": {"p1": {"domainNames": null}}})).await.is(400);
}

#[tokio::test]
async fn a_partner_without_the_api_is_refused_and_two_partners_cannot_share_a_pfdf_id() {
    let world = world().await;
    let globex = world.add_partner("globex", json!({"applications": {"films": "app-17"}})).await;
    let theirs = TRANSACTIONS.replace("acme", "globex");
    let link = world
        .acme
        .post(TRANSACTIONS, &transaction(&["video"]))
        .await
        .is(201)
        .text("/self")
        .to_owned();
    assert_eq!(
        globex.post(&theirs, &transaction(&["films"])).await.is(500).text("/0/failureCode"),
        "APP_ID_DUPLICATED"
    );
    world.acme.delete(&link).await.is(204);
    globex.post(&theirs, &transaction(&["films"])).await.is(201);

    world.set_sla(json!({"apis": ["nidd"]})).await.is(200);
    world.acme.post(TRANSACTIONS, &transaction(&["chat"])).await.fails(403, "NOT_AUTHORIZED");
    world.admin.delete("/admin/v1/partners/globex").await.is(204);
    world.settle().await;
    assert_eq!(stored(&world), json!({}));
}

#[tokio::test]
async fn after_lost_answers_the_pfdf_is_brought_back_to_what_the_partner_was_told() {
    let world = world().await;
    let created = world.acme.post(TRANSACTIONS, &transaction(&["video"])).await.is(201);
    world.stage.pfdf.with(|pfdf| pfdf.loses_answers = true);
    world
        .acme
        .patch(created.text("/pfdDatas/video/self"), &application("video", &["p2"]))
        .await
        .is(500);
    world.acme.delete(created.text("/self")).await.is(503);
    assert_eq!(
        world
            .acme
            .post(TRANSACTIONS, &transaction(&["chat", "a b/c"]))
            .await
            .is(500)
            .text("/0/failureCode"),
        "MALFUNCTION"
    );
    assert_eq!(stored(&world), json!({"app-18": ["p1"], "app-19": ["p1"]}));
    assert_eq!(world.acme.get(TRANSACTIONS).await.is(200).body, json!([created.body]));

    let world = world.restart().await;
    world.stage.pfdf.with(|pfdf| pfdf.loses_answers = false);
    world.acme.post(TRANSACTIONS, &transaction(&["chat"])).await.is(201);
    world.pass("30s").await;
    assert_eq!(stored(&world), json!({"app-17": ["p1"], "app-18": ["p1"]}));
}

#[tokio::test]
async fn the_pfdfs_later_report_reaches_the_partner_under_its_own_ids() {
    let world = world().await;
    let callback =
        json!({"notificationDestination": world.stage.inbox(), "requestTestNotification": true});
    let created =
        world.acme.post(TRANSACTIONS, &merged(transaction(&["video"]), callback)).await.is(201);
    assert_eq!(world.notification().await, json!({"subscription": created.text("/self")}));

    let mut report = Report::new("app-17", FailureCode::ResourceLimitation);
    report.applications.push("somebody-elses".into());
    report.area.insert(AreaKind::TrackingArea, vec!["00101a".into()]);
    assert_eq!(world.stage.pfdf.report(report).await.unwrap(), 204);
    let area = json!({"locationArea": {"trackingAreaIds": ["00101a"]}});
    assert_eq!(
        world.notification().await,
        json!([{"externalAppIds": ["video"], "failureCode": "PARTIAL_FAILURE", "locationArea": area}])
    );
    world.acme.post("/nuapplication/notification/guess", &json!({})).await.is(401);
}

#[tokio::test]
async fn a_pfd_that_could_match_nothing_is_refused_before_the_pfdf() {
    let world = world().await;
    let flow = "permit out 6 from 192.0.2.0/24 443 to any";
    let with = |pfd| json!({"pfdDatas": {"a/b": {"externalAppId": "video", "pfds": {"p.1": pfd}}}});
    for (pfd, member) in [
        (json!({"flowDescriptions": [flow, "not a filter"]}), "/flowDescriptions/1"),
        (json!({"domainNames": [""]}), "/domainNames/0"),
        (json!({"urls": [" "]}), "/urls/0"),
        (json!({"urls": ["^/v"], "dnProtocol": "TLS_SNI"}), "/dnProtocol"),
        (json!({"urls": ["^/v"], "pfdId": ""}), "/pfdId"),
        (json!({"urls": []}), ""),
    ] {
        let member = format!("/pfdDatas/a~1b/pfds/p.1{member}");
        world.acme.post(TRANSACTIONS, &with(pfd)).await.blames(400, &member);
    }
    assert_eq!(world.stage.pfdf.with(|pfdf| pfdf.last.len()), 0);

    let pfd = json!({"flowDescriptions": [flow], "urls": null, "dnProtocol": "QUIC_SNI"});
    let created = world.acme.post(TRANSACTIONS, &with(pfd)).await.is(201);
    assert_eq!(
        created.body["pfdDatas"]["video"]["pfds"]["p.1"],
        json!({"pfdId": "p.1", "flowDescriptions": [flow]})
    );
}

#[tokio::test]
async fn a_patch_that_would_not_do_what_it_says_is_refused() {
    let world = world().await;
    let websocket = json!({"websockNotifConfig": {"requestWebsocketUri": true}});
    let created =
        world.acme.post(TRANSACTIONS, &merged(transaction(&["video"]), websocket)).await.is(201);
    let link = created.text("/self");
    let patching = |pfds| json!({"pfdDatas": {"video": {"pfds": pfds}}});
    let protocol_alone = json!({"urls": ["^/v"], "domainNames": null, "dnProtocol": "TLS_SNI"});
    for (patch, status, member) in [
        (patching(json!({"p1": {"pfdId": "p1"}})), 400, "/pfdDatas/video/pfds/p1"),
        (patching(json!({"p1": protocol_alone})), 400, "/pfdDatas/video/pfds/p1/dnProtocol"),
        (patching(json!({"p1": null})), 400, "/pfdDatas/video/pfds"),
        (patching(Value::Null), 400, "/pfdDatas/video/pfds"),
        (json!({"notificationDestination": world.stage.inbox()}), 403, "/notificationDestination"),
        (json!({"websockNotifConfig": null}), 403, "/websockNotifConfig"),
        (json!({"requestTestNotification": true}), 403, "/requestTestNotification"),
    ] {
        world.acme.patch(link, &patch).await.blames(status, member);
    }
    assert_eq!(world.acme.patch(link, &created.body).await.is(200).body, created.body);
}

#[tokio::test]
async fn a_destination_outlasts_a_put_without_it_and_is_removed_by_null() {
    let world = world().await;
    let bare = transaction(&["video"]);
    let untestable = merged(bare.clone(), json!({"requestTestNotification": true}));
    world.acme.post(TRANSACTIONS, &untestable).await.blames(400, "/notificationDestination");

    let created = world.acme.post(TRANSACTIONS, &bare).await.is(201);
    let link = created.text("/self");
    let report = async || {
        let report = Report::new("app-17", FailureCode::Malfunction);
        assert_eq!(world.stage.pfdf.report(report).await.unwrap(), 204);
    };
    let destination = json!({"notificationDestination": world.stage.inbox(), "pfdDatas": null});
    world.acme.patch(link, &destination).await.is(200);
    world.acme.put(link, &bare).await.is(200);
    report().await;
    assert_eq!(world.notification().await[0]["failureCode"], "PARTIAL_FAILURE");
    world.assert_quiet().await;

    let removal = json!({"notificationDestination": null});
    assert_eq!(world.acme.patch(link, &removal).await.is(200).body, created.body);
    report().await;
    world.assert_quiet().await;
}
