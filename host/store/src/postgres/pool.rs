//! Connections to PostgreSQL.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use deadpool_postgres::{Connect, Manager, ManagerConfig, Object};
use scef_tls::{Calling, ClientConfig, Watched};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, Error};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::StoreError;

/// For getting a connection, and again for what is done with it.
const PATIENCE: Duration = Duration::from_secs(5);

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

/// Where a database is, and how to trust it.
#[derive(Clone)]
pub struct Address {
    config: Config,
    tls: Watched<ClientConfig>,
}

impl Address {
    /// An error never quotes `url`, which may hold a password.
    pub fn new(url: &str, tls: Option<&Calling>) -> Result<Self, String> {
        // A certificate is always checked in full, which is what these two ask for.
        let url = url
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        let mut config: Config =
            url.parse().map_err(|error| format!("store.postgres: {}", describe(&error)))?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(
                "store.postgres: it names no host; write it like postgres://user@host/database"
                    .into(),
            );
        }
        if config.get_ssl_mode() == SslMode::Prefer {
            let near = tls.is_none()
                && config.get_hostaddrs().is_empty()
                && config.get_hosts().iter().all(is_local);
            config.ssl_mode(if near { SslMode::Disable } else { SslMode::Require });
        }
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(2));
        }
        if config.get_application_name().is_none() {
            config.application_name("scef");
        }
        // Of several hosts, the one to use is whichever is the primary.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite).tcp_user_timeout(PATIENCE);
        let tls = tls.cloned().unwrap_or_default().watch("store.tls", &[b"postgresql"]);
        Ok(Self { config, tls: tls.map_err(|error| error.to_string())? })
    }

    pub(super) fn config(&self) -> &Config {
        &self.config
    }

    pub(super) fn tls(&self) -> MakeRustlsConnect {
        MakeRustlsConnect::new(ClientConfig::clone(&self.tls.get()))
    }
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|it: IpAddr| it.is_loopback())
        }
        Host::Unix(_) => true,
    }
}

impl Connect for Address {
    fn connect(
        &self,
        _: &Config,
    ) -> Pin<Box<dyn Future<Output = Result<(Client, JoinHandle<()>), Error>> + Send + '_>> {
        Box::pin(async {
            let (client, connection) = self.config.connect(self.tls()).await?;
            // Its failure reaches whoever is using the client.
            let task = tokio::spawn(async { drop(connection.await) });
            client.batch_execute(SESSION).await?;
            Ok((client, task))
        })
    }
}

#[derive(Clone)]
pub(super) struct Pool {
    pub address: Address,
    connections: deadpool_postgres::Pool,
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

pub(super) enum Failure {
    Sql(Error),
    Silent,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Sql(error)
    }
}

impl Failure {
    /// Whether it was rolled back for meeting another host's transaction.
    pub(super) fn is_collision(&self) -> bool {
        let collisions = [SqlState::UNIQUE_VIOLATION, SqlState::T_R_DEADLOCK_DETECTED];
        matches!(self, Self::Sql(error) if error.code().is_some_and(|code| collisions.contains(code)))
    }
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        Self::Io(match failure {
            Failure::Sql(error) => format!("PostgreSQL: {}", describe(&error)),
            Failure::Silent => format!("PostgreSQL did not answer in {PATIENCE:?}"),
        })
    }
}

/// Without the server's detail, which quotes rows.
fn describe(error: &Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl Pool {
    pub(super) fn new(address: Address, size: usize) -> Result<Self, StoreError> {
        let manager = Manager::from_connect(
            address.config.clone(),
            address.clone(),
            ManagerConfig::default(),
        );
        let connections = deadpool_postgres::Pool::builder(manager).max_size(size).build();
        let connections = connections.map_err(|error| StoreError::Io(error.to_string()))?;
        Ok(Self { address, connections, failing: Arc::default() })
    }

    /// The connection is closed when it is dropped.
    pub(super) async fn lend(&self) -> Result<Lent, Failure> {
        match timeout(PATIENCE, self.connections.get()).await {
            Ok(Ok(connection)) => Ok(Lent(Some(connection))),
            Ok(Err(deadpool_postgres::PoolError::Backend(error))) => Err(error.into()),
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
