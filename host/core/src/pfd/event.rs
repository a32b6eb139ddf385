//! What the partner of a PFD transaction is notified of.

use serde::{Deserialize, Serialize};

use super::report::Report;
use crate::notification;

/// The content of a PFD notification (TS 29.122 clause 5.11.3A).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// The test notification.
    Test,
    /// The PFDF could not deploy some of the transaction's PFDs.
    PfdFailures(Vec<Report>),
}

impl notification::Event for Event {
    fn test() -> Self {
        Self::Test
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Test => "test",
            Self::PfdFailures(_) => "pfd_failures",
        }
    }
}
