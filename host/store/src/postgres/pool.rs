//! A bounded pool of connections, which retries work that was interrupted.

use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep, timeout};

use super::Address;
use super::failure::{Failure, TIMEOUT};
use super::session::{Durability, Session};
use crate::StoreError;

/// The longest that an operation may take, with all its waits and retries.
pub(super) const OPERATION_TIMEOUT: Duration = TIMEOUT.saturating_mul(2);
const MAX_ATTEMPTS: u32 = 32;
/// How long interruptions are retried. It is under `statement_timeout`, so that a statement which
/// has timed out is not retried.
const RETRY_FOR: Duration = Duration::from_secs(3);
/// The pause after an interruption is this, times the number of earlier attempts.
const RETRY_PAUSE: Duration = Duration::from_millis(1);
/// The pause between looks for a free connection, while the server accepts no more.
const SERVER_FULL_PAUSE: Duration = Duration::from_millis(25);

/// A check that must succeed before a connection is opened.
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
pub(super) struct Pool {
    sessions: managed::Pool<Connector>,
}

/// A connection that has been taken from the pool. It goes back only by [`PooledSession::release`],
/// when it is known to be idle and usable. Otherwise it is closed.
pub(super) struct PooledSession {
    /// `None` once the connection has been closed or released.
    session: Option<Object<Connector>>,
}

impl Drop for PooledSession {
    /// A server process does not notice a closed socket while it waits for a lock. So the
    /// connection keeps its place in the pool until the abandoned statement has ended.
    fn drop(&mut self) {
        let Some(session) = self.session.take() else { return };
        let Ok(runtime) = Handle::try_current() else { return drop(Object::take(session)) };
        runtime.spawn(async move {
            drop(timeout(TIMEOUT, session.check_connection()).await);
            drop(Object::take(session));
        });
    }
}

impl PooledSession {
    /// Runs `work` once. A failure closes the connection, unless only the statement has failed.
    pub(super) async fn run<T>(
        &mut self,
        work: impl AsyncFnOnce(&Session) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let session = self.session.as_deref().ok_or(Failure::TimedOut)?;
        let outcome = timeout(TIMEOUT, work(session)).await.unwrap_or(Err(Failure::TimedOut));

        let is_reusable = match &outcome {
            Ok(_) => true,
            Err(failure) if failure.leaves_session_usable() => {
                matches!(timeout(TIMEOUT, session.batch_execute("ROLLBACK")).await, Ok(Ok(())))
            }
            Err(_) => false,
        };
        if !is_reusable {
            drop(self.session.take().map(Object::take));
        }
        outcome
    }

    fn release(mut self) {
        drop(self.session.take());
    }
}

impl Pool {
    pub(super) fn new(connector: Connector, size: usize) -> Result<Self, StoreError> {
        let builder = managed::Pool::builder(connector).max_size(size);
        let sessions = builder.build().map_err(|error| StoreError::Io(error.to_string()))?;
        Ok(Self { sessions })
    }

    pub(super) fn address(&self) -> &Address {
        &self.sessions.manager().address
    }

    /// Takes a connection from the pool, or opens one. If the server accepts no more, it waits for
    /// one of those that the pool already has.
    pub(super) async fn get(&self) -> Result<PooledSession, Failure> {
        let getting = async {
            loop {
                match self.sessions.get().await {
                    Ok(session) => return Ok(PooledSession { session: Some(session) }),
                    Err(PoolError::Backend(failure))
                        if failure.is_too_many_connections() && self.sessions.status().size > 0 => {
                    }
                    Err(PoolError::Backend(failure)) => return Err(failure),
                    Err(_) => return Err(Failure::TimedOut),
                }
                sleep(SERVER_FULL_PAUSE).await;
            }
        };
        timeout(TIMEOUT, getting).await.unwrap_or(Err(Failure::TimedOut))
    }

    /// Runs `work`, and retries after a conflict or an interruption, so `work` must be safe to repeat.
    pub(super) async fn run<T>(
        &self,
        work: impl AsyncFnOnce(&Session) -> Result<T, Failure> + Clone,
    ) -> Result<T, Failure> {
        let started_at = Instant::now();
        let attempts = async move {
            for attempt in 0..MAX_ATTEMPTS - 1 {
                let failure = match self.run_once(work.clone()).await {
                    Ok(value) => return Ok(value),
                    Err(failure) => failure,
                };
                if failure.is_interruption() && started_at.elapsed() < RETRY_FOR {
                    tracing::debug!(%failure, "trying again");
                    sleep(RETRY_PAUSE * attempt).await;
                } else if !failure.is_conflict() {
                    return Err(failure);
                }
            }
            self.run_once(work).await
        };
        timeout(OPERATION_TIMEOUT, attempts).await.unwrap_or(Err(Failure::TimedOut))
    }

    async fn run_once<T>(
        &self,
        work: impl AsyncFnOnce(&Session) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let mut pooled = self.get().await?;
        let outcome = pooled.run(work).await;
        pooled.release();
        outcome
    }

    /// Uses each idle connection every second, so that no proxy or firewall closes it.
    pub(super) async fn keep_alive(self) {
        loop {
            sleep(Duration::from_secs(1)).await;
            // The pool hands out the connection that has been idle longest.
            for _ in 0..self.sessions.status().available {
                drop(self.run_once(async |session| Ok(session.check_connection().await?)).await);
            }
        }
    }

    /// Closes one idle connection, unless it is the last, so that the server has room for another use.
    pub(super) fn give_one_up(&self) {
        let mut has_spare = self.sessions.status().size > 1;
        drop(self.sessions.retain(|_, _| !std::mem::take(&mut has_spare)));
    }

    pub(super) fn close(&self) {
        self.sessions.close();
    }
}
