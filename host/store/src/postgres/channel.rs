//! Messages between the hosts of one database, by LISTEN and NOTIFY.
//!
//! Messages are not stored, so a host that is not listening misses them. A message of any length is
//! sent in parts, which arrive together because they are sent in one transaction. A part is a
//! serial number, a mark that says whether more parts follow, and base64.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_postgres::AsyncMessage;

use super::address::Connection;
use super::failure::{Failure, TIMEOUT};
use super::health::{Activity, Health};
use super::pool::Pool;
use super::session::TIMEOUT_SETTINGS;
use crate::StoreError;

/// The size of a part. In base64 it stays under NOTIFY's limit of 8000 bytes.
const PART_BYTES: usize = 5900;
/// The marks of a part that is followed by more, and of a message's last part.
const MORE: char = '&';
const LAST: char = '.';
/// How many received messages may wait to be read.
const RECEIVE_QUEUE: usize = 1024;

const NOTIFY: &str =
    "SELECT pg_notify(name, part) FROM unnest($1::text[], $2::text[]) AS parts (name, part)";

/// Carries messages between the hosts that share a store. It is cheap to clone.
#[derive(Clone)]
pub struct Channel {
    pool: Pool,
    health: Health,
    name: String,
}

impl Channel {
    pub(super) fn new(pool: Pool, health: Health, name: String) -> Self {
        Self { pool, health, name }
    }

    /// The name of the PostgreSQL channel for one host, or for all.
    fn notify_name(&self, host: Option<u64>) -> String {
        format!("scef_{}_{:x}", self.name, host.unwrap_or(0))
    }

    /// Sends each message to the host with its id, or to all hosts if it has none. The messages
    /// arrive in this order, and at most once.
    pub async fn send(&self, messages: &[(Option<u64>, Vec<u8>)]) -> Result<(), StoreError> {
        let mut names = Vec::new();
        let mut parts = Vec::new();
        for (to, message) in messages {
            let mut pieces = message.chunks(PART_BYTES).peekable();
            while let Some(piece) = pieces.next() {
                let mark = if pieces.peek().is_some() { MORE } else { LAST };
                // PostgreSQL drops duplicate notifications, so each gets a serial number.
                let serial = parts.len();
                parts.push(format!("{serial}{mark}{}", BASE64_STANDARD.encode(piece)));
                names.push(self.notify_name(*to));
            }
        }

        // The pool retries after an interruption, but a second NOTIFY could deliver a duplicate.
        let was_tried = AtomicBool::new(false);
        let sending = self.pool.run(async |session| {
            let notify = session.prepare_cached(NOTIFY).await?;
            if was_tried.swap(true, Ordering::Relaxed) {
                return Err(Failure::Uncertain);
            }
            Ok(session.execute(&notify, &[&names, &parts]).await?)
        });
        let sent = sending.await;
        self.health.record(Activity::Notifying, &sent);
        sent.map(drop).map_err(Into::into)
    }

    /// Opens a connection that receives the messages to `host`, and those to all hosts.
    pub async fn listen(&self, host: u64) -> Result<Listener, StoreError> {
        let listener = timeout(TIMEOUT, self.connect(host)).await.unwrap_or(Err(Failure::TimedOut));
        self.health.record(Activity::Listening, &listener);
        // The pool may have taken the last connection that the server allows, and can do with fewer.
        if listener.as_ref().is_err_and(Failure::is_too_many_connections) {
            self.pool.give_one_up();
        }
        Ok(listener?)
    }

    async fn connect(&self, host: u64) -> Result<Listener, Failure> {
        let (client, connection) = self.pool.address().connect_to_primary().await?;
        let (sender, messages) = mpsc::channel(RECEIVE_QUEUE);
        let mut tasks = JoinSet::new();
        tasks.spawn(receive(connection, sender));

        let own = self.notify_name(Some(host));
        let broadcast = self.notify_name(None);
        client
            .batch_execute(&format!("{TIMEOUT_SETTINGS} LISTEN \"{own}\"; LISTEN \"{broadcast}\""))
            .await?;

        // A proxy may close a connection that only listens, taking it to be idle.
        tasks.spawn(async move {
            while client.check_connection().await.is_ok() {
                sleep(Duration::from_secs(1)).await;
            }
        });
        Ok(Listener { messages, _tasks: tasks })
    }
}

/// Drives the connection, and joins the parts that arrive on it into messages.
async fn receive(mut connection: Connection, messages: mpsc::Sender<Vec<u8>>) {
    let mut message = Vec::new();
    while let Some(Ok(event)) = poll_fn(|context| connection.poll_message(context)).await {
        let AsyncMessage::Notification(notification) = event else { continue };
        let part = notification.payload().trim_start_matches(|c: char| c.is_ascii_digit());
        let base64 = part.get(1..).unwrap_or_default();
        drop(BASE64_STANDARD.decode_vec(base64, &mut message));

        if part.starts_with(LAST) && messages.send(std::mem::take(&mut message)).await.is_err() {
            break;
        }
    }
}

/// Receives one host's messages from a [`Channel`]. Dropping it closes its connection.
pub struct Listener {
    messages: mpsc::Receiver<Vec<u8>>,
    _tasks: JoinSet<()>,
}

impl Listener {
    /// Waits for the next message. Returns `None` once the connection is lost.
    pub async fn next(&mut self) -> Option<Vec<u8>> {
        self.messages.recv().await
    }
}
