//! One record for each delivery.

use serde_json::{Value, json};

use crate::cli::scef;
use crate::world::*;

#[tokio::test]
async fn each_delivery_is_one_line_in_files_that_rotate_and_usage_sums_them() {
    let world = World::new().await;
    let (device, other) = (world.attached(DEVICE).await, world.configure("m2@acme.example").await);
    let id = device.send("abc").await.is(200).headers["scef-request-id"].clone();
    other.send("never delivered").await.is(201);
    let world = world.restart().await;
    world.pass("1h").await;
    world.order(send("up")).await;

    let usage = json!({
        "partner": "acme",
        "device": DEVICE,
        "downlink_messages": 1,
        "downlink_bytes": 3,
        "uplink_messages": 1,
        "uplink_bytes": 2,
        "exception_count": 0,
    });
    assert_eq!(world.admin.get("/admin/v1/usage/acme").await.is(200).body, json!([usage]));
    assert_eq!(
        world.admin.get(&format!("/admin/v1/usage/acme?after={DEVICE}")).await.is(200).body,
        json!([])
    );
    let table = scef(&world.stage.home.config_path, &format!("usage acme {DEVICE}")).await.ok();
    assert_eq!(
        table.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>(),
        [DEVICE, "1", "3", "1", "2", "0"]
    );

    let line = |name: &str| {
        let text =
            std::fs::read_to_string(world.stage.home.config.data_dir.join("accounting").join(name))
                .unwrap();
        serde_json::from_str::<Value>(&text).unwrap()
    };
    let (downlink, uplink) = (line("0000000000.jsonl"), line("0000000001.jsonl.open"));
    assert_eq!(downlink["id"], id.to_str().unwrap());
    assert_eq!(
        (&uplink["direction"], &uplink["imsi"]),
        (&json!("uplink"), &json!(world.device(DEVICE).subscriber.imsi))
    );
    assert!(uplink["charging_id"].is_u64() && uplink["charging_id"] == downlink["charging_id"]);
}
