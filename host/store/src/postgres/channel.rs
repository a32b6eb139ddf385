//! Letters between the hosts of one database, by LISTEN and NOTIFY.
//!
//! They are not stored, and a host that is not listening at the moment misses them. A letter of any
//! length goes as parts, which arrive together since they are sent in one transaction.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_postgres::AsyncMessage;

use super::failure::{Failure, PATIENCE};
use super::health::{Health, Use};
use super::pool::Pool;
use super::session::TIMEOUTS;
use crate::StoreError;

/// In base64 it stays under NOTIFY's limit of 8000 bytes.
const PART: usize = 5900;
const NOTIFY: &str =
    "SELECT pg_notify(name, part) FROM unnest($1::text[], $2::text[]) AS parts (name, part)";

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

    fn address(&self, host: Option<u64>) -> String {
        format!("scef_{}_{:x}", self.name, host.unwrap_or(0))
    }

    /// Each is for one host, or for all. They arrive in this order, and at most once.
    pub async fn send(&self, letters: &[(Option<u64>, Vec<u8>)]) -> Result<(), StoreError> {
        let (mut names, mut parts) = (Vec::new(), Vec::new());
        for (to, letter) in letters {
            let mut pieces = letter.chunks(PART).peekable();
            while let Some(piece) = pieces.next() {
                // Without its number, a part that is like an earlier one would be dropped.
                let mark = if pieces.peek().is_some() { '&' } else { '.' };
                parts.push(format!("{}{mark}{}", parts.len(), BASE64_STANDARD.encode(piece)));
                names.push(self.address(*to));
            }
        }
        let was_tried = AtomicBool::new(false);
        let sending = self.pool.run(async |session| {
            let notify = session.prepare_cached(NOTIFY).await?;
            if was_tried.swap(true, Ordering::Relaxed) {
                return Err(Failure::Uncertain);
            }
            Ok(session.execute(&notify, &[&names, &parts]).await?)
        });
        let sent = sending.await;
        self.health.note(Use::Notifying, &sent);
        sent.map(drop).map_err(Into::into)
    }

    /// For the letters to `host`, and those to all.
    pub async fn listen(&self, host: u64) -> Result<Listener, StoreError> {
        let listening = timeout(PATIENCE, self.connect(host)).await.unwrap_or(Err(Failure::Silent));
        self.health.note(Use::Listening, &listening);
        Ok(listening?)
    }

    async fn connect(&self, host: u64) -> Result<Listener, Failure> {
        let (client, mut connection) = self.pool.address().primary().await?;
        let (arrived, letters) = mpsc::channel(1024);
        let mut tasks = JoinSet::new();
        tasks.spawn(async move {
            let mut letter = Vec::new();
            while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await
            {
                let AsyncMessage::Notification(part) = message else { continue };
                let part = part.payload().trim_start_matches(|c: char| c.is_ascii_digit());
                drop(BASE64_STANDARD.decode_vec(part.get(1..).unwrap_or_default(), &mut letter));
                if part.starts_with('.') && arrived.send(std::mem::take(&mut letter)).await.is_err()
                {
                    break;
                }
            }
        });
        let own = self.address(Some(host));
        let common = self.address(None);
        client.batch_execute(&format!("{TIMEOUTS} LISTEN \"{own}\"; LISTEN \"{common}\"")).await?;
        // A proxy may take a client that only listens for an idle one.
        tasks.spawn(async move {
            while client.check_connection().await.is_ok() {
                sleep(Duration::from_secs(1)).await;
            }
        });
        Ok(Listener { letters, _tasks: tasks })
    }
}

/// Its connection is closed when it is dropped.
pub struct Listener {
    letters: mpsc::Receiver<Vec<u8>>,
    _tasks: JoinSet<()>,
}

impl Listener {
    /// `None` once the connection is lost.
    pub async fn next(&mut self) -> Option<Vec<u8>> {
        self.letters.recv().await
    }
}
