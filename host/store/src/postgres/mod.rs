//! The back end that several hosts share. All records are in one table.

mod address;
mod channel;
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
use bytes::Bytes;
use parking_lot::Mutex;
use scef_core::time::Timestamp;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_postgres::types::ToSql;

pub use self::address::Address;
pub use self::channel::{Channel, Listener};
use self::failure::Failure;
use self::health::Health;
use self::pool::{Connector, Lent, Pool};
use self::reader::{ReadQueue, Reader};
use self::writer::{WRITERS, Writer};
use crate::group::{self, Job};
use crate::{
    Backend, Commit, CommitError, Condition, Key, Row, Shard, Snapshot, StoreError, Version,
};

/// How long a claim on a deadline keeps other hosts away, if no step follows it.
const CLAIM: Duration = Duration::from_secs(3);

const SCAN: &str = "SELECT key, version, due, body FROM scef_records WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3";
const SCAN_SHARE: &str = "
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
    /// Ended when the store is closed or dropped.
    chores: Mutex<JoinSet<()>>,
}

impl Postgres {
    pub(crate) async fn open(address: Address, connections: usize) -> Result<Self, StoreError> {
        address.warn();
        match pooler::check(&address).await {
            // The pool tries again after one.
            Err(failure) if failure.is_interruption() => {}
            outcome => outcome?,
        }
        let pool = Pool::new(Connector::for_reading(address), connections)?;
        schema::migrate(&pool).await?;
        let reader = Reader { pool, health: Health::default() };
        let markers = transaction::markers();
        reader
            .rows(transaction::SWEEP_MARKERS, &[&markers.as_bytes(), &markers.end()], key)
            .await?;

        let writer = Writer::new(&reader)?;
        let (jobs, queue) = mpsc::channel(group::QUEUE);
        let queue = Arc::new(tokio::sync::Mutex::new(queue));
        for _ in 0..WRITERS {
            tokio::spawn(writer.clone().run(queue.clone()));
        }
        let mut chores = JoinSet::new();
        chores.spawn(reader.pool.clone().keep_alive());
        chores.spawn(writer.pool.clone().keep_alive());
        chores.spawn(probe::keep_probing(writer));
        let reads = ReadQueue::start(&reader, connections);
        Ok(Self { reader, reads, jobs, chores: Mutex::new(chores) })
    }

    pub(crate) fn channel(&self, name: String) -> Channel {
        Channel::new(self.reader.pool.clone(), self.reader.health.clone(), name)
    }

    /// PostgreSQL's own.
    pub(crate) async fn time(&self) -> Result<Timestamp, StoreError> {
        const NOW: &str = "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint";
        let pool = &self.reader.pool;
        Ok(pool
            .run(async |session| Ok(time(session.query_one(NOW, &[]).await?.try_get(0)?)))
            .await?)
    }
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
        let start = after.map(successor).unwrap_or_default().max(prefix.as_bytes().to_vec());
        Ok(self.reader.rows(SCAN, &[&start, &prefix.end(), &count(limit)], record).await?)
    }

    async fn scan_shard(
        &self,
        prefix: &Key,
        share: Shard,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        let [head, tail, shares, index] =
            [share.ignored_head, share.ignored_tail, share.count.get(), share.index].map(i32::from);
        let parameters: [&(dyn ToSql + Sync); 7] =
            [&prefix.as_bytes(), &prefix.end(), &count(limit), &head, &tail, &shares, &index];
        Ok(self.reader.rows(SCAN_SHARE, &parameters, record).await?)
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        let read = |found: &tokio_postgres::Row| Ok((time(found.try_get(1)?), key(found)?));
        Ok(self.reader.rows(DUE, &[&count(limit)], read).await?)
    }

    /// The claim is the deadline itself, moved on. The step that follows sets the true one.
    async fn claim_due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Version)>, StoreError> {
        let [now, until] = [now, now + CLAIM].map(|time| time.millis().cast_signed());
        let read = |found: &tokio_postgres::Row| Ok((key(found)?, version(found)?));
        Ok(self.reader.rows(CLAIM_DUE, &[&now, &until, &count(limit)], read).await?)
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
        let mut connection = Pool::new(connector, 1)?.lend().await?;
        connection.run(async |it| Ok(it.batch_execute(BEGIN).await?)).await?;
        Ok(Box::new(Moment { connection, start: Vec::new() }))
    }

    fn condition(&self) -> Condition {
        if self.reader.health.is_failing() { Condition::Failing } else { Condition::Healthy }
    }

    fn is_shared(&self) -> bool {
        true
    }

    async fn close(&self) {
        group::close(&self.jobs).await;
        self.chores.lock().abort_all();
        self.reader.pool.close();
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
            .run(async |session| session.rows(SCAN, &[start, &end, &512_i64], record).await)
            .await?;
        let Some((last, _)) = rows.last() else { return Ok(None) };
        self.start = successor(last);
        Ok(Some(rows))
    }
}
