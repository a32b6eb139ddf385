//! Work outside a transaction that must get done: one try at a time, each under a lease, with back-off.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::is_default;
use crate::lease::Lease;
use crate::time::{Timestamp, back_off};
use crate::transaction::{Subject, Transaction};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retry {
    state: State,
    /// Tries in a row that failed, or whose lease ran out.
    #[serde(default, skip_serializing_if = "is_default")]
    failures: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum State {
    #[default]
    Idle,
    Out(Lease),
    Paused {
        until: Timestamp,
    },
}

impl Retry {
    /// Starts a try that ends by itself within `timeout`, unless one is out or it is too soon.
    pub(crate) fn start(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        timeout: Duration,
    ) -> Option<Lease> {
        if self.due().is_some_and(|due| due > tx.now) {
            return None;
        }
        if let State::Out(_) = self.state {
            self.failures = self.failures.saturating_add(1);
        }
        let lease = tx.lease(timeout);
        self.state = State::Out(lease);
        Some(lease)
    }

    /// Whether `lease` is that of the try that is out.
    pub(crate) fn holds(&self, lease: Lease) -> bool {
        self.state == State::Out(lease)
    }

    /// Makes way for the next try at once.
    pub(crate) fn succeeded(&mut self) {
        *self = Self::default();
    }

    pub(crate) fn failed(&mut self, tx: &Transaction<'_, impl Subject>, longest_pause: Duration) {
        self.failures = self.failures.saturating_add(1);
        self.state = State::Paused { until: tx.now + back_off(self.failures, longest_pause) };
    }

    /// Makes a pause last until then at least.
    pub(crate) fn put_off(&mut self, earliest: Timestamp) {
        if let State::Paused { until } = &mut self.state {
            *until = earliest.max(*until);
        }
    }

    pub(crate) fn paused_until(&self) -> Option<Timestamp> {
        self.due().filter(|_| matches!(self.state, State::Paused { .. }))
    }

    /// Ends a pause. A try that is out is left alone.
    pub(crate) fn resume(&mut self) {
        if let State::Paused { .. } = self.state {
            self.state = State::Idle;
        }
    }

    pub(crate) fn failures(&self) -> u32 {
        self.failures
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        match self.state {
            State::Idle => None,
            State::Out(lease) => Some(lease.expiry()),
            State::Paused { until } => Some(until),
        }
    }
}
