//! Slow clients, on a paused clock.

use std::net::Ipv4Addr;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::routing::{get, post};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use crate::{body, connection};

async fn open(sent: &str) -> (DuplexStream, JoinHandle<()>) {
    let read = async |request: Request| body::read_any(request.into_body(), 100).await;
    let routes = Router::new()
        .route("/", post(read).get(async || "x".repeat(1 << 20)))
        .route("/slow", get(async || sleep(Duration::from_mins(10)).await));
    let (mut ours, theirs) = tokio::io::duplex(1 << 16);
    let serving = connection::serve(
        theirs,
        (Ipv4Addr::LOCALHOST.into(), Default::default()),
        routes,
        Default::default(),
    );
    ours.write_all(sent.as_bytes()).await.unwrap();
    (ours, tokio::spawn(serving))
}

#[tokio::test(start_paused = true)]
async fn a_client_is_dropped_wherever_it_stalls() {
    for (sent, most) in [
        ("", 11),
        ("PRI * HT", 11),
        ("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 11),
        ("GET / HTTP/1.1\r\nHost:", 11),
        ("GET / HTTP/1.1\r\n\r\n", 121),
        ("GET /none HTTP/1.1\r\n\r\nGET / HT", 121),
    ] {
        let (began, (_client, serving)) = (Instant::now(), open(sent).await);
        tokio::time::timeout(Duration::from_secs(most + 1), serving).await.expect(sent).unwrap();
        assert!(began.elapsed() >= Duration::from_secs(10), "{sent}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_silent_http_2_client_does_not_hold_up_a_shutdown() {
    let ((mut client, stream), stopping) = (tokio::io::duplex(1 << 16), CancellationToken::new());
    // The preface, empty settings, and GET / by the static table.
    let frames = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\x03\x01\x05\0\0\0\x01\x82\x86\x84";
    client.write_all(frames).await.unwrap();
    let serving = tokio::spawn(connection::serve(
        stream,
        (Ipv4Addr::LOCALHOST.into(), Default::default()),
        Router::new(),
        stopping.clone(),
    ));
    sleep(Duration::from_secs(20)).await;
    assert!(!serving.is_finished());
    stopping.cancel();
    tokio::time::timeout(Duration::from_secs(2), serving).await.unwrap().unwrap();
}

async fn status_line(sent: &str) -> String {
    let mut line = [0; 12];
    open(sent).await.0.read_exact(&mut line).await.unwrap();
    String::from_utf8_lossy(&line).into()
}

#[tokio::test(start_paused = true)]
async fn a_slow_answer_is_waited_for_and_a_slow_or_large_request_is_refused() {
    assert_eq!(status_line("GET /slow HTTP/1.1\r\n\r\n").await, "HTTP/1.1 200");
    assert_eq!(status_line("POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\na").await, "HTTP/1.1 408");
    assert_eq!(status_line("POST / HTTP/1.1\r\nContent-Length: 101\r\n\r\n").await, "HTTP/1.1 413");
    let long = format!("GET / HTTP/1.1\r\nA: {}", "a".repeat(40_000));
    assert_eq!(status_line(&long).await, "HTTP/1.1 431");
}

#[tokio::test(start_paused = true)]
async fn after_a_refusal_with_the_body_unread_the_connection_goes_on_or_says_that_it_ends() {
    for (length, answers) in [(2, 2), (1 << 20, 1)] {
        let (mut client, _) =
            open(&format!("POST /none HTTP/1.1\r\nContent-Length: {length}\r\n\r\n")).await;
        sleep(Duration::from_millis(10)).await;
        drop(client.write_all(b"abGET /none HTTP/1.1\r\n\r\n").await);
        let mut text = String::new();
        client.read_to_string(&mut text).await.unwrap();
        assert_eq!(
            (text.matches(" 404 ").count(), text.contains("connection: close")),
            (answers, answers == 1)
        );
    }
}
