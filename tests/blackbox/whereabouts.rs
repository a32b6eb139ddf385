//! Simulated devices that roam and change their radio type, and what the host learns of it.

use scef_sim::{Order, OrderError};
use scef_tools::loopback::{LoopbackOptions, VISITED_MME};
use serde_json::{Value, json};

use crate::sla_tariffs::quota;
use crate::world::*;

/// Nothing may be sent to a device that is abroad.
fn barred_abroad() -> Value {
    json!({"limits": [quota(0, json!({"window": "24h", "roaming": true}))]})
}

/// Sends a downlink, and returns the network, the radio type and the roaming that policies saw.
async fn facts(world: &World, device: &Configured) -> [String; 3] {
    let reply = device.send("a").await.unwrap().success().unwrap();
    let id = reply.headers["scef-request-id"].to_str().unwrap();
    let logged = world.admin.get(&format!("/admin/v1/decisions/{id}")).await.is(200).body;
    let mut decisions = logged["decisions"].as_array().unwrap().iter();
    let metering = decisions.find(|one| one["question"].get("meters").is_some()).unwrap();
    let fact = |name| metering["attributes"][name].as_str().unwrap_or_default().to_owned();
    ["visited-plmn", "rat", "roaming"].map(fact)
}

#[tokio::test]
async fn the_host_learns_of_each_move_and_a_device_stays_where_it_is_sent() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    assert_eq!(facts(&world, &device).await, ["00101", "nb-iot", "false"]);
    world.order(Order::roam("310410")).await;
    assert_eq!(facts(&world, &device).await, ["310410", "nb-iot", "true"]);

    world.order(Order::Detach).await;
    world.order(Order::Radio { rat: "LTE-M".into() }).await;
    world.order(ATTACH).await;
    assert_eq!(facts(&world, &device).await, ["310410", "lte-m", "true"]);

    let attach = json!({"action": "attach", "plmn": "home", "rat": "eutran"});
    world.order(serde_json::from_value(attach).unwrap()).await;
    assert_eq!(facts(&world, &device).await, ["00101", "eutran", "false"]);
}

#[tokio::test]
async fn a_move_in_sleep_is_reported_when_the_device_wakes_however_it_does() {
    let timed = Order::Sleep { length: Some("10m".into()), hold: false };
    for (sleep, waking) in [
        (SLEEP, Some(Order::Wake)),
        (SLEEP, Some(send("up"))),
        (Order::Vanish, Some(Order::Wake)),
        (timed, None),
    ] {
        let world = World::new().await;
        let device = world.attached(DEVICE).await;
        world.order(sleep).await;
        world.order(Order::roam("26201")).await;
        assert!(world.device(DEVICE).whereabouts.is_unreported);

        match waking {
            Some(order) => world.order(order).await,
            None => {
                world.pass("10m").await;
                world.until(|device| !device.whereabouts.is_unreported).await;
                // The report may still be on its way, and a second one follows it.
                world.order(Order::roam("26202")).await;
                world.order(Order::roam("26201")).await;
            }
        }
        assert_eq!(facts(&world, &device).await, ["26201", "nb-iot", "true"]);
    }
}

#[tokio::test]
async fn a_packet_that_waited_does_not_follow_its_device_into_a_barred_network() {
    for (leave, come_back) in [(SLEEP, Order::Wake), (Order::Detach, ATTACH)] {
        let world = World::with_sla(barred_abroad()).await;
        let device = world.attached(DEVICE).await;
        world.order(leave).await;
        device.send("a").await.is(201);
        world.order(Order::roam("00102")).await;
        world.order(come_back).await;

        let status = world.notification().await["deliveryStatus"].clone();
        assert!(status.as_str().unwrap().starts_with("FAILURE"), "{status}");
        assert_eq!(world.received().await, [""; 0]);
    }
}

#[tokio::test]
async fn a_packet_that_the_old_node_held_still_reaches_a_device_that_has_moved() {
    let world = World::new().await;
    let device = world.attached(DEVICE).await;
    world.order(Order::Sleep { length: None, hold: true }).await;
    let moving = async {
        world.until(|device| device.downlink_requests > 0).await;
        world.order(Order::roam("26201")).await;
    };
    let (sent, ()) = tokio::join!(device.send("a"), moving);
    sent.is(201);

    world.order(Order::Wake).await;
    assert_eq!(world.notification().await["deliveryStatus"], "SUCCESS_NEXT_HOP_ACKNOWLEDGED");
    assert_eq!(world.received().await, ["a"]);
}

#[tokio::test]
async fn where_there_is_a_visited_network_a_roamer_goes_through_its_node() {
    let layout = LoopbackOptions { roaming: true, ..LoopbackOptions::default() };
    let world = World::laid_out(layout, json!({}), |_| {}).await;
    let device = world.attached(DEVICE).await;
    world.order(Order::roam("26201")).await;
    assert_eq!(world.device(DEVICE).node.unwrap().as_str(), VISITED_MME);
    assert_eq!(facts(&world, &device).await, ["26201", "nb-iot", "true"]);

    world.order(Order::Move { node: "mme.example.org".parse().unwrap() }).await;
    assert_eq!(facts(&world, &device).await, ["00101", "nb-iot", "false"]);
}

#[tokio::test]
async fn an_unknown_network_or_radio_type_is_refused() {
    let world = World::new().await;
    for (order, member) in
        [(Order::roam("2620"), "plmn"), (Order::Radio { rat: "5g".into() }, "rat")]
    {
        let error = world.order_for(DEVICE, order).await.unwrap_err();
        assert!(matches!(error, OrderError::Invalid(blamed, _) if blamed == member), "{error}");
    }
}

#[tokio::test]
async fn a_sandboxs_device_roams_in_its_sleep() {
    let world = World::with_sla(barred_abroad()).await;
    let body = json!({"externalId": DEVICE, "notificationDestination": "https://inbox.invalid/"});
    let created = world.acme.post(&format!("/sandbox{CONFIGURATIONS}"), &body).await.is(201);
    let device = Configured::new(&world.acme, DEVICE, &created);
    let order = async |order: Value| {
        let side = world.acme.post(&format!("/sandbox/v1/devices/{DEVICE}"), &order).await.is(200);
        json!(["state", "plmn", "roaming"].map(|member| side.body[member].clone()))
    };

    order(json!({"action": "sleep", "for": "1h"})).await;
    let roam = json!({"action": "roam", "plmn": "26201"});
    assert_eq!(order(roam).await, json!(["asleep", "26201", true]));
    world.acme.post("/sandbox/v1/clock", &json!({"advance": "1h"})).await.is(200);
    device.send("a").await.fails(403, "QUOTA_EXCEEDED");

    order(json!({"action": "roam", "plmn": "home"})).await;
    device.send("a").await.is(200);
    assert_eq!(order(json!({"action": "roam"})).await, json!(["awake", "00102", true]));
    assert_eq!(order(json!({"action": "attach"})).await, json!(["awake", "00101", false]));
}
