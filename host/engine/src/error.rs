//! Why a transaction did not commit.

use scef_core::network::Failure;
use scef_core::refusal::Refusal;
use scef_store::StoreError;

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A procedure, a policy or a limit refused it.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Error {
    /// Logs the failure of a transaction that no partner is waiting for.
    pub(crate) fn log(&self) {
        match self {
            Self::Refused(_) => tracing::debug!("too much is waiting for slow policies"),
            Self::Store(error) => tracing::error!(%error, "a transaction was not stored"),
        }
    }
}

/// What a network node is told when its request could not be committed. It may try again.
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(refusal) => Self::Transient { reason: refusal.to_string() },
            Error::Store(_) => Self::cannot_store(),
        }
    }
}
