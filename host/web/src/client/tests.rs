//! The client against a server that says exactly what it is told to.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use super::{Client, ClientError, WhenBusy};
use crate::Guard;

const OK: &str = "200 OK\r\n\r\nfine";

struct Script {
    url: String,
    client: Client,
    /// The head of each request, in lower case.
    heard: Arc<Mutex<Vec<String>>>,
}

impl Script {
    /// Gives each connection the next answer, which is written from its status on.
    async fn new(when_busy: WhenBusy, answers: &[&'static str]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/a/b", listener.local_addr().unwrap());
        let heard = Arc::<Mutex<Vec<String>>>::default();
        let log = heard.clone();
        let answers = answers.to_vec();
        tokio::spawn(async move {
            for answer in answers {
                let mut stream = BufReader::new(listener.accept().await.unwrap().0);
                let mut head = String::new();
                while stream.read_line(&mut head).await.unwrap() > 2 {}
                log.lock().push(head.to_lowercase());
                let answer = answer.replacen("\r\n", "\r\nConnection: close\r\n", 1);
                stream.write_all(format!("HTTP/1.1 {answer}").as_bytes()).await.unwrap();
            }
        });
        let client = Client::new(Guard::unrestricted(), Some(8)).unwrap().when_busy(when_busy);
        Self { url, client, heard }
    }

    async fn call(&self, method: &str) -> Result<Response<Bytes>, ClientError> {
        let request = Request::builder().method(method).uri(&self.url).body(Bytes::new());
        self.client.send(request.unwrap(), Duration::from_secs(60)).await
    }

    async fn status(&self, method: &str) -> u16 {
        self.call(method).await.unwrap().status().as_u16()
    }
}

#[tokio::test]
async fn a_request_says_who_sends_it_what_it_takes_and_how_long_it_is() {
    let script = Script::new(WhenBusy::Return, &[OK]).await;
    assert_eq!(script.call("POST").await.unwrap().body(), "fine");
    let agent = concat!("user-agent: scef/", env!("CARGO_PKG_VERSION"));
    for line in [agent, "accept: */*", "accept-encoding: identity", "content-length: 0"] {
        assert!(script.heard.lock()[0].lines().any(|sent| sent == line), "{line}");
    }
}

#[tokio::test]
async fn redirects_are_followed_five_times() {
    let moved = "302 Found\r\nLocation: c/d\r\n\r\n";
    let script = Script::new(WhenBusy::Return, &[moved, OK]).await;
    assert_eq!(script.status("GET").await, 200);
    assert!(script.heard.lock()[1].starts_with("get /a/c/d "));

    let script = Script::new(WhenBusy::Return, &[moved; 7]).await;
    assert_eq!(script.status("GET").await, 302);
    assert_eq!(script.heard.lock().len(), 6);

    let later = "307 Later\r\nLocation: /c\r\nRetry-After: 3600\r\n\r\n";
    assert_eq!(Script::new(WhenBusy::Return, &[later, OK]).await.status("GET").await, 200);
}

#[tokio::test]
async fn a_busy_server_is_left_alone_for_as_long_as_it_asks() {
    let script = Script::new(WhenBusy::Hold, &["503 Busy\r\nRetry-After: 600\r\n\r\n", OK]).await;
    assert_eq!(script.status("POST").await, 503);
    assert!(matches!(script.call("POST").await, Err(ClientError::Unreachable(_))));
    assert_eq!(script.heard.lock().len(), 1);

    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(600)).await;
    tokio::time::resume();
    assert_eq!(script.status("POST").await, 200);
}

#[tokio::test]
async fn only_an_idempotent_request_is_repeated_and_only_after_a_short_wait() {
    let now = "429 Busy\r\nRetry-After: 0\r\n\r\n";
    let never = "429 Busy\r\nRetry-After: 99999999999999999999\r\n\r\n";
    for (method, first, status) in [("PUT", now, 200), ("POST", now, 429), ("GET", never, 429)] {
        let script = Script::new(WhenBusy::Repeat, &[first, OK]).await;
        assert_eq!(script.status(method).await, status, "{method}");
    }
}

#[tokio::test]
async fn a_body_that_cannot_be_read_is_not_taken_for_an_empty_one() {
    for (answer, cause) in [
        ("200 OK\r\nContent-Length: 5\r\n\r\nab", "cut short"),
        ("200 OK\r\n\r\n123456789", "over 8 bytes"),
        ("200 OK\r\nContent-Encoding: gzip\r\n\r\nab", "gzip"),
    ] {
        let error = Script::new(WhenBusy::Return, &[answer]).await.call("GET").await.unwrap_err();
        assert!(matches!(&error, ClientError::Unanswered(why) if why.contains(cause)), "{error}");
    }
}

#[tokio::test]
async fn a_content_encoding_that_compresses_nothing_is_passed_over() {
    let script =
        Script::new(WhenBusy::Return, &["200 OK\r\nContent-Encoding: UTF-8\r\n\r\nab"]).await;
    assert_eq!(script.call("GET").await.unwrap().body(), "ab");
}

#[tokio::test(start_paused = true)]
async fn a_server_that_never_finishes_its_handshake_has_not_been_reached() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let request = Request::post(format!("https://{}/", silent.local_addr().unwrap()));
    let client = Client::new(Guard::unrestricted(), None).unwrap();
    let outcome = client.send(request.body(Bytes::new()).unwrap(), Duration::from_secs(5)).await;
    assert!(matches!(outcome, Err(ClientError::Unreachable(_))), "{outcome:?}");
}
