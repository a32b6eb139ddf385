//! What can go wrong with PostgreSQL.

use std::time::Duration;

use tokio_postgres::Error;
use tokio_postgres::error::SqlState;

use crate::StoreError;

/// For getting a connection, and again for what is done with it.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub enum Failure {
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
pub(super) fn describe(error: &Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
