//! Connection strings as libpq reads them, and connecting to the primary that one names.

mod parameters;
mod passwords;
mod security;
mod server;
mod syntax;
#[cfg(test)]
mod tests;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use scef_tls::ClientTls;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use self::parameters::{Environment, Parameters};
use self::server::Server;
use super::failure::Failure;

pub(super) type Connection =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

/// The servers that a connection string names, and how to trust them.
#[derive(Clone)]
pub struct Address {
    servers: Vec<Server>,
}

impl Address {
    /// Parses a connection string, which is a URL or keywords as for libpq. `tls` is the
    /// `store.tls` table, if there is one. An error never quotes a password.
    pub fn new(text: &str, tls: Option<&ClientTls>) -> Result<Self, String> {
        Self::read(text, tls, &|name| std::env::var(name).ok())
            .map_err(|reason| format!("store.postgres: {reason}"))
    }

    fn read(
        text: &str,
        tls: Option<&ClientTls>,
        environment: Environment<'_>,
    ) -> Result<Self, String> {
        let parameters = Parameters::read(text, environment)?;
        Ok(Self { servers: Server::all(&parameters, tls)? })
    }

    /// Warns of settings that are allowed, but may be mistakes.
    pub(super) fn log_warnings(&self) {
        if self.servers.iter().any(|server| server.is_unverified) {
            tracing::warn!(
                "with this sslmode PostgreSQL's certificate is not checked; use sslmode=verify-full"
            );
        }
        let file = self.servers.iter().find_map(|server| server.password_file.as_ref());
        if let Some(file) = file.filter(|file| passwords::is_exposed(file)) {
            let file = file.display();
            tracing::warn!(%file, "ignoring a password file that is open to others; chmod it to 600");
        }
    }

    /// Tries all the servers at once, and returns the first connection that can write.
    ///
    /// tokio-postgres would try them one after another. Then a server that accepts the connection
    /// and stays silent would hide a primary that is later in the list.
    pub(super) async fn connect_to_primary(&self) -> Result<(Client, Connection), Failure> {
        let mut attempts: FuturesUnordered<_> = self.servers.iter().map(Server::connect).collect();
        let mut failure = Failure::TimedOut;
        while let Some(outcome) = attempts.next().await {
            match outcome {
                Ok(connected) => return Ok(connected),
                // The first error that a server has sent, such as a wrong password, is kept. It says
                // more than that another server is a standby.
                Err(_) if is_from_server(&failure) => {}
                Err(error) => failure = error.into(),
            }
        }
        Err(failure)
    }
}

fn is_from_server(failure: &Failure) -> bool {
    matches!(failure, Failure::Sql(error) if error.as_db_error().is_some())
}
