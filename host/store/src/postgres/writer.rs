//! The tasks that write groups of commits, and their connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{Mutex, mpsc};

use super::failure::Failure;
use super::health::{Activity, Health};
use super::pool::{Connector, Pool};
use super::reader::Reader;
use super::session::Durability;
use super::transaction::{Transaction, new_marker};
use crate::StoreError;
use crate::group::{CloseWaiters, Group, Job, MAX_GROUP_SIZE};

/// How many groups a host writes at once. With more, each group would be smaller, and each commit
/// would cost more.
pub(super) const WRITER_COUNT: usize = 2;

/// Lists this user's commits that are under way, and whether each has taken so long that it is
/// stuck.
const COMMITTING: &str = "
    SELECT backend_xid::text, coalesce(clock_timestamp() - query_start > '4s', false)
    FROM pg_stat_activity
    WHERE datname = current_database() AND usename = session_user AND backend_xid IS NOT NULL
        AND (wait_event = 'SyncRep' OR state = 'active' AND query = 'COMMIT')";

#[derive(Clone)]
pub(super) struct Writer {
    pub pool: Pool,
    pub health: Health,
    /// Set whenever a group is written, and cleared by the probe.
    pub has_written: Arc<AtomicBool>,
}

impl Writer {
    /// The writer has a pool of its own, so that many readers cannot hold up commits.
    pub(super) fn new(reader: &Reader) -> Result<Self, StoreError> {
        let read_pool = reader.pool.clone();
        let precondition = move || await_earlier_commits(read_pool.clone()).boxed();
        let connector = Connector {
            address: reader.pool.address().clone(),
            durability: Durability::Full,
            precondition: Some(Box::new(precondition)),
        };
        let pool = Pool::new(connector, WRITER_COUNT)?;
        Ok(Self { pool, health: reader.health.clone(), has_written: Arc::default() })
    }

    /// Writes groups from `queue` until it is closed.
    pub(super) async fn run(self, queue: Arc<Mutex<mpsc::Receiver<Job>>>) {
        let mut jobs = Vec::new();
        let mut close_waiters = CloseWaiters::default();
        let mut marker = new_marker();
        loop {
            let group = {
                let mut queue = queue.lock().await;
                if queue.recv_many(&mut jobs, MAX_GROUP_SIZE).await == 0 {
                    break;
                }
                Group::from_jobs(&mut jobs, &mut queue, &mut close_waiters)
            };
            if group.commits.is_empty() {
                continue;
            }

            let transaction = Transaction::new(&group, &marker);
            let written = self.pool.run(async |session| transaction.run(session).await).await;
            match &written {
                // Only the probe clears a failure, since a small write may fit on a full disk.
                Ok(_) => self.has_written.store(true, Ordering::Relaxed),
                Err(failure) if failure.is_conflict() => {}
                Err(_) => {
                    self.health.record(Activity::Writing, &written);
                    // The abandoned server process may still hold the lock on the old marker.
                    marker = new_marker();
                }
            }
            group.answer(written.map_err(Into::into));
        }
        close_waiters.notify();
    }
}

/// Returns once the commits that are under way have ended.
///
/// A server process that waits for a standby ignores both `statement_timeout` and a closed socket,
/// and terminating it would expose a commit that no standby has. So it is left to wait, and no new
/// connection replaces it meanwhile. The server is asked for such commits, which also finds those
/// from earlier runs of the host.
async fn await_earlier_commits(pool: Pool) -> Result<(), Failure> {
    fn read(row: &tokio_postgres::Row) -> Result<(String, bool), Failure> {
        Ok((row.try_get(0)?, row.try_get(1)?))
    }

    let mut earlier: Option<Vec<String>> = None;
    loop {
        let found = pool.run(async |session| session.rows(COMMITTING, &[], read).await).await;
        let mut commits = match found {
            Err(failure) if failure.is_permission_denied() => return Ok(()),
            found => found?,
        };

        // Commits that began after the first look are not waited for.
        commits.retain(|(id, _)| earlier.as_ref().is_none_or(|earlier| earlier.contains(id)));
        if commits.is_empty() {
            return Ok(());
        }
        if commits.iter().any(|(_, is_stuck)| *is_stuck) {
            return Err(Failure::Stalled);
        }
        earlier = Some(commits.into_iter().map(|(id, _)| id).collect());
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
