//! The stated limits, and what is refused at them.

use std::time::Duration;

use scef_sim::Behaviour;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::world::*;

#[tokio::test]
async fn a_connection_past_the_limit_is_told_so_and_those_within_it_go_on() {
    let world = World::with(json!({}), |config| config.t8.max_connections = 1).await;
    let mut late = TcpStream::connect(world.stage.home.host.t8.address).await.unwrap();
    late.write_all(b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n").await.unwrap();
    let mut answer = String::new();
    eventually(late.read_to_string(&mut answer)).await.unwrap();
    assert!(
        answer.starts_with("HTTP/1.1 503") && answer.contains("limit of 1 connections"),
        "{answer}"
    );
}

#[tokio::test]
async fn a_partner_has_only_so_many_resources_and_gets_their_places_back() {
    let world = World::with(json!({}), |config| config.nidd.max_resources = 2).await;
    let first = world.configure(DEVICE).await;
    world.try_configure("m2@acme.example", json!({"duration": world.after("1h")})).await.is(201);
    let refusal =
        world.try_configure("m3@acme.example", json!({})).await.fails(403, "QUOTA_EXCEEDED");
    assert_eq!(
        refusal.text("/detail"),
        "the limit of 2 resources for one partner has been reached"
    );
    let globex = world.add_partner("globex", json!({})).await;
    globex
        .post(&CONFIGURATIONS.replace("acme", "globex"), &world.configuration(DEVICE, json!({})))
        .await
        .is(201);

    world.acme.delete(&first.link).await.is(204);
    world.pass("1h").await;
    world.configure("m3@acme.example").await;
    world.configure("m4@acme.example").await;
    world.try_configure("m5@acme.example", json!({})).await.is(403);
}

#[tokio::test]
async fn a_redirect_is_held_to_the_rules_of_a_destination() {
    let world = World::new().await;
    // Also loopback, and not in `notifications.allow`.
    let forbidden = std::net::TcpListener::bind("127.0.0.2:0").unwrap();
    forbidden.set_nonblocking(true).unwrap();
    world
        .stage
        .application
        .behave(Behaviour::Redirect(format!("http://{}/", forbidden.local_addr().unwrap())));
    world.try_configure(DEVICE, json!({"requestTestNotification": true})).await.is(201);
    let first = world.attempt().await;
    world.pass("1s").await;
    assert_eq!(world.attempt().await.id, first.id);
    assert_eq!(forbidden.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[tokio::test]
async fn a_callback_on_a_closed_port_is_given_up_and_all_else_goes_on() {
    let world =
        World::with(json!({}), |it| it.nidd.retries.give_up_after = Duration::from_secs(60)).await;
    // Bound and not listening, so that nothing else can take the port.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let destination =
        json!({"notificationDestination": format!("http://{}/", closed.local_addr().unwrap())});
    let device = Configured::new(
        &world.acme,
        DEVICE,
        &world.try_configure(DEVICE, destination).await.is(201),
    );
    world.order(ATTACH).await;
    world.order(send("lost")).await;
    device.send("a").await.is(200);
    world.pass("60s").await;

    world
        .acme
        .patch(&device.link, &json!({"notificationDestination": world.stage.inbox()}))
        .await
        .is(200);
    world.order(send("next")).await;
    assert_eq!(world.notification().await["data"], base64("next"));
}
