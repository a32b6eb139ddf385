//! One connection, and the settings that it needs whatever the server's own are.

use std::future::poll_fn;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use deadpool_postgres::ClientWrapper;
use tokio_postgres::AsyncMessage;
use tokio_postgres::types::ToSql;

use super::Address;
use super::failure::Failure;

/// For every connection, the listening one too.
///
/// The server gives up on a statement before the host does, so that no backend is left waiting. A
/// host that stands still in a transaction loses its locks within a second, and one that is cut off
/// loses its backends within three. Older servers lack the last two timeouts.
pub(super) const TIMEOUTS: &str = "
    SET statement_timeout = '4s';
    SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = '1s';
    SET tcp_keepalives_idle = 1;
    SET tcp_keepalives_interval = 1;
    SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = 3000;
    SELECT set_config(name, '0', false)
        FROM unnest(ARRAY['idle_session_timeout', 'transaction_timeout']) AS name
        WHERE current_setting(name, true) IS NOT NULL;";

/// A plan that was made while the table was empty must not scan it once it is full.
const PLANNING: &str = "
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET jit = off;";

/// What a session's commits wait for.
#[derive(Clone, Copy)]
pub(super) enum Durability {
    /// The server's disk and its synchronous standbys.
    Full,
    /// Nothing. It is for claims on deadlines and for notifications, which may be lost.
    None,
}

impl Durability {
    fn settings(self) -> &'static str {
        match self {
            Self::Full => {
                "SET client_min_messages = warning;
                SELECT set_config('synchronous_commit', 'on', false)
                    WHERE current_setting('synchronous_commit') IN ('off', 'local');"
            }
            Self::None => "SET synchronous_commit = off;",
        }
    }
}

/// A connection, with the statements that have been prepared on it.
pub(super) struct Session {
    client: ClientWrapper,
    wait_cancelled: Arc<AtomicBool>,
}

impl Deref for Session {
    type Target = ClientWrapper;

    fn deref(&self) -> &ClientWrapper {
        &self.client
    }
}

impl Session {
    pub(super) async fn open(address: &Address, durability: Durability) -> Result<Self, Failure> {
        let (client, mut connection) = address.primary().await?;
        let wait_cancelled = Arc::new(AtomicBool::new(false));
        let cancelled = wait_cancelled.clone();
        // Its failure reaches whoever is using the client.
        let driving = tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await
            {
                // The text is in the server's language, and the code is that of any warning.
                if let AsyncMessage::Notice(notice) = message
                    && notice.routine() == Some("SyncRepWaitForLSN")
                {
                    cancelled.store(true, Ordering::SeqCst);
                }
            }
        });
        let client = ClientWrapper::new(client, driving);
        client.batch_execute(&[TIMEOUTS, PLANNING, durability.settings()].concat()).await?;
        Ok(Self { client, wait_cancelled })
    }

    /// When its wait for a standby is cancelled, the server warns and then reports success.
    pub(super) async fn commit(&self) -> Result<(), Failure> {
        self.batch_execute("COMMIT").await?;
        if self.wait_cancelled.load(Ordering::SeqCst) { Err(Failure::Unreplicated) } else { Ok(()) }
    }

    /// Runs `sql`, and gives each of its rows to `read`.
    pub(super) async fn rows<T>(
        &self,
        sql: &str,
        parameters: &[&(dyn ToSql + Sync)],
        read: fn(&tokio_postgres::Row) -> Result<T, Failure>,
    ) -> Result<Vec<T>, Failure> {
        self.query(&self.prepare_cached(sql).await?, parameters).await?.iter().map(read).collect()
    }
}
