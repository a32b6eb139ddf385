//! Reading. Single records that are wanted at the same moment share one trip to the database.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::timeout;
use tokio_postgres::types::ToSql;

use super::failure::Failure;
use super::health::{Health, Use};
use super::pool::{LONGEST_OPERATION, Pool};
use super::record;
use crate::{Key, Row, StoreError};

/// Reads that may wait for a connection. Beyond it their callers wait.
const QUEUE: usize = 4096;
/// Records to a trip. It bounds the size of an answer.
const BATCH: usize = 64;

const GET: &str = "SELECT key, version, due, body FROM scef_records WHERE key = ANY ($1)";

type Wanted = (Key, oneshot::Sender<Result<Option<Row>, StoreError>>);

/// Runs statements whose effect, if they have one, may be lost or repeated.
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
        self.health.note(Use::Reading, &rows);
        rows
    }

    pub(super) async fn get_many(&self, keys: &[Key]) -> Result<Vec<Option<Row>>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let wanted = Vec::from_iter(keys.iter().map(Key::as_bytes));
        let found: HashMap<Key, Row> =
            self.rows(GET, &[&wanted], record).await?.into_iter().collect();
        Ok(keys.iter().map(|key| found.get(key).cloned()).collect())
    }

    async fn serve(self, queue: Arc<Mutex<mpsc::Receiver<Wanted>>>) {
        let mut batch = Vec::new();
        while queue.lock().await.recv_many(&mut batch, BATCH).await > 0 {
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
pub(super) struct ReadQueue(mpsc::Sender<Wanted>);

impl ReadQueue {
    /// Up to `trips` are under way at once.
    pub(super) fn start(reader: &Reader, trips: usize) -> Self {
        let (sender, queue) = mpsc::channel(QUEUE);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..trips {
            tokio::spawn(reader.clone().serve(queue.clone()));
        }
        Self(sender)
    }

    pub(super) async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        let (caller, row) = oneshot::channel();
        let reading = async {
            self.0.send((key.clone(), caller)).await.map_err(|_| StoreError::Closed)?;
            row.await.map_err(|_| StoreError::Closed)?
        };
        timeout(LONGEST_OPERATION, reading).await.map_err(|_| Failure::Silent)?
    }
}
