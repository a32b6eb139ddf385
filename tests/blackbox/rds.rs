//! The Reliable Data Service. The simulated device shares our frame codec, so these show the
//! procedures, and not the bit positions.

use scef_sim::{Order, Uplink};
use serde_json::{Value, json};

use crate::world::*;

const ATTACH_WITH_RDS: Order = Order::ATTACH_WITH_RDS;

async fn reliable(more: Value, attach: Order) -> (World, Configured) {
    let world = World::new().await;
    let created = world
        .try_configure(DEVICE, merged(json!({"reliableDataService": true}), more))
        .await
        .is(201);
    world.order(attach).await;
    let device = Configured::new(&world.acme, DEVICE, &created);
    (world, device)
}

fn uplink(data: &str, reliable: bool, ports: Option<&str>) -> Order {
    Order::Send(Uplink {
        data: data.into(),
        reliable,
        ports: ports.map(Into::into),
        ..Uplink::default()
    })
}

fn port(ue: u8, scef: u8) -> Value {
    json!({"portUE": ue, "portSCEF": scef})
}

#[tokio::test]
async fn downlinks_are_acknowledged_or_not_as_the_partner_asks() {
    let (world, device) = reliable(json!({}), ATTACH_WITH_RDS).await;
    for _ in 0..9 {
        assert_eq!(device.send("a").await.is(200).text("/deliveryStatus"), "SUCCESS_ACKNOWLEDGED");
    }
    let unreliable = device.send_with("b", json!({"reliableDataService": false})).await.is(200);
    assert_eq!(unreliable.text("/deliveryStatus"), "SUCCESS_NEXT_HOP_ACKNOWLEDGED");
    assert_eq!(world.received().await.concat(), "aaaaaaaaab");
}

#[tokio::test]
async fn a_lost_downlink_is_sent_again_and_given_up_after_four_tries() {
    let (world, device) = reliable(json!({}), ATTACH_WITH_RDS).await;
    device.send("a").await.is(200);
    for (data, count, status) in
        [("b", 1, "SUCCESS_ACKNOWLEDGED"), ("c", 4, "SUCCESS_UNACKNOWLEDGED")]
    {
        world.order(Order::Lose { count }).await;
        let lost = async {
            world.until(|device| device.to_lose < count).await;
            world.pass("10s").await;
        };
        assert_eq!(
            tokio::join!(device.send(data), lost).0.is(201).text("/deliveryStatus"),
            "SENDING"
        );
        for _ in 0..count {
            world.pass("250s").await;
        }
        assert_eq!(world.notification().await["deliveryStatus"], status);
    }
    device.send("d").await.is(200);
    assert_eq!(world.received().await, ["a", "b", "d"]);
}

#[tokio::test]
async fn an_uplink_is_acknowledged_down_the_mt_path_and_its_duplicate_is_dropped() {
    let (world, _) = reliable(json!({}), ATTACH_WITH_RDS).await;
    for (data, reliable) in [("a", true), ("b", false)] {
        world.order(uplink(data, reliable, None)).await;
        world.order(Order::Repeat).await;
        let notification = world.notification().await;
        assert_eq!(
            (&notification["data"], &notification["reliableDataService"]),
            (&json!(base64(data)), &json!(reliable))
        );
    }
    world.assert_quiet().await;
    assert_eq!(world.device(DEVICE).rds.unwrap().acknowledgements, 2);
    assert_eq!(world.admin.get("/admin/v1/usage").await.is(200).body[0]["downlink_messages"], 0);
}

#[tokio::test]
async fn the_partner_is_told_when_the_device_has_no_rds() {
    let (world, device) = reliable(json!({}), ATTACH).await;
    assert_eq!(world.notification().await["rdsCapIndication"], false);
    device.send("a").await.fails(500, "RDS_DISABLED");
    device.send_with("a", json!({"reliableDataService": false})).await.is(200);
    world.order(ATTACH_WITH_RDS).await;
    assert_eq!(world.notification().await["rdsCapIndication"], true);

    world.set_sla(json!({"reliable_data_service": false})).await.is(200);
    let refused =
        world.try_configure("m2@acme.example", json!({"reliableDataService": true})).await.is(201);
    assert_eq!(refused.body["reliableDataService"], false);
}

#[tokio::test]
async fn ports_are_verified_and_lead_an_uplink_to_its_own_partner() {
    let (world, device) =
        reliable(json!({"supportedFeatures": "10", "rdsPorts": [port(1, 2)]}), ATTACH_WITH_RDS)
            .await;
    device.send_with("a", json!({"rdsPort": port(1, 2)})).await.is(200);
    device.send_with("a", json!({"rdsPort": port(1, 3)})).await.fails(403, "RDS_PORT_UNKNOWN");
    world.order(uplink("a", false, Some("4-5"))).await;
    let unknown = world.notification().await;
    assert_eq!(
        (&unknown["status"], &unknown["rdsPort"]),
        (&json!("RDS_PORT_UNKNOWN"), &port(4, 5))
    );

    let globex = world.add_partner("globex", json!({})).await;
    globex
        .post("/3gpp-nidd/v1/globex/configurations", &world.configuration(DEVICE, json!({})))
        .await
        .is(201);
    world.order(uplink("b", true, Some("1-2"))).await;
    let ours = world.notification().await;
    assert_eq!((&ours["niddConfiguration"], &ours["rdsPort"]), (&json!(device.link), &port(1, 2)));
    world.assert_quiet().await;
}

#[tokio::test]
async fn ports_are_reserved_and_released_by_the_partner_and_by_the_device() {
    let (world, device) = reliable(json!({"supportedFeatures": "20"}), ATTACH_WITH_RDS).await;
    let at = |id: &str| format!("{}/rds-ports/{id}", device.link);
    world.acme.put(&at("ue1-ef1"), &json!({"appId": "told", "skipUeInquiry": true})).await.is(201);
    world.acme.put(&at("ue1-ef1"), &json!({"appId": "again"})).await.fails(403, "PORT_NOT_FREE");
    world.acme.put(&at("ue2-ef2"), &json!({"appId": "asked"})).await.is(202);
    assert_eq!(world.notification().await["managedPorts"][1]["appId"], "asked");
    world.order(Order::Reserve { ports: "3-3".into(), application: "own".into() }).await;
    assert_eq!(
        world.notification().await["managedPorts"][2],
        world.acme.get(&at("ue3-ef3")).await.is(200).body
    );

    world.acme.delete(&at("ue3-ef3")).await.fails(403, "OPERATION_PROHIBITED");
    world.acme.delete(&at("ue1-ef1")).await.is(204);
    world.acme.delete(&at("ue2-ef2")).await.is(202);
    world.notification().await;
    world.acme.delete(&at("ue2-ef2")).await.fails(404, "PORT_NOT_ASSOC_WITH_APP");
    assert_eq!(
        world
            .acme
            .get(&format!("{}/rds-ports", device.link))
            .await
            .is(200)
            .body
            .as_array()
            .unwrap()
            .len(),
        1
    );
    assert_eq!(world.device(DEVICE).rds.unwrap().reserved.len(), 1);

    world.order(SLEEP).await;
    world
        .acme
        .put(&at("ue4-ef4"), &json!({"appId": "late"}))
        .await
        .fails(500, "TEMPORARILY_NOT_REACHABLE");
}
