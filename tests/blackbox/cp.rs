//! TS 23.682 clause 5.10.2.

use scef_core::cp::{CpSet, Schedule};
use scef_sim::Order;
use serde_json::{Value, json};

use crate::world::*;

const SUBSCRIPTIONS: &str = "/3gpp-cp-parameter-provisioning/v1/acme/subscriptions";

/// A set that can be told from others by its period.
fn set(period: u32, more: Value) -> Value {
    merged(json!({"setId": format!("s{period}"), "periodicTime": period}), more)
}

fn info(device: &str, sets: &[Value]) -> Value {
    merged(
        naming(device),
        json!({"cpParameterSets": sets.iter().map(|set| (set["setId"].as_str().unwrap(), set.clone())).collect::<Value>()}),
    )
}

/// The periods of the sets at the HSS, in the order in which they follow each other.
fn at_hss(world: &World, device: &str) -> Vec<u32> {
    let mut sets: Vec<_> = world
        .device(device)
        .patterns
        .into_values()
        .filter(|set| set.end() > world.stage.clock.now())
        .collect();
    sets.sort_by_key(|set| (set.end(), set.period_seconds));
    sets.iter().filter_map(|set| set.period_seconds).collect()
}

fn until(world: &World, length: &str) -> Value {
    json!({"validityTime": world.after(length)})
}

#[tokio::test]
async fn filtered_sets_reach_the_hss_and_an_mme_but_no_sgsn() {
    let world =
        World::with_sla(json!({"cp_parameters": ["periodicTime", "scheduledCommunicationTime"]}))
            .await;
    world.attached(DEVICE).await;
    let schedule = json!({"daysOfWeek": [1, 5], "timeOfDayStart": "01:00:00+02:00", "timeOfDayEnd": "03:30:00.5+02:00"});
    let offered =
        set(60, json!({"scheduledCommunicationTime": schedule, "stationaryIndication": "MOBILE"}));
    let only_filtered = json!({"setId": "bare", "batteryInds": ["NO_BATTERY"]});
    let created =
        world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &[offered, only_filtered])).await.is(201);

    let in_utc =
        json!({"daysOfWeek": [4, 7], "timeOfDayStart": "23:00:00", "timeOfDayEnd": "01:30:00"});
    let link = created.text("/cpParameterSets/s60/self");
    assert_eq!(
        world.acme.get(link).await.is(200).body,
        set(60, json!({"self": link, "scheduledCommunicationTime": in_utc}))
    );
    assert_eq!(created.body["cpReports"]["OTHER_REASON"]["setIds"], json!(["bare"]));
    let schedule = Some(Schedule { days: 0b100_1000, start: 82_800, end: 5400 });
    assert_eq!(
        world.device(DEVICE).node_patterns,
        [CpSet { periodic: Some(true), period_seconds: Some(60), schedule, ..CpSet::default() }]
    );

    world.order(Order::Move { node: "sgsn.example.org".parse().unwrap() }).await;
    assert_eq!(world.device(DEVICE).node_patterns, []);
    world.order(Order::Move { node: "mme.example.org".parse().unwrap() }).await;
    assert_eq!(world.device(DEVICE).node_patterns.len(), 1);
    world.acme.delete(created.text("/self")).await.is(204);
    assert_eq!((world.device(DEVICE).node_patterns, at_hss(&world, DEVICE)), (vec![], vec![]));
}

#[tokio::test]
async fn sets_in_one_request_follow_each_other_unless_their_schedules_are_disjoint() {
    let world = World::new().await;
    let on = |day: u8| {
        merged(until(&world, "3h"), json!({"scheduledCommunicationTime": {"daysOfWeek": [day]}}))
    };
    let sets = [
        set(1, until(&world, "2h")),
        set(2, until(&world, "1h")),
        set(3, until(&world, "2h")),
        set(4, on(1)),
        set(5, on(2)),
    ];
    let created = world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &sets)).await.is(201);
    assert_eq!(
        created.body["cpReports"],
        json!({"OTHER_REASON": {"setIds": ["s3"], "failureCode": "OTHER_REASON"}})
    );
    assert_eq!(at_hss(&world, DEVICE), [2, 1, 4, 5]);

    world.pass("1h").await;
    world.acme.get(created.text("/cpParameterSets/s2/self")).await.is(404);
    world.pass("2h").await;
    assert_eq!(world.acme.get(SUBSCRIPTIONS).await.is(200).body, json!([]));
    world.acme.post(SUBSCRIPTIONS, &info("m2@acme.example", &[set(1, json!({}))])).await.is(201);
}

