//! Tracking whether the database does all that a host needs of it.
//!
//! Each activity is tracked separately, since reads that work say nothing about writes.

use std::sync::Arc;

use parking_lot::Mutex;

use super::failure::Failure;

/// Something that a host does with the database. The names appear in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Activity {
    Reading,
    Writing,
    Notifying,
    Listening,
}

impl Activity {
    /// How many failures in a row are tolerated. A failed read or write has already been retried.
    fn tolerance(self) -> u32 {
        match self {
            Self::Reading | Self::Writing => 0,
            Self::Notifying | Self::Listening => 2,
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Health {
    /// An entry for each activity whose last attempt failed.
    streaks: Arc<Mutex<Vec<FailureStreak>>>,
}

struct FailureStreak {
    activity: Activity,
    length: u32,
}

fn any_failing(streaks: &[FailureStreak]) -> bool {
    streaks.iter().any(|streak| streak.length > streak.activity.tolerance())
}

impl Health {
    /// Records the outcome of an attempt, and logs when the database starts or stops failing.
    pub(super) fn record<T>(&self, activity: Activity, outcome: &Result<T, Failure>) {
        let mut streaks = self.streaks.lock();
        let was_failing = any_failing(&streaks);

        let index = streaks.iter().position(|streak| streak.activity == activity);
        let earlier_failures = index.map_or(0, |index| streaks.swap_remove(index).length);
        if outcome.is_err() {
            streaks.push(FailureStreak { activity, length: earlier_failures.saturating_add(1) });
        }

        match outcome {
            Err(failure) if !was_failing && any_failing(&streaks) => {
                tracing::error!(%failure, during = ?activity, "PostgreSQL is failing");
            }
            Ok(_) if was_failing && !any_failing(&streaks) => {
                tracing::info!("PostgreSQL is answering again");
            }
            _ => {}
        }
    }

    /// Whether the last attempt at `activity` failed.
    pub(super) fn has_failed(&self, activity: Activity) -> bool {
        self.streaks.lock().iter().any(|streak| streak.activity == activity)
    }

    /// Whether any activity has failed more often than is tolerated.
    pub(super) fn is_failing(&self) -> bool {
        any_failing(&self.streaks.lock())
    }
}
