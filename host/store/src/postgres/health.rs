//! Whether the database does all that a host needs of it.
//!
//! Each use is judged apart, since reads that work say nothing about writes.

use std::sync::Arc;

use parking_lot::Mutex;

use super::failure::Failure;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Use {
    Reading,
    Writing,
    Notifying,
    Listening,
}

impl Use {
    /// Failures in a row that are no trouble. A read or a write has been tried again already.
    fn tolerance(self) -> u32 {
        match self {
            Self::Reading | Self::Writing => 0,
            Self::Notifying | Self::Listening => 2,
        }
    }
}

/// The uses that failed last time, each with its failures in a row.
#[derive(Clone, Default)]
pub(super) struct Health(Arc<Mutex<Vec<(Use, u32)>>>);

fn any_failing(failures: &[(Use, u32)]) -> bool {
    failures.iter().any(|(what, count)| *count > what.tolerance())
}

impl Health {
    pub(super) fn note<T>(&self, what: Use, outcome: &Result<T, Failure>) {
        let mut failures = self.0.lock();
        let was_failing = any_failing(&failures);
        let place = failures.iter().position(|(failed, _)| *failed == what);
        let before = place.map_or(0, |place| failures.swap_remove(place).1);
        if outcome.is_err() {
            failures.push((what, before.saturating_add(1)));
        }
        match outcome {
            Err(failure) if !was_failing && any_failing(&failures) => {
                tracing::error!(%failure, during = ?what, "PostgreSQL is failing");
            }
            Ok(_) if was_failing && !any_failing(&failures) => {
                tracing::info!("PostgreSQL is answering again");
            }
            _ => {}
        }
    }

    pub(super) fn has_failed(&self, what: Use) -> bool {
        self.0.lock().iter().any(|(failed, _)| *failed == what)
    }

    pub(super) fn is_failing(&self) -> bool {
        any_failing(&self.0.lock())
    }
}
