//! What can go wrong with PostgreSQL.

use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio_postgres::Error;
use tokio_postgres::error::SqlState;

use crate::StoreError;

/// For getting a connection, and again for what is done with it.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);

/// The codes with which the server ends a session, and goes on running.
const SESSION_ENDED: [SqlState; 3] = [
    SqlState::ADMIN_SHUTDOWN,
    SqlState::IDLE_SESSION_TIMEOUT,
    SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
];

/// The codes for a prepared statement that is another session's, or is in another.
const SESSIONS_MIXED: [SqlState; 2] =
    [SqlState::DUPLICATE_PSTATEMENT, SqlState::INVALID_SQL_STATEMENT_NAME];

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("PostgreSQL: {}", describe(.0))]
    Sql(#[from] Error),
    #[error("PostgreSQL did not answer in {PATIENCE:?}")]
    Silent,
    #[error("PostgreSQL's commits are stuck, waiting for a synchronous standby or for its disk")]
    Stalled,
    #[error("PostgreSQL was told to stop waiting for its synchronous standby")]
    Unreplicated,
    #[error("PostgreSQL was interrupted, and may or may not have passed a notification on")]
    Uncertain,
    #[error(
        "PostgreSQL is behind a pooler in transaction or statement mode, such as PgBouncer, and \
        the host needs sessions of its own; connect directly, or set pool_mode = session"
    )]
    Pooled,
}

impl Failure {
    fn has_code(&self, codes: &[SqlState]) -> bool {
        matches!(self, Self::Sql(error) if error.code().is_some_and(|code| codes.contains(code)))
    }

    /// Whether it was rolled back for meeting another host's transaction.
    pub(super) fn is_collision(&self) -> bool {
        self.has_code(&[SqlState::UNIQUE_VIOLATION, SqlState::T_R_DEADLOCK_DETECTED])
    }

    /// Whether the server has no room for another connection.
    pub(super) fn is_crowded(&self) -> bool {
        self.has_code(&[SqlState::TOO_MANY_CONNECTIONS])
    }

    /// Whether the user lacks a privilege.
    pub(super) fn is_forbidden(&self) -> bool {
        self.has_code(&[SqlState::INSUFFICIENT_PRIVILEGE])
    }

    /// Whether the statement failed, and there is nothing wrong with its session.
    pub(super) fn spares_session(&self) -> bool {
        self.is_collision() || self.has_code(&[SqlState::QUERY_CANCELED])
    }

    /// Whether something ended the statement or its session, so that another try may well work.
    pub(super) fn is_interruption(&self) -> bool {
        let Self::Sql(error) = self else { return matches!(self, Self::Unreplicated) };
        let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref());
        let is_cut = matches!(
            cause.map(io::Error::kind),
            Some(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof)
        );
        is_cut
            || error.is_closed()
            || self.has_code(&SESSION_ENDED)
            || self.has_code(&[SqlState::QUERY_CANCELED])
    }
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        Self::Io(failure.to_string())
    }
}

/// Without the server's detail, which quotes rows.
fn describe(error: &Error) -> String {
    if let Some(refusal) = error.as_db_error() {
        return match SESSIONS_MIXED.contains(refusal.code()) {
            true => format!("{}; it seems that {}", refusal.message(), Failure::Pooled),
            false => refusal.message().to_owned(),
        };
    }
    if let Some(explanation) = scef_tls::explain(error) {
        return format!(
            "{explanation} (the `ca` is sslrootcert or store.tls.ca; sslmode=no-verify does without)"
        );
    }
    let Some(cause) = std::error::Error::source(error) else { return error.to_string() };
    // The library has no other way to tell these apart.
    let remedy = match cause.to_string().as_str() {
        "server does not support TLS" => "; turn it on there, or do without by sslmode=disable",
        "password missing" => "; give it in the URL, in PGPASSWORD, or in a passfile of mode 600",
        _ => "",
    };
    format!("{error}: {cause}{remedy}")
}
