//! Retrying work outside a transaction: one attempt at a time, each under a lease, with back-off.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::is_default;
use crate::lease::Lease;
use crate::time::{Timestamp, back_off};
use crate::transaction::{Subject, Transaction};

/// The state of one piece of work that is retried until it succeeds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retry {
    state: State,
    /// How many attempts in a row have failed, or have let their lease expire.
    #[serde(default, skip_serializing_if = "is_default")]
    failures: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum State {
    #[default]
    Idle,
    #[serde(rename = "out")]
    Running(Lease),
    Paused {
        until: Timestamp,
    },
}

impl Retry {
    /// Starts an attempt that ends by itself within `timeout`, unless one is running or a pause
    /// lasts.
    pub(crate) fn start(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        timeout: Duration,
    ) -> Option<Lease> {
        if self.due().is_some_and(|due| due > tx.now) {
            return None;
        }
        if let State::Running(_) = self.state {
            self.failures = self.failures.saturating_add(1);
        }
        let lease = tx.lease(timeout);
        self.state = State::Running(lease);
        Some(lease)
    }

    /// Whether `lease` belongs to the attempt that is running.
    pub(crate) fn holds(&self, lease: Lease) -> bool {
        self.state == State::Running(lease)
    }

    /// Ends the attempt, and lets the next start at once.
    pub(crate) fn succeeded(&mut self) {
        *self = Self::default();
    }

    /// Ends the attempt, and starts a pause that doubles with each failure.
    pub(crate) fn failed(&mut self, tx: &Transaction<'_, impl Subject>, longest_pause: Duration) {
        self.failures = self.failures.saturating_add(1);
        self.state = State::Paused { until: tx.now + back_off(self.failures, longest_pause) };
    }

    /// Makes the present pause last at least until `earliest`.
    pub(crate) fn extend_pause(&mut self, earliest: Timestamp) {
        if let State::Paused { until } = &mut self.state {
            *until = earliest.max(*until);
        }
    }

    pub(crate) fn paused_until(&self) -> Option<Timestamp> {
        self.due().filter(|_| matches!(self.state, State::Paused { .. }))
    }

    /// Ends a pause. An attempt that is running is left alone.
    pub(crate) fn resume(&mut self) {
        if let State::Paused { .. } = self.state {
            self.state = State::Idle;
        }
    }

    pub(crate) fn failures(&self) -> u32 {
        self.failures
    }

    /// When the lease or the pause ends.
    pub(crate) fn due(&self) -> Option<Timestamp> {
        match self.state {
            State::Idle => None,
            State::Running(lease) => Some(lease.expiry()),
            State::Paused { until } => Some(until),
        }
    }
}
