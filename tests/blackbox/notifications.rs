//! Test notifications, WebSockets and feature negotiation (TS 29.122 clauses 5.2.5 and 5.2.7).

use futures_util::{SinkExt, StreamExt};
use scef_sim::Order;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use crate::world::*;

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

async fn open(world: &World, uri: &str) -> Option<Socket> {
    let mut request = uri.into_client_request().unwrap();
    let token = format!("Bearer {}", world.acme.token.as_ref().unwrap());
    request.headers_mut().insert("authorization", token.parse().unwrap());
    Some(tokio_tungstenite::connect_async(request).await.ok()?.0)
}

/// Acknowledges the next notification, and returns its body.
async fn take(socket: &mut Socket) -> Value {
    let frame = eventually(socket.next()).await.unwrap().unwrap().into_data();
    let (head, body) = str::from_utf8(&frame).unwrap().split_once("\r\n\r\n").unwrap();
    let answer = format!("{}\r\n204 No Content\r\n\r\n", head.lines().next().unwrap());
    socket.send(Message::binary(answer)).await.unwrap();
    serde_json::from_str(body).unwrap()
}

/// The configuration's link and its socket's, with an uplink that waits.
async fn with_backlog(world: &World, name: &str) -> (String, String) {
    let socket = json!({"requestWebsocketUri": true});
    let asked = json!({"websockNotifConfig": socket, "duration": world.after("1h")});
    let created = world.try_configure(name, asked).await.is(201);
    world.order(ATTACH).await;
    world.order(send("up")).await;
    (created.text("/self").into(), created.text("/websockNotifConfig/websocketUri").into())
}

#[tokio::test]
async fn a_test_notification_comes_when_asked_for_and_only_working_features_are_agreed() {
    let world = World::new().await;
    let created = world
        .try_configure(
            DEVICE,
            json!({"requestTestNotification": true, "supportedFeatures": "FFFFFFFFFF"}),
        )
        .await
        .is(201);
    assert_eq!(created.text("/supportedFeatures"), "BF");
    assert_eq!(world.notification().await, json!({"subscription": created.text("/self")}));
}

#[tokio::test]
async fn notifications_wait_for_a_websocket_and_go_again_until_acknowledged() {
    let world = World::new().await;
    let asked = json!({"requestTestNotification": true, "websockNotifConfig": {"requestWebsocketUri": true}});
    let created = world.try_configure(DEVICE, asked).await.is(201);
    world.order(ATTACH).await;
    world.order(send("up")).await;
    world.settle().await;

    let uri = created.text("/websockNotifConfig/websocketUri");
    assert!(tokio_tungstenite::connect_async(uri).await.is_err(), "it needs the token");
    let mut socket = open(&world, uri).await.unwrap();
    for (sequence, member, status) in [
        (1, "subscription", "204 No Content"),
        (2, "data", "503 Busy"),
        (2, "data", "204 No Content"),
    ] {
        let Message::Binary(frame) = eventually(socket.next()).await.unwrap().unwrap() else {
            panic!("not binary")
        };
        let (head, body) = str::from_utf8(&frame).unwrap().split_once("\r\n\r\n").unwrap();
        assert_eq!(
            head,
            format!(
                "3GPP-WS-Notif-Seq: {sequence}\r\nContent-Type: application/json\r\nContent-Length: {}",
                body.len()
            )
        );
        assert!(serde_json::from_str::<Value>(body).unwrap()[member].is_string());
        socket
            .send(Message::binary(format!("3GPP-WS-Notif-Seq: {sequence}\r\n{status}\r\n\r\n")))
            .await
            .unwrap();
        if status.starts_with('5') {
            world.settle().await;
            world.stage.clock.advance(std::time::Duration::from_secs(1));
        }
    }
    world.assert_quiet().await;
}

#[tokio::test]
async fn a_websockets_backlog_is_reachable_however_its_configuration_has_ended() {
    let world = World::new().await;
    world.order(Order::Join { group: "fleet@acme.example".parse().unwrap() }).await;
    for (name, ending, status) in [
        (DEVICE, "expiry", Some("TERMINATED")),
        ("fleet@acme.example", "expiry", Some("TERMINATED")),
        (DEVICE, "deletion", None),
        (DEVICE, "revocation", Some("TERMINATED_UE_NOT_AUTHORIZED")),
    ] {
        let (link, uri) = with_backlog(&world, name).await;
        match ending {
            "expiry" => world.pass("1h").await,
            "deletion" => drop(world.acme.delete(&link).await.is(204)),
            _ => world.order(Order::Revoke).await,
        }
        world.settle().await;
        world.acme.get(&link).await.is(404);

        let mut socket = open(&world, &uri).await.expect(ending);
        assert_eq!(take(&mut socket).await["data"], base64("up"));
        if let Some(status) = status {
            assert_eq!(take(&mut socket).await["status"], status);
        }
        world.settle().await;
        assert!(open(&world, &uri).await.is_none(), "nothing is left to fetch");
    }
}

#[tokio::test]
async fn what_a_websocket_has_missed_for_a_day_can_be_sent_to_it_again() {
    let world = World::new().await;
    let (link, uri) = with_backlog(&world, DEVICE).await;
    world.acme.delete(&link).await.is(204);
    world.pass("25h").await;
    let list = "/notifications/v1/acme/undelivered";
    let listed = world.acme.get(list).await.is(200);
    assert_eq!(listed.text("/0/reason"), "too_old");
    assert_eq!(listed.text("/0/last_error"), "no WebSocket is open");

    let mut socket = open(&world, &uri).await.unwrap();
    let resend = format!("{list}/{}/resend", listed.text("/0/id"));
    let resending = world.acme.call(http::Method::POST, &resend, None);
    let (resent, body) = tokio::join!(resending, take(&mut socket));
    resent.is(204);
    assert_eq!(body["data"], base64("up"));
}

#[tokio::test]
async fn a_websocket_outlives_its_pfd_transaction_while_something_waits() {
    let world = World::with_sla(json!({"applications": {"video": "app-17"}})).await;
    let pfds = json!({"p": {"pfdId": "p", "domainNames": ["video.example"]}});
    let asked = json!({
        "pfdDatas": {"video": {"externalAppId": "video", "pfds": pfds}},
        "notificationDestination": world.stage.inbox(),
        "requestTestNotification": true,
        "websockNotifConfig": {"requestWebsocketUri": true},
    });
    let created =
        world.acme.post("/3gpp-pfd-management/v1/acme/transactions", &asked).await.is(201);
    world.acme.delete(created.text("/self")).await.is(204);
    world.settle().await;
    let mut socket = open(&world, created.text("/websockNotifConfig/websocketUri")).await.unwrap();
    assert_eq!(take(&mut socket).await["subscription"], created.text("/self"));
}
