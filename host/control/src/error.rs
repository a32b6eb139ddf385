//! The error of everything that an operator asks for.

use scef_core::identity::PartnerId;
use scef_policy::{ModuleError, Rejection};
use scef_store::{CommitError, StoreError};

/// Why the operator's request changed nothing.
#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    /// A member of the request is wrong.
    #[error("{field}: {reason}")]
    Invalid {
        /// The member's path, such as `canary.partners`.
        field: &'static str,
        /// What is wrong with it.
        reason: String,
    },
    /// The thing that this describes does not exist.
    #[error("there is no {0}")]
    NotFound(String),
    /// The present state does not allow the request, or another change came first.
    #[error("{0}")]
    Conflict(String),
    /// The request was meant for another version of what it changes.
    #[error("{0}")]
    Changed(String),
    /// A module is not a valid plugin, or could not be compiled.
    #[error(transparent)]
    Module(#[from] ModuleError),
    /// A module has no signature by a trusted key.
    #[error("{0}; sign it with a key in policy.trusted_keys, and upload it with its signature")]
    Untrusted(&'static str),
    /// A policy does not accept its settings, or an SLA.
    #[error("{}{rejection}", whose(partner.as_ref()))]
    Rejected {
        /// Whose SLA it is, unless the request was about that partner alone.
        partner: Option<PartnerId>,
        /// What the policy objects to.
        rejection: Rejection,
    },
    /// An earlier release's `standard` does not accept an SLA, for want of what this one's has.
    #[error(
        "{}{}: policy \"{}\" runs an earlier release's module, which does not know this; {advice}",
        whose(partner.as_ref()),
        rejection.path,
        rejection.policy
    )]
    Outdated {
        /// Whose SLA it is, unless the request was about that partner alone.
        partner: Option<PartnerId>,
        /// What the earlier module objects to.
        rejection: Box<Rejection>,
        /// How to upgrade it.
        advice: String,
    },
    /// The queue for hashing secrets is full.
    #[error("too many secrets are waiting to be checked")]
    Busy,
    /// The store, or a file, could not be read or written.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The host itself has failed.
    #[error("{0}")]
    Internal(String),
}

fn whose(partner: Option<&PartnerId>) -> String {
    partner.map(|id| format!("partner \"{id}\": ")).unwrap_or_default()
}

impl ControlError {
    pub(crate) fn invalid(field: &'static str, reason: impl Into<String>) -> Self {
        Self::Invalid { field, reason: reason.into() }
    }
}

impl From<CommitError> for ControlError {
    fn from(error: CommitError) -> Self {
        match error {
            CommitError::Store(error) => Self::Store(error),
            other => Self::Conflict(other.to_string()),
        }
    }
}

impl From<std::io::Error> for ControlError {
    fn from(error: std::io::Error) -> Self {
        Self::Store(error.into())
    }
}