#[tokio::test]
async fn a_later_request_overrides_whoever_made_it_and_whichever_name_it_uses() {
    let (world, name, number) = (World::new().await, "447700900012@acme.example", "447700900012");
    let globex = world.add_partner("globex", json!({})).await;
    let first = world
        .acme
        .post(
            SUBSCRIPTIONS,
            &info(name, &[set(1, until(&world, "1h")), set(3, until(&world, "3h"))]),
        )
        .await
        .is(201);
    let theirs = SUBSCRIPTIONS.replace("acme", "globex");
    let second = globex.post(&theirs, &info(number, &[set(2, until(&world, "2h"))])).await.is(201);
    assert_eq!(at_hss(&world, number), [2, 3]);
    world.acme.get(first.text("/cpParameterSets/s1/self")).await.is(404);

    globex.delete(second.text("/self")).await.is(204);
    assert_eq!(at_hss(&world, number), [3], "the covered set is gone for good");
    globex.post(&theirs, &info(number, &[set(2, until(&world, "2h"))])).await.is(201);
    globex.delete(&format!("{theirs}?msisdn={number}")).await.is(204);
    assert!(at_hss(&world, number).is_empty());
    world.acme.get(first.text("/self")).await.is(404);
}

#[tokio::test]
async fn subscriptions_and_sets_are_replaced_with_a_result_for_each_set() {
    let world = World::new().await;
    let created = world
        .acme
        .post(
            SUBSCRIPTIONS,
            &info(DEVICE, &[set(1, until(&world, "1h")), set(2, until(&world, "2h"))]),
        )
        .await
        .is(201);
    let duplicate = world
        .acme
        .post(SUBSCRIPTIONS, &info("m2@acme.example", &[set(1, json!({}))]))
        .await
        .is(500);
    assert_eq!(duplicate.body, json!([{"setIds": ["s1"], "failureCode": "SET_ID_DUPLICATED"}]));

    world.order(Order::LimitPatterns { most: 2 }).await;
    let sets = [set(2, until(&world, "5h")), set(3, until(&world, "9m"))];
    let replaced = world.acme.put(created.text("/self"), &info(DEVICE, &sets)).await.is(200);
    assert_eq!(replaced.body["cpReports"]["MALFUNCTION"]["setIds"], json!(["s3"]));
    assert_eq!(at_hss(&world, DEVICE), [2]);

    let link = replaced.text("/cpParameterSets/s2/self");
    world.acme.put(link, &set(2, json!({"periodicTime": 7}))).await.is(200);
    assert_eq!(at_hss(&world, DEVICE), [7]);
    world
        .acme
        .put(link, &set(2, json!({"batteryInds": ["NO_BATTERY", "BATTERY_REPLACE"]})))
        .await
        .is(400);
    world.acme.delete(link).await.is(204);
    world.acme.get(created.text("/self")).await.is(404);
}

#[tokio::test]
async fn the_policy_or_the_hss_may_refuse_the_device() {
    let world = World::new().await;
    world
        .acme
        .post(SUBSCRIPTIONS, &info("m1@globex.example", &[set(1, json!({}))]))
        .await
        .fails(403, "NOT_AUTHORIZED");
    world.order(Order::Forget).await;
    world
        .acme
        .post(SUBSCRIPTIONS, &info(DEVICE, &[set(1, json!({}))]))
        .await
        .fails(403, "USER_UNKNOWN");
}

#[tokio::test]
async fn the_scef_and_the_hss_come_to_agree_whichever_of_them_changes_alone() {
    let world = World::new().await;
    let created = world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &[set(1, json!({}))])).await.is(201);
    world.stage.peers.network.lose_answers(1);
    world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &[set(2, json!({}))])).await.is(500);
    assert_eq!(at_hss(&world, DEVICE), [2]);
    world.pass("1s").await;
    assert_eq!(at_hss(&world, DEVICE), [1]);
    assert_eq!(world.acme.get(SUBSCRIPTIONS).await.is(200).body, json!([created.body]));

    world.order(Order::CancelPatterns).await;
    world.acme.get(created.text("/self")).await.is(404);
}

