//! Letters between the hosts of one database, by LISTEN and NOTIFY.
//!
//! They are not stored, and a host that is not listening at the moment misses them. A letter of any
//! length goes as parts, which arrive together since they are sent in one transaction.

use std::future::poll_fn;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_postgres::{AsyncMessage, Client};

use super::failure::Failure;
use super::pool::Pool;
use crate::StoreError;

/// In base64 it stays under NOTIFY's limit of 8000 bytes.
const PART: usize = 5900;
const NOTIFY: &str =
    "SELECT pg_notify(name, part) FROM unnest($1::text[], $2::text[]) AS parts (name, part)";

#[derive(Clone)]
pub struct Channel {
    pool: Pool,
    name: String,
}

impl Channel {
    pub(super) fn new(pool: Pool, name: String) -> Self {
        Self { pool, name }
    }

    fn address(&self, host: Option<u64>) -> String {
        format!("scef_{}_{:x}", self.name, host.unwrap_or(0))
    }

    /// Each is for one host, or for all. They arrive in this order.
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
        let sent = self.pool.run(async |it| {
            Ok(it.execute(&it.prepare_cached(NOTIFY).await?, &[&names, &parts]).await?)
        });
        sent.await.map(drop).map_err(Into::into)
    }

    /// For the letters to `host`, and those to all.
    pub async fn listen(&self, host: u64) -> Result<Listening, StoreError> {
        let (client, mut connection) = self.pool.address.primary().await?;
        let ((arrived, letters), mut reading) = (mpsc::channel(1024), JoinSet::new());
        reading.spawn(async move {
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
        let listen =
            format!("LISTEN \"{}\"; LISTEN \"{}\"", self.address(Some(host)), self.address(None));
        client.batch_execute(&listen).await.map_err(Failure::from)?;
        Ok(Listening { letters, _client: client, _reading: reading })
    }
}

pub struct Listening {
    letters: mpsc::Receiver<Vec<u8>>,
    _client: Client,
    _reading: JoinSet<()>,
}

impl Listening {
    /// `None` once the connection is lost.
    pub async fn next(&mut self) -> Option<Vec<u8>> {
        self.letters.recv().await
    }
}
