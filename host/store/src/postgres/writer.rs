//! The tasks that write groups of commits, and their connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{Mutex, mpsc};

use super::failure::Failure;
use super::health::{Health, Use};
use super::pool::{Connector, Pool};
use super::reader::Reader;
use super::session::Durability;
use super::transaction::{Transaction, new_marker};
use crate::StoreError;
use crate::group::{GROUP, Group, Job};

/// Groups that a host has under way at once. More would make each smaller, and so dearer.
pub(super) const WRITERS: usize = 2;

/// This user's commits that are under way, and whether each has taken so long that it is stuck.
const COMMITTING: &str = "
    SELECT backend_xid::text, coalesce(clock_timestamp() - query_start > '4s', false)
    FROM pg_stat_activity
    WHERE datname = current_database() AND usename = session_user AND backend_xid IS NOT NULL
        AND (wait_event = 'SyncRep' OR state = 'active' AND query = 'COMMIT')";

#[derive(Clone)]
pub(super) struct Writer {
    pub pool: Pool,
    pub health: Health,
    /// Set by each group that is written.
    pub has_written: Arc<AtomicBool>,
}

impl Writer {
    /// It has connections of its own, so that a crowd of readers cannot hold up commits.
    pub(super) fn new(reader: &Reader) -> Result<Self, StoreError> {
        let watcher = reader.pool.clone();
        let connector = Connector {
            address: reader.pool.address().clone(),
            durability: Durability::Full,
            precondition: Some(Box::new(move || await_earlier_commits(watcher.clone()).boxed())),
        };
        let pool = Pool::new(connector, WRITERS)?;
        Ok(Self { pool, health: reader.health.clone(), has_written: Arc::default() })
    }

    pub(super) async fn run(self, queue: Arc<Mutex<mpsc::Receiver<Job>>>) {
        let mut jobs = Vec::new();
        let mut closers = Vec::new();
        let mut marker = new_marker();
        loop {
            let group = {
                let mut queue = queue.lock().await;
                if queue.recv_many(&mut jobs, GROUP).await == 0 {
                    break;
                }
                Group::gather(&mut jobs, &mut queue, &mut closers)
            };
            if group.commits.is_empty() {
                continue;
            }
            let transaction = Transaction::new(&group, &marker);
            let written = self.pool.run(async |session| transaction.run(session).await).await;
            match &written {
                // Only the probe ends a failure: a small write may fit on a disk that is full.
                Ok(_) => self.has_written.store(true, Ordering::Relaxed),
                Err(failure) if failure.is_collision() => {}
                Err(_) => {
                    self.health.note(Use::Writing, &written);
                    // The backend that was given up may still have the old one locked.
                    marker = new_marker();
                }
            }
            group.answer(written.map_err(Into::into));
        }
        closers.into_iter().for_each(|done| done.send(()).unwrap_or(()));
    }
}

/// Returns once the commits that are under way have ended.
///
/// A backend that waits for a standby heeds neither `statement_timeout` nor a closed socket, and
/// ending it would show others a commit that no standby has. So it is left to wait, and no
/// connection takes its place meanwhile. Asking the server finds those of earlier runs too.
async fn await_earlier_commits(pool: Pool) -> Result<(), Failure> {
    fn read(row: &tokio_postgres::Row) -> Result<(String, bool), Failure> {
        Ok((row.try_get(0)?, row.try_get(1)?))
    }

    let mut earlier: Option<Vec<String>> = None;
    loop {
        let found = pool.run(async |session| session.rows(COMMITTING, &[], read).await).await;
        let mut commits = match found {
            Err(failure) if failure.is_forbidden() => return Ok(()),
            found => found?,
        };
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
