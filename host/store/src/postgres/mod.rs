//! The PostgreSQL back end, which several hosts shard. All records are in one table.
//!
//! Reads go through `reader`. Commits are queued for `writer`, which runs each group of them as one
//! `transaction`. Both take their connections from a `pool`.

mod address;
mod channel;
mod columns;
mod failure;
mod health;
mod pool;
mod pooler;
mod probe;
mod reader;
mod schema;
mod session;
mod transaction;
mod writer;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use scef_core::time::Timestamp;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_postgres::types::ToSql;

pub use self::address::Address;
pub use self::channel::{Channel, Listener};
use self::health::Health;
use self::pool::{Connector, Pool, PooledSession};
use self::reader::{ReadQueue, Reader};
use self::session::Session;
use self::writer::{WRITER_COUNT, Writer};
use crate::group::{self, Job};
use crate::key::FIRST_LOCAL_TAG;
use crate::{
    Backend, Commit, CommitError, Condition, Key, Row, Shard, Snapshot, StoreError, Version,
};

/// How long a claim on a due record keeps other hosts away, if no commit follows it.
const CLAIM_DURATION: Duration = Duration::from_secs(3);

const SCAN: &str = "SELECT key, version, due, body FROM scef_records WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3";
const SCAN_SHARD: &str = "
    SELECT key, version, due, body FROM scef_records
    WHERE key >= $1 AND key < $2
        AND get_byte(sha256(substr(key, $4::int + 1, greatest(length(key) - $4::int - $5::int, 0))), 0) % $6::int = $7::int
    ORDER BY key LIMIT $3";
const DUE: &str = "SELECT key, due FROM scef_records WHERE due IS NOT NULL ORDER BY due LIMIT $1";
const CLAIM_DUE: &str = "
    UPDATE scef_records SET due = $2 WHERE key = ANY (ARRAY (
        SELECT key FROM scef_records WHERE due <= $1 ORDER BY due LIMIT $3 FOR UPDATE SKIP LOCKED))
    RETURNING key, version";

pub(crate) struct Postgres {
    reader: Reader,
    reads: ReadQueue,
    jobs: mpsc::Sender<Job>,
    /// The keep-alives and the probe, which are aborted when the store is closed or dropped.
    background_tasks: Mutex<JoinSet<()>>,
}

impl Postgres {
    pub(crate) async fn open(address: Address, connections: usize) -> Result<Self, StoreError> {
        address.log_warnings();
        match pooler::check(&address).await {
            // An interruption proves nothing, and the pool retries after one.
            Err(failure) if failure.is_interruption() => {}
            outcome => outcome?,
        }

        let pool = Pool::new(Connector::for_reading(address), connections)?;
        schema::migrate(&pool).await?;
        let reader = Reader { pool, health: Health::default() };
        let markers = transaction::marker_prefix();
        let bounds: [&(dyn ToSql + Sync); 2] = [&markers.as_bytes(), &markers.end()];
        reader.rows(transaction::SWEEP_MARKERS, &bounds, columns::key).await?;

        let writer = Writer::new(&reader)?;
        let (jobs, queue) = mpsc::channel(group::QUEUE_CAPACITY);
        let queue = Arc::new(tokio::sync::Mutex::new(queue));
        for _ in 0..WRITER_COUNT {
            tokio::spawn(writer.clone().run(queue.clone()));
        }

        let mut background_tasks = JoinSet::new();
        background_tasks.spawn(reader.pool.clone().keep_alive());
        background_tasks.spawn(writer.pool.clone().keep_alive());
        background_tasks.spawn(probe::run(writer));

        let reads = ReadQueue::start(&reader, connections);
        Ok(Self { reader, reads, jobs, background_tasks: Mutex::new(background_tasks) })
    }

    pub(crate) fn channel(&self, name: String) -> Channel {
        Channel::new(self.reader.pool.clone(), self.reader.health.clone(), name)
    }

