//! PostgreSQL's failures: how they are classified, and how they are described to the operator.

use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio_postgres::Error;
use tokio_postgres::error::SqlState;

use crate::StoreError;

/// The longest wait for a connection, and separately for the work that is done on it.
pub(super) const TIMEOUT: Duration = Duration::from_secs(5);

/// The codes with which the server ends a session while it goes on running itself.
const SESSION_ENDED: [SqlState; 3] = [
    SqlState::ADMIN_SHUTDOWN,
    SqlState::IDLE_SESSION_TIMEOUT,
    SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
];

/// The codes for a prepared statement that already exists or is missing. Both mean that a pooler
/// has swapped the session.
const SESSIONS_MIXED: [SqlState; 2] =
    [SqlState::DUPLICATE_PSTATEMENT, SqlState::INVALID_SQL_STATEMENT_NAME];

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("PostgreSQL: {}", describe(.0))]
    Sql(#[from] Error),
    #[error("PostgreSQL did not answer in {TIMEOUT:?}")]
    TimedOut,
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

    /// Whether the transaction was rolled back because it conflicted with another host's.
    pub(super) fn is_conflict(&self) -> bool {
        self.has_code(&[SqlState::UNIQUE_VIOLATION, SqlState::T_R_DEADLOCK_DETECTED])
    }

    /// Whether the server has no room for another connection.
    pub(super) fn is_too_many_connections(&self) -> bool {
        self.has_code(&[SqlState::TOO_MANY_CONNECTIONS])
    }

    /// Whether the user lacks a privilege.
    pub(super) fn is_permission_denied(&self) -> bool {
        self.has_code(&[SqlState::INSUFFICIENT_PRIVILEGE])
    }

    /// Whether the statement failed, and there is nothing wrong with its session.
    pub(super) fn leaves_session_usable(&self) -> bool {
        self.is_conflict() || self.has_code(&[SqlState::QUERY_CANCELED])
    }

    /// Whether something ended the statement or its session, so that a retry may well succeed.
    pub(super) fn is_interruption(&self) -> bool {
        let Self::Sql(error) = self else { return matches!(self, Self::Unreplicated) };
        let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref());
        let is_disconnected = matches!(
            cause.map(io::Error::kind),
            Some(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof)
        );
        is_disconnected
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

/// Describes an error, with advice where there is any. It leaves out the server's detail, which can
/// quote rows.
fn describe(error: &Error) -> String {
    if let Some(server_error) = error.as_db_error() {
        let message = server_error.message();
        if SESSIONS_MIXED.contains(server_error.code()) {
            return format!("{message}; it seems that {}", Failure::Pooled);
        }
        return message.to_owned();
    }
    if let Some(explanation) = scef_tls::explain(error) {
        return format!(
            "{explanation} (the `ca` is sslrootcert or store.tls.ca; sslmode=no-verify does without)"
        );
    }

    let Some(cause) = std::error::Error::source(error) else { return error.to_string() };
    // tokio-postgres tells these errors apart only by their text.
    let remedy = match cause.to_string().as_str() {
        "server does not support TLS" => "; turn it on there, or do without by sslmode=disable",
        "password missing" => "; give it in the URL, in PGPASSWORD, or in a passfile of mode 600",
        _ => "",
    };
    format!("{error}: {cause}{remedy}")
}
