//! A bounded number of connections, and trying again when one is lost.

use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep, timeout};

use super::Address;
use super::failure::{Failure, PATIENCE};
use super::session::{Durability, Session};
use crate::StoreError;

/// For an operation, with all its waits and tries.
pub(super) const LONGEST_OPERATION: Duration = PATIENCE.saturating_mul(2);
const TRIES: u32 = 32;
/// Under `statement_timeout`, so that a statement which has run out of time is not tried again.
const RETRY_FOR: Duration = Duration::from_secs(3);
/// After an interruption, times the number of tries before it.
const RETRY_PAUSE: Duration = Duration::from_millis(1);
/// While the server is full, between looks for a free connection.
const CROWDED_PAUSE: Duration = Duration::from_millis(25);

/// Must succeed before a connection is opened.
pub(super) type Precondition =
    Box<dyn Fn() -> BoxFuture<'static, Result<(), Failure>> + Send + Sync>;

/// How a pool opens its connections.
pub(super) struct Connector {
    pub address: Address,
    pub durability: Durability,
    pub precondition: Option<Precondition>,
}

impl Connector {
    pub(super) fn for_reading(address: Address) -> Self {
        Self { address, durability: Durability::None, precondition: None }
    }
}

impl managed::Manager for Connector {
    type Type = Session;
    type Error = Failure;

    async fn create(&self) -> Result<Session, Failure> {
        if let Some(precondition) = &self.precondition {
            precondition().await?;
        }
        Session::open(&self.address, self.durability).await
    }

    async fn recycle(&self, session: &mut Session, _: &Metrics) -> RecycleResult<Failure> {
        if session.is_closed() { Err(RecycleError::message("it is closed")) } else { Ok(()) }
    }
}

#[derive(Clone)]
pub(super) struct Pool(managed::Pool<Connector>);

/// A connection that goes back to the pool only if it is known to be idle and sound.
pub(super) struct Lent(Option<Object<Connector>>);

impl Drop for Lent {
    /// A backend does not notice a closed socket while it waits for a lock. So the connection keeps
    /// its place in the pool until the statement that its user abandoned has ended.
    fn drop(&mut self) {
        let Some(session) = self.0.take() else { return };
        let Ok(runtime) = Handle::try_current() else { return drop(Object::take(session)) };
        runtime.spawn(async move {
            drop(timeout(PATIENCE, session.check_connection()).await);
            drop(Object::take(session));
        });
    }
}

impl Lent {
    /// A failure closes the connection, unless it is of the statement alone.
    pub(super) async fn run<T>(
        &mut self,
        work: impl AsyncFnOnce(&Session) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let session = self.0.as_deref().ok_or(Failure::Silent)?;
        let outcome = timeout(PATIENCE, work(session)).await.unwrap_or(Err(Failure::Silent));
        let is_sound = match &outcome {
            Ok(_) => true,
            Err(failure) if failure.spares_session() => {
                matches!(timeout(PATIENCE, session.batch_execute("ROLLBACK")).await, Ok(Ok(())))
            }
            Err(_) => false,
        };
        if !is_sound {
            drop(self.0.take().map(Object::take));
        }
        outcome
    }

    fn give_back(mut self) {
        drop(self.0.take());
    }
}

impl Pool {
    pub(super) fn new(connector: Connector, size: usize) -> Result<Self, StoreError> {
        let connections = managed::Pool::builder(connector).max_size(size).build();
        connections.map(Self).map_err(|error| StoreError::Io(error.to_string()))
    }

    pub(super) fn address(&self) -> &Address {
        &self.0.manager().address
    }

    /// If the server takes no more connections, it waits for one of those that the pool has.
    pub(super) async fn lend(&self) -> Result<Lent, Failure> {
        let lending = async {
            loop {
                match self.0.get().await {
                    Ok(session) => return Ok(Lent(Some(session))),
                    Err(PoolError::Backend(failure))
                        if failure.is_crowded() && self.0.status().size > 0 => {}
                    Err(PoolError::Backend(failure)) => return Err(failure),
                    Err(_) => return Err(Failure::Silent),
                }
                sleep(CROWDED_PAUSE).await;
            }
        };
        timeout(PATIENCE, lending).await.unwrap_or(Err(Failure::Silent))
    }

    /// Runs `work` again after a collision or an interruption, so it must be safe to repeat.
    pub(super) async fn run<T>(
        &self,
        work: impl AsyncFnOnce(&Session) -> Result<T, Failure> + Clone,
    ) -> Result<T, Failure> {
        let began = Instant::now();
        let trying = async move {
            for tries in 0..TRIES - 1 {
                let failure = match self.run_once(work.clone()).await {
                    Ok(value) => return Ok(value),
                    Err(failure) => failure,
                };
                if failure.is_interruption() && began.elapsed() < RETRY_FOR {
                    tracing::debug!(%failure, "trying again");
                    sleep(RETRY_PAUSE * tries).await;
                } else if !failure.is_collision() {
                    return Err(failure);
                }
            }
            self.run_once(work).await
        };
        timeout(LONGEST_OPERATION, trying).await.unwrap_or(Err(Failure::Silent))
    }

    async fn run_once<T>(
        &self,
        work: impl AsyncFnOnce(&Session) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let mut lent = self.lend().await?;
        let outcome = lent.run(work).await;
        lent.give_back();
        outcome
    }

    /// Uses each idle connection every second, so that nothing on the way takes it for abandoned.
    pub(super) async fn keep_alive(self) {
        loop {
            sleep(Duration::from_secs(1)).await;
            // The pool hands out the one that has been idle longest.
            for _ in 0..self.0.status().available {
                drop(self.run_once(async |session| Ok(session.check_connection().await?)).await);
            }
        }
    }

    pub(super) fn close(&self) {
        self.0.close();
    }
}
