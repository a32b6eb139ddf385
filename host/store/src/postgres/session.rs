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

/// The timeouts of every connection, including the one that listens.
///
/// The server gives up on a statement before the host does, so that no server process is left
/// waiting. A host that stalls in a transaction loses its locks within a second, and one that is
/// cut off loses its server processes within three. Older servers lack the last two timeouts.
pub(super) const TIMEOUT_SETTINGS: &str = "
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

/// These keep queries on the indexes. Otherwise a plan that was made while the table was empty
/// would go on scanning it once it is full.
const PLANNER_SETTINGS: &str = "
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET jit = off;";

/// What a session's commits wait for.
#[derive(Clone, Copy)]
pub(super) enum Durability {
    /// Commits wait for the server's disk and for its synchronous standbys.
    Full,
    /// Commits do not wait. This is for claims on due records and for notifications, which may be
    /// lost.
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
    /// Set once the server has warned that it stopped waiting for a synchronous standby.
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
        let (client, mut connection) = address.connect_to_primary().await?;
        let wait_cancelled = Arc::new(AtomicBool::new(false));
        let cancelled = wait_cancelled.clone();

        // This task ignores the connection's errors, since they also reach the client's user.
        let driver = tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await
            {
                // Only the routine identifies this warning: its text is translated, and its code generic.
                if let AsyncMessage::Notice(notice) = message
                    && notice.routine() == Some("SyncRepWaitForLSN")
                {
                    cancelled.store(true, Ordering::SeqCst);
                }
            }
        });
        let client = ClientWrapper::new(client, driver);

        let settings = [TIMEOUT_SETTINGS, PLANNER_SETTINGS, durability.settings()].concat();
        client.batch_execute(&settings).await?;
        Ok(Self { client, wait_cancelled })
    }

    /// Commits, and fails if the commit may not be on the standby. When its wait for a standby is
    /// cancelled, the server only warns, and then reports success.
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
        let statement = self.prepare_cached(sql).await?;
        let rows = self.query(&statement, parameters).await?;
        rows.iter().map(read).collect()
    }
}
