//! Connections to PostgreSQL.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use deadpool::managed::{self, Metrics, PoolError, RecycleError, RecycleResult};
use deadpool_postgres::ClientWrapper;
use tokio::time::timeout;

use super::Address;
use super::failure::{Failure, PATIENCE};
use crate::StoreError;

/// A host that stands still in a transaction loses its locks within a second. A plan that was made
/// while the table was empty must not scan it once it is full. And a commit must reach the disk.
const SESSION: &str = "
    SET idle_in_transaction_session_timeout = '1s';
    SET statement_timeout = '5s';
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET jit = off;
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') IN ('off', 'local');";

/// A connection, with the statements that have been prepared on it.
pub(super) type Object = managed::Object<Address>;

impl managed::Manager for Address {
    type Type = ClientWrapper;
    type Error = Failure;

    async fn create(&self) -> Result<ClientWrapper, Failure> {
        let (client, connection) = self.primary().await?;
        // Its failure reaches whoever is using the client.
        let client = ClientWrapper::new(client, tokio::spawn(async { drop(connection.await) }));
        client.batch_execute(SESSION).await?;
        Ok(client)
    }

    async fn recycle(&self, client: &mut ClientWrapper, _: &Metrics) -> RecycleResult<Failure> {
        if client.is_closed() { Err(RecycleError::message("it is closed")) } else { Ok(()) }
    }
}

#[derive(Clone)]
pub(super) struct Pool {
    pub address: Address,
    connections: managed::Pool<Address>,
    failing: Arc<AtomicBool>,
}

/// A connection that goes back to the pool only if it is known to be idle and sound.
pub(super) struct Lent(Option<Object>);

impl Drop for Lent {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

impl Lent {
    /// After a failure, a timeout or a cancellation the connection must not be used again.
    pub(super) async fn run<T>(
        &mut self,
        work: impl AsyncFnOnce(&Object) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let connection = self.0.as_ref().ok_or(Failure::Silent)?;
        timeout(PATIENCE, work(connection)).await.unwrap_or(Err(Failure::Silent))
    }
}

impl Pool {
    pub(super) fn new(address: Address, size: usize) -> Result<Self, StoreError> {
        let connections = managed::Pool::builder(address.clone()).max_size(size).build();
        let connections = connections.map_err(|error| StoreError::Io(error.to_string()))?;
        Ok(Self { address, connections, failing: Arc::default() })
    }

    /// The connection is closed when it is dropped.
    pub(super) async fn lend(&self) -> Result<Lent, Failure> {
        match timeout(PATIENCE, self.connections.get()).await {
            Ok(Ok(connection)) => Ok(Lent(Some(connection))),
            Ok(Err(PoolError::Backend(failure))) => Err(failure),
            _ => Err(Failure::Silent),
        }
    }

    pub(super) async fn run<T>(
        &self,
        work: impl AsyncFnOnce(&Object) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let mut lent = self.lend().await.inspect_err(|_| self.note(false))?;
        let outcome = lent.run(work).await;
        let sound = outcome.as_ref().err().is_none_or(Failure::is_collision);
        drop(lent.0.take_if(|_| sound));
        self.note(sound);
        outcome
    }

    fn note(&self, sound: bool) {
        match (self.failing.swap(!sound, Ordering::Relaxed), sound) {
            (false, false) => tracing::error!("PostgreSQL is failing"),
            (true, true) => tracing::info!("PostgreSQL is answering again"),
            _ => {}
        }
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failing.load(Ordering::Relaxed)
    }

    pub(super) fn close(&self) {
        self.connections.close();
    }
}
