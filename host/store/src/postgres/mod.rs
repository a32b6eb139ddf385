//! The back end that several hosts share. All records are in one table.

mod address;
mod channel;
mod failure;
mod pool;
mod schema;
mod writer;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use scef_core::time::Timestamp;
use tokio::sync::mpsc;
use tokio_postgres::types::ToSql;

pub use self::address::Address;
pub use self::channel::{Channel, Listening};
use self::failure::Failure;
use self::pool::{Lent, Object, Pool};
use crate::group::{self, Job};
use crate::{Backend, Commit, CommitError, Condition, Key, Row, Snapshot, StoreError, Version};

/// Groups that a host has under way at once. More would make each smaller, and so dearer.
const WRITERS: usize = 2;
/// How long a claim on a deadline keeps other hosts away, if no step follows it.
const CLAIM: Duration = Duration::from_secs(3);

const GET: &str = "SELECT key, version, due, body FROM scef_records WHERE key = $1";
const GET_MANY: &str = "SELECT key, version, due, body FROM scef_records WHERE key = ANY ($1)";
const SCAN: &str = "SELECT key, version, due, body FROM scef_records WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3";
const DUE: &str = "SELECT key, due FROM scef_records WHERE due IS NOT NULL ORDER BY due LIMIT $1";
const CLAIM_DUE: &str = "
    UPDATE scef_records SET due = $2 WHERE key = ANY (ARRAY (
        SELECT key FROM scef_records WHERE due <= $1 ORDER BY due LIMIT $3 FOR UPDATE SKIP LOCKED))
    RETURNING key, version";

pub(crate) struct Postgres {
    pool: Pool,
    jobs: mpsc::Sender<Job>,
}

impl Postgres {
    pub(crate) async fn open(address: Address, connections: usize) -> Result<Self, StoreError> {
        let (pool, (jobs, queue)) =
            (Pool::new(address.clone(), connections)?, mpsc::channel(group::QUEUE));
        schema::migrate(&pool).await?;
        // With connections of their own, so that a crowd of readers cannot hold up commits.
        let (writing, queue) =
            (Pool::new(address, WRITERS)?, Arc::new(tokio::sync::Mutex::new(queue)));
        for _ in 0..WRITERS {
            tokio::spawn(writer::run(writing.clone(), queue.clone()));
        }
        Ok(Self { pool, jobs })
    }

    pub(crate) fn channel(&self, name: String) -> Channel {
        Channel::new(self.pool.clone(), name)
    }

    /// PostgreSQL's own.
    pub(crate) async fn time(&self) -> Result<Timestamp, StoreError> {
        const NOW: &str = "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint";
        Ok(self.pool.run(async |it| Ok(time(it.query_one(NOW, &[]).await?.try_get(0)?))).await?)
    }
}

async fn query<T>(
    connection: &Object,
    sql: &str,
    parameters: &[&(dyn ToSql + Sync)],
    read: fn(&tokio_postgres::Row) -> Result<T, Failure>,
) -> Result<Vec<T>, Failure> {
    connection
        .query(&connection.prepare_cached(sql).await?, parameters)
        .await?
        .iter()
        .map(read)
        .collect()
}

fn time(millis: i64) -> Timestamp {
    Timestamp::from_millis(millis.cast_unsigned())
}

fn key(found: &tokio_postgres::Row) -> Result<Key, Failure> {
    Ok(Key::from_bytes(found.try_get(0)?))
}

fn version(found: &tokio_postgres::Row) -> Result<Version, Failure> {
    Ok(Version(found.try_get::<_, i64>(1)?.cast_unsigned()))
}

fn record(found: &tokio_postgres::Row) -> Result<(Key, Row), Failure> {
    let (due, body) =
        (found.try_get::<_, Option<i64>>(2)?.map(time), Bytes::copy_from_slice(found.try_get(3)?));
    Ok((key(found)?, Row { version: version(found)?, due, body }))
}

fn count(limit: usize) -> i64 {
    limit.try_into().unwrap_or(i64::MAX)
}

/// The least key that is greater.
fn successor(key: &Key) -> Vec<u8> {
    [key.as_bytes(), &[0]].concat()
}

#[async_trait]
impl Backend for Postgres {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        let mut found =
            self.pool.run(async |it| query(it, GET, &[&key.as_bytes()], record).await).await?;
        Ok(found.pop().map(|(_, row)| row))
    }

    async fn get_many(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let wanted = Vec::from_iter(keys.iter().map(Key::as_bytes));
        let found = self.pool.run(async |it| query(it, GET_MANY, &[&wanted], record).await).await?;
        let found: HashMap<Key, Row> = found.into_iter().collect();
        Ok(keys.iter().map(|key| found.get(key).cloned()).collect())
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let start = after.map(successor).unwrap_or_default().max(prefix.as_bytes().to_vec());
        Ok(self
            .pool
            .run(async |it| query(it, SCAN, &[&start, &prefix.end(), &count(limit)], record).await)
            .await?)
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        let read = |found: &tokio_postgres::Row| Ok((time(found.try_get(1)?), key(found)?));
        Ok(self.pool.run(async |it| query(it, DUE, &[&count(limit)], read).await).await?)
    }

    /// The claim is the deadline itself, moved on. The step that follows sets the true one.
    async fn claim_due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Version)>, StoreError> {
        let [now, until] = [now, now + CLAIM].map(|time| time.millis().cast_signed());
        let read = |found: &tokio_postgres::Row| Ok((key(found)?, version(found)?));
        Ok(self
            .pool
            .run(async |it| query(it, CLAIM_DUE, &[&now, &until, &count(limit)], read).await)
            .await?)
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        group::submit(&self.jobs, commit).await
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        const BEGIN: &str = "
            BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
            SET LOCAL idle_in_transaction_session_timeout = '3min';
            SELECT 1";
        let mut connection = Pool::new(self.pool.address.clone(), 1)?.lend().await?;
        connection.run(async |it| Ok(it.batch_execute(BEGIN).await?)).await?;
        Ok(Box::new(Moment { connection, start: Vec::new() }))
    }

    fn condition(&self) -> Condition {
        if self.pool.is_failing() { Condition::Failing } else { Condition::Sound }
    }

    fn is_shared(&self) -> bool {
        true
    }

    async fn close(&self) {
        group::close(&self.jobs).await;
        self.pool.close();
    }
}

struct Moment {
    connection: Lent,
    start: Vec<u8>,
}

#[async_trait]
impl Snapshot for Moment {
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError> {
        let (start, end) = (&self.start, &[crate::key::LOCAL][..]);
        let rows = self
            .connection
            .run(async |it| query(it, SCAN, &[start, &end, &512_i64], record).await)
            .await?;
        let Some((last, _)) = rows.last() else { return Ok(None) };
        self.start = successor(last);
        Ok(Some(rows))
    }
}
