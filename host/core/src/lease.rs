//! Leases, which let work outside a transaction survive a crash.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::time::Timestamp;

/// The right to do some work outside a transaction, such as a request to a peer, until a deadline.
///
/// It is stored by the transaction that starts the work. If no outcome has come when it expires, the
/// worker is presumed dead and the work is started again. An outcome names its lease, which is how
/// a late outcome is told from the current one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Lease(Timestamp);

impl Lease {
    /// Time for the worker's own timeout to fire first, and for its outcome to be committed.
    const GRACE: Duration = Duration::from_secs(3);

    /// A lease on work that starts `now` and gives up by itself after `timeout`.
    pub(crate) fn new(now: Timestamp, timeout: Duration) -> Self {
        Self(now + timeout + Self::GRACE)
    }

    /// When the work is started again, if it has had no outcome.
    pub fn expiry(self) -> Timestamp {
        self.0
    }
}
