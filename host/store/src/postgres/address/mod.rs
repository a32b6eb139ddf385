//! Where a database is, and how to reach its primary.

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

type Connection =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

/// The servers that a connection string names, and how to trust them.
#[derive(Clone)]
pub struct Address {
    servers: Vec<Server>,
}

impl Address {
    /// `text` is a URL or keywords, as for libpq. An error never quotes a password.
    pub fn new(text: &str, tls: Option<&ClientTls>) -> Result<Self, String> {
        Self::read(text, tls, &|name| std::env::var(name).ok())
            .map_err(|reason| format!("store.postgres: {reason}"))
    }

    fn read(
        text: &str,
        tls: Option<&ClientTls>,
        environment: Environment<'_>,
    ) -> Result<Self, String> {
        Ok(Self { servers: Server::all(&Parameters::read(text, environment)?, tls)? })
    }

    /// Logs what is allowed, and may not be meant.
    pub(super) fn warn(&self) {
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

    /// All the servers are tried at once. One after another, as the library does it, a server that
    /// takes the connection and then says nothing would hide the primary behind it for good.
    pub(super) async fn primary(&self) -> Result<(Client, Connection), Failure> {
        let mut tries: FuturesUnordered<_> = self.servers.iter().map(Server::connect).collect();
        let mut failure = Failure::Silent;
        while let Some(outcome) = tries.next().await {
            match outcome {
                Ok(connected) => return Ok(connected),
                // A wrong password says more than a standby's refusal does.
                Err(_) if matches!(&failure, Failure::Sql(first) if first.as_db_error().is_some()) =>
                    {}
                Err(error) => failure = error.into(),
            }
        }
        Err(failure)
    }
}