    /// Reads the time by PostgreSQL's clock.
    pub(crate) async fn time(&self) -> Result<Timestamp, StoreError> {
        const NOW: &str = "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint";
        let query = async |session: &Session| Ok(session.query_one(NOW, &[]).await?.try_get(0)?);
        let millis = self.reader.pool.run(query).await?;
        Ok(columns::timestamp(millis))
    }
}

fn sql_limit(limit: usize) -> i64 {
    limit.try_into().unwrap_or(i64::MAX)
}

/// The first byte string that sorts after `key`.
fn successor(key: &Key) -> Vec<u8> {
    [key.as_bytes(), &[0]].concat()
}

#[async_trait]
impl Backend for Postgres {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        self.reads.get(key).await
    }

    async fn get_many(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        self.reader.get_many(keys).await
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let resume_at = after.map(successor).unwrap_or_default();
        let start = resume_at.max(prefix.as_bytes().to_vec());
        Ok(self
            .reader
            .rows(SCAN, &[&start, &prefix.end(), &sql_limit(limit)], columns::key_and_row)
            .await?)
    }

    async fn scan_shard(
        &self,
        prefix: &Key,
        shard: Shard,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let head = i32::from(shard.ignored_head);
        let tail = i32::from(shard.ignored_tail);
        let shard_count = i32::from(shard.count.get());
        let index = i32::from(shard.index);
        let parameters: [&(dyn ToSql + Sync); 7] = [
            &prefix.as_bytes(),
            &prefix.end(),
            &sql_limit(limit),
            &head,
            &tail,
            &shard_count,
            &index,
        ];
        Ok(self.reader.rows(SCAN_SHARD, &parameters, columns::key_and_row).await?)
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        Ok(self.reader.rows(DUE, &[&sql_limit(limit)], columns::due_and_key).await?)
    }

    /// A claim postpones the record's due time. The commit that follows it sets the true one.
    async fn claim_due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Version)>, StoreError> {
        let until = (now + CLAIM_DURATION).millis().cast_signed();
        let now = now.millis().cast_signed();
        let parameters: [&(dyn ToSql + Sync); 3] = [&now, &until, &sql_limit(limit)];
        Ok(self.reader.rows(CLAIM_DUE, &parameters, columns::key_and_version).await?)
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        group::submit(&self.jobs, commit).await
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        const BEGIN: &str = "
            BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
            SET LOCAL idle_in_transaction_session_timeout = '3min';
            SELECT 1";
        let connector = Connector::for_reading(self.reader.pool.address().clone());
        let mut connection = Pool::new(connector, 1)?.get().await?;
        connection.run(async |session| Ok(session.batch_execute(BEGIN).await?)).await?;
        Ok(Box::new(PostgresSnapshot { connection, start: Vec::new() }))
    }

    fn condition(&self) -> Condition {
        if self.reader.health.is_failing() { Condition::Failing } else { Condition::Healthy }
    }

    fn is_shared(&self) -> bool {
        true
    }

    async fn close(&self) {
        group::close(&self.jobs).await;
        self.background_tasks.lock().abort_all();
        self.reader.pool.close();
    }
}

/// A repeatable-read transaction on a connection of its own.
struct PostgresSnapshot {
    connection: PooledSession,
    /// The first key of the next page.
    start: Vec<u8>,
}

#[async_trait]
impl Snapshot for PostgresSnapshot {
    async fn page(&mut self) -> Result<Option<Vec<(Key, Row)>>, StoreError> {
        const PAGE_ROWS: i64 = 512;
        let end = &[FIRST_LOCAL_TAG][..];
        let parameters: [&(dyn ToSql + Sync); 3] = [&self.start, &end, &PAGE_ROWS];
        let scan =
            async |session: &Session| session.rows(SCAN, &parameters, columns::key_and_row).await;
        let rows = self.connection.run(scan).await?;

        let Some((last, _)) = rows.last() else { return Ok(None) };
        self.start = successor(last);
        Ok(Some(rows))
    }
}