#[tokio::test]
async fn a_set_that_is_replaced_keeps_its_place_behind_the_sets_that_end_before_it() {
    let world = World::new().await;
    let sets = [set(1, until(&world, "1h")), set(2, until(&world, "2h"))];
    let created = world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &sets)).await.is(201);
    world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &[set(3, until(&world, "30m"))])).await.is(201);
    let link = |id| created.text(&format!("/cpParameterSets/{id}/self"));

    world.acme.put(link("s2"), &created.body["cpParameterSets"]["s2"]).await.is(200);
    world.acme.put(created.text("/self"), &created.body).await.is(200);
    assert_eq!(at_hss(&world, DEVICE), [3, 1, 2]);
    world.acme.put(link("s1"), &set(1, until(&world, "3h"))).await.is(200);
    assert_eq!(at_hss(&world, DEVICE), [3, 2, 1]);

    let tie = world.acme.put(link("s1"), &set(1, until(&world, "2h"))).await.is(500);
    assert_eq!(tie.body, json!({"setIds": ["s1"], "failureCode": "OTHER_REASON"}));
    // Another subscription's set is overridden by one that newly covers it.
    world.acme.put(link("s1"), &set(1, until(&world, "10m"))).await.is(200);
    assert_eq!(at_hss(&world, DEVICE), [1, 3, 2]);
    world.acme.put(link("s1"), &set(1, until(&world, "1h"))).await.is(200);
    assert_eq!(at_hss(&world, DEVICE), [1, 2]);
}

#[tokio::test]
async fn unknown_values_are_ignored_and_what_is_shown_can_be_put_back() {
    let world = World::new().await;
    let offered = json!({
        "periodicCommunicationIndicator": "AT_DAWN",
        "stationaryIndication": "ORBITING",
        "trafficProfile": "BURSTS",
        "batteryInds": ["SOLAR", "NO_BATTERY"],
        "scheduledCommunicationTime": {"daysOfWeek": [2], "timeOfDayStart": "00:00:00+02:00"},
    });
    let created = world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &[set(1, offered)])).await.is(201);
    let link = created.text("/cpParameterSets/s1/self");
    let day = json!({"daysOfWeek": [1], "timeOfDayStart": "22:00:00", "timeOfDayEnd": "22:00:00"});
    let kept =
        json!({"self": link, "batteryInds": ["NO_BATTERY"], "scheduledCommunicationTime": day});
    assert_eq!(
        world.acme.put(link, &created.body["cpParameterSets"]["s1"]).await.is(200).body,
        set(1, kept)
    );
}

#[tokio::test]
async fn an_error_points_at_the_member_of_the_set_whatever_its_key() {
    let world = World::new().await;
    let created = world.acme.post(SUBSCRIPTIONS, &info(DEVICE, &[set(1, json!({}))])).await.is(201);
    let at = |time: &str| json!({"scheduledCommunicationTime": {"timeOfDayEnd": time}});
    for (more, member) in [
        (at("noon"), "/scheduledCommunicationTime/timeOfDayEnd"),
        (at("12:00:00.noon"), "/scheduledCommunicationTime/timeOfDayEnd"),
        (json!({"periodicCommunicationIndicator": "ON_DEMAND"}), "/periodicTime"),
        (json!({"periodicTime": "daily"}), "/periodicTime"),
    ] {
        let wrong = set(1, more);
        world.acme.put(created.text("/cpParameterSets/s1/self"), &wrong).await.blames(400, member);
        let body = json!({"externalId": DEVICE, "cpParameterSets": {"a.b/c~[0]": wrong}});
        let member = format!("/cpParameterSets/a.b~1c~0[0]{member}");
        world.acme.post(SUBSCRIPTIONS, &body).await.blames(400, &member);
    }
    for (query, param, cause) in [
        ("", "query externalId", "MANDATORY_QUERY_PARAM_MISSING"),
        ("?msisdn=none", "query msisdn", "MANDATORY_QUERY_PARAM_INCORRECT"),
        ("?externalId=m1@acme.example&setId=s1", "query setId", "INVALID_QUERY_PARAM"),
    ] {
        let refusal =
            world.acme.delete(&format!("{SUBSCRIPTIONS}{query}")).await.blames(400, param);
        assert_eq!(refusal.text("/cause"), cause);
    }
    assert_eq!(at_hss(&world, DEVICE), [1]);
}

#[tokio::test]
async fn the_repeat_of_a_partial_success_still_reports_the_set_that_was_refused() {
    let world = World::new().await;
    let body = info(DEVICE, &[set(1, json!({})), json!({"setId": "bare"})]);
    for _ in 0..2 {
        let request = world.acme.request(http::Method::POST, SUBSCRIPTIONS);
        let request =
            request.header("content-type", "application/json").header("idempotency-key", "k");
        let created = world.acme.send(request.body(body.to_string().into()).unwrap()).await.is(201);
        assert_eq!(created.body["cpReports"]["OTHER_REASON"]["setIds"], json!(["bare"]));
    }
}
