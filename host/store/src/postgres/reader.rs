//! Reading. Concurrent reads of single records are batched into one round trip to the database.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::timeout;
use tokio_postgres::types::ToSql;

use super::columns;
use super::failure::Failure;
use super::health::{Activity, Health};
use super::pool::{OPERATION_TIMEOUT, Pool};
use crate::{Key, Row, StoreError};

/// How many reads may be queued for a connection. Beyond that their callers wait.
const QUEUE_CAPACITY: usize = 4096;
/// The most records in one round trip. It bounds the size of a result.
const MAX_BATCH: usize = 64;

const GET: &str = "SELECT key, version, due, body FROM scef_records WHERE key = ANY ($1)";

type ReadRequest = (Key, oneshot::Sender<Result<Option<Row>, StoreError>>);

/// Runs queries, and statements whose effect may safely be lost or repeated.
#[derive(Clone)]
pub(super) struct Reader {
    pub pool: Pool,
    pub health: Health,
}

impl Reader {
    pub(super) async fn rows<T>(
        &self,
        sql: &str,
        parameters: &[&(dyn ToSql + Sync)],
        read: fn(&tokio_postgres::Row) -> Result<T, Failure>,
    ) -> Result<Vec<T>, Failure> {
        let rows = self.pool.run(async |session| session.rows(sql, parameters, read).await).await;
        self.health.record(Activity::Reading, &rows);
        rows
    }

    pub(super) async fn get_many(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let key_bytes = Vec::from_iter(keys.iter().map(Key::as_bytes));
        let rows = self.rows(GET, &[&key_bytes], columns::key_and_row).await?;
        let found: HashMap<Key, Row> = rows.into_iter().collect();
        Ok(keys.iter().map(|key| found.get(key).cloned()).collect())
    }

    /// Answers batches of reads until the queue is closed.
    async fn serve(self, queue: Arc<Mutex<mpsc::Receiver<ReadRequest>>>) {
        let mut batch = Vec::new();
        loop {
            let mut receiver = queue.lock().await;
            if receiver.recv_many(&mut batch, MAX_BATCH).await == 0 {
                break;
            }
            drop(receiver);

            let (keys, callers): (Vec<_>, Vec<_>) =
                batch.drain(..).filter(|(_, caller)| !caller.is_closed()).unzip();
            let rows = match self.get_many(&keys).await {
                Ok(rows) => rows.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error); keys.len()],
            };
            for (caller, row) in callers.into_iter().zip(rows) {
                drop(caller.send(row));
            }
        }
    }
}

/// The queue of single reads. Its tasks end when it is dropped.
pub(super) struct ReadQueue {
    sender: mpsc::Sender<ReadRequest>,
}

impl ReadQueue {
    /// Starts `workers` tasks, each of which has one batch under way at a time.
    pub(super) fn start(reader: &Reader, workers: usize) -> Self {
        let (sender, queue) = mpsc::channel(QUEUE_CAPACITY);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..workers {
            tokio::spawn(reader.clone().serve(queue.clone()));
        }
        Self { sender }
    }

    pub(super) async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        let (caller, row) = oneshot::channel();
        let reading = async {
            self.sender.send((key.clone(), caller)).await.map_err(|_| StoreError::Closed)?;
            row.await.map_err(|_| StoreError::Closed)?
        };
        timeout(OPERATION_TIMEOUT, reading).await.map_err(|_| Failure::TimedOut)?
    }
}
