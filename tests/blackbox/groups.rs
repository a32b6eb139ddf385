//! External group identifiers.

use scef_sim::Order;
use serde_json::{Value, json};

use crate::world::*;

const FLEET: &str = "fleet@acme.example";

fn member(number: usize) -> String {
    format!("m{number}@acme.example")
}

async fn fleet(world: &World, size: usize) -> Configured {
    for number in 0..size {
        world
            .order_for(&member(number), Order::Join { group: FLEET.parse().unwrap() })
            .await
            .unwrap();
    }
    world.configure(FLEET).await
}

pub fn results(notification: &Value) -> Value {
    let results = notification["gmdResults"].as_array().unwrap().iter();
    results
        .map(|result| (result["externalId"].as_str().unwrap(), result["deliveryStatus"].clone()))
        .collect()
}

#[tokio::test]
async fn a_group_downlink_takes_each_members_own_course_and_has_one_notification() {
    let world = World::new().await;
    let fleet = fleet(&world, 4).await;
    for (number, orders) in [(0, vec![ATTACH]), (1, vec![ATTACH, SLEEP]), (3, vec![Order::Revoke])]
    {
        for order in orders {
            world.order_for(&member(number), order).await.unwrap();
        }
    }
    assert_eq!(world.notification().await["externalId"], member(3));
    let link = fleet
        .send_with("all", json!({"maximumLatency": 60}))
        .await
        .is(201)
        .text("/self")
        .to_owned();
    world.acme.delete(&link).await.fails(403, "OPERATION_PROHIBITED");
    world.settle().await;
    world.order(Order::Wake).await;
    world.assert_quiet().await;

    let world = world.restart().await;
    world.acme.get(&link).await.is(200);
    world.pass("60s").await;
    let (notification, success) = (world.notification().await, "SUCCESS_NEXT_HOP_ACKNOWLEDGED");
    assert_eq!(notification["niddDownlinkDataTransfer"], link);
    assert_eq!(
        results(&notification),
        json!({member(0): success, member(1): success, member(2): "FAILURE_TIMEOUT", member(3): "FAILURE"})
    );
    assert_eq!(world.received().await, ["all"]);
    world.acme.get(&link).await.is(404);
}

#[tokio::test]
async fn members_follow_the_groups_configuration_from_start_to_end() {
    let world = World::new().await;
    let fleet = fleet(&world, 2).await;
    world.order(ATTACH).await;
    world
        .acme
        .patch(
            &fleet.link,
            &json!({"notificationDestination": format!("{}/new", world.stage.inbox())}),
        )
        .await
        .is(200);
    world.order(send("up")).await;
    let uplink = world.attempt().await;
    assert_eq!(
        (uplink.path.as_str(), uplink.body),
        (
            "/inbox/new",
            json!({"niddConfiguration": fleet.link, "externalId": DEVICE, "data": base64("up")})
        )
    );

    assert_eq!(world.acme.get(CONFIGURATIONS).await.is(200).body[0]["externalGroupId"], FLEET);
    world.acme.delete(&fleet.link).await.is(204);
    world.until(|device| device.node.is_none()).await;
    world.try_configure("fleet-of-none@acme.example", json!({})).await.fails(403, "USER_UNKNOWN");
}

#[tokio::test]
async fn a_list_in_segments_is_gathered_whole_up_to_a_bound() {
    let world =
        World::with(json!({"no_bearer": "refuse"}), |config| config.nidd.max_group_members = 250)
            .await;
    fleet(&world, 250).await.send("a").await.is(201);
    assert_eq!(results(&world.notification().await).as_object().unwrap().len(), 250);
    world.order_for(&member(250), Order::Join { group: FLEET.parse().unwrap() }).await.unwrap();
    world.try_configure(FLEET, json!({})).await.fails(403, "QUOTA_EXCEEDED");
}

#[tokio::test]
async fn no_member_outlives_its_group_whatever_the_hss_grants_it_later() {
    let (world, name) = (World::new().await, member(0));
    world.order_for(&name, Order::Authorize { length: Some("1h".into()) }).await.unwrap();
    let fleet = fleet(&world, 1).await;
    for order in [ATTACH, Order::Authorize { length: None }, send("in time")] {
        world.order_for(&name, order).await.unwrap();
    }
    world.pass("1h").await;
    world.acme.get(&fleet.link).await.is(404);
    assert!(world.order_for(&name, send("too late")).await.is_err());
}

#[tokio::test]
async fn a_groups_grant_is_renewed_for_the_members_that_the_hss_still_lists() {
    let world = World::new().await;
    world.order(Order::LimitGrants { length: "1h".into() }).await;
    let fleet = fleet(&world, 3).await;
    world.order(ATTACH).await;
    world.order_for(&member(2), Order::Forget).await.unwrap();
    for _ in 0..5 {
        world.pass("30m").await;
    }
    let dismissal = world.notification().await;
    assert_eq!(dismissal["externalId"], member(2));
    assert_eq!(dismissal["status"], "TERMINATED_UE_NOT_AUTHORIZED");
    world.assert_quiet().await;
    fleet.send("all").await.is(201);
    assert_eq!(world.received().await, ["all"]);
}
