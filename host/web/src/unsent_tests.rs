//! Clients that do not read their answers, on a paused clock.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::client::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::sleep;

use crate::{Path, Problem, RouteLabels, connection, observed, streaming, unsent};

static MEGABYTE: [u8; 1 << 20] = [b'x'; 1 << 20];

struct Listener {
    routes: Router,
    /// Each whole answer keeps a clone until it has gone.
    token: Arc<()>,
}

impl Listener {
    fn new() -> Self {
        let token = Arc::new(());
        let weak = Arc::downgrade(&token);
        let whole = move |Path(client): Path<String>| async move {
            unsent::charge_to(&client)?;
            unsent::keep_until_sent(weak.upgrade());
            Ok::<_, Problem>(MEGABYTE.as_slice())
        };
        let endless = async |Path(client): Path<String>| {
            unsent::charge_to(&client)?;
            streaming::json(stream::repeat(Ok("x".repeat(1000)))).await
        };
        let routes = Router::new()
            .route("/whole/{client}", get(whole))
            .route("/endless/{client}", get(endless));
        Self { routes: observed("test", routes, RouteLabels::new()), token }
    }

    fn connect(&self) -> DuplexStream {
        let (ours, theirs) = tokio::io::duplex(1 << 12);
        let origin = (Ipv4Addr::LOCALHOST.into(), Arc::default());
        tokio::spawn(connection::serve(theirs, origin, self.routes.clone(), Default::default()));
        ours
    }

    /// Over one HTTP/2 connection, all at once. The bodies are not read.
    async fn get(&self, path: &str, count: usize) -> Vec<Response<Incoming>> {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.initial_stream_window_size(1 << 12);
        let (sender, connection) = builder.handshake(TokioIo::new(self.connect())).await.unwrap();
        tokio::spawn(connection);
        let send = async |_| {
            let request = Request::get(format!("http://host{path}")).body(Empty::<Bytes>::new());
            sender.clone().send_request(request.unwrap()).await.unwrap()
        };
        join_all((0..count).map(send)).await
    }

    async fn unsent(&self) -> usize {
        sleep(Duration::from_millis(1)).await;
        Arc::strong_count(&self.token) - 1
    }
}

fn served(responses: &[Response<Incoming>]) -> usize {
    responses.iter().filter(|response| response.status() == StatusCode::OK).count()
}

#[tokio::test(start_paused = true)]
async fn an_http_1_answer_counts_until_its_last_byte_is_written_or_its_connection_ends() {
    let listener = Listener::new();
    let mut clients = [listener.connect(), listener.connect()];
    for client in &mut clients {
        client.write_all(b"GET /whole/a HTTP/1.1\r\n\r\n").await.unwrap();
        client.read_exact(&mut vec![0; 1_000_000]).await.unwrap();
    }
    assert_eq!(listener.unsent().await, 2);
    let [mut reading, leaving] = clients;
    reading.read_exact(&mut vec![0; MEGABYTE.len() - 1_000_000]).await.unwrap();
    assert_eq!(listener.unsent().await, 1);
    drop(leaving);
    assert_eq!(listener.unsent().await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_does_not_read_is_refused_until_it_does() {
    let listener = Listener::new();
    let unread = listener.get("/whole/a", 100).await;
    assert_eq!(served(&unread), 26, "a fifth of 128 MiB");
    assert_eq!(listener.unsent().await, 26);
    assert_eq!(listener.get("/whole/a", 1).await[0].headers()["retry-after"], "1");
    for response in unread {
        response.into_body().collect().await.unwrap();
    }
    assert_eq!(listener.unsent().await, 0);
    assert_eq!(served(&listener.get("/whole/a", 1).await), 1);
}

#[tokio::test(start_paused = true)]
async fn many_such_clients_are_bounded_together_and_shut_nobody_out() {
    let listener = Listener::new();
    let mut unread = Vec::new();
    for client in 0..20 {
        let responses = listener.get(&format!("/whole/{client}"), 30).await;
        assert!(served(&responses) > 0);
        unread.push(responses);
    }
    assert!((120..=128 + 20).contains(&listener.unsent().await));
}

#[tokio::test(start_paused = true)]
async fn streams_wait_for_room_and_leave_some_for_the_clients_other_requests() {
    let listener = Listener::new();
    let unread = listener.get("/endless/a", 100).await;
    assert!((25..=60).contains(&served(&unread)), "{}", served(&unread));
    assert_eq!(served(&listener.get("/whole/a", 1).await), 1);
    let give_up = async {
        sleep(Duration::from_secs(1)).await;
        drop(unread);
    };
    let (waited, ()) = tokio::join!(listener.get("/endless/a", 1), give_up);
    assert_eq!(served(&waited), 1);
}
