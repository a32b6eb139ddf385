//! The clock that transactions and timers go by.

use std::time::{Duration, SystemTime};

use scef_core::time::{Timestamp, millis};
use tokio::sync::watch;
use tokio::time::Instant;

/// A source of the time. Clones tell the same time.
#[derive(Clone)]
pub enum Clock {
    /// Counts on from one reading. Setting the system's clock does not move it, and so can neither
    /// refill a quota nor expire a buffer. It does follow NTP's gradual corrections.
    Steady(Timestamp, Instant),
    /// Moves only when told to.
    Manual(watch::Sender<Timestamp>),
}

impl Clock {
    /// A steady clock that starts from the system's time.
    pub fn system() -> Self {
        Self::steady(Self::wall())
    }

    /// A steady clock that starts from `start`.
    pub fn steady(start: Timestamp) -> Self {
        Self::Steady(start, Instant::now())
    }

    /// A clock that stands at `start` until it is [advanced](Clock::advance).
    pub fn manual(start: Timestamp) -> Self {
        Self::Manual(watch::Sender::new(start))
    }

    /// What the system's clock says, however it has been set.
    #[expect(clippy::disallowed_methods, reason = "this is where the time comes from")]
    pub fn wall() -> Timestamp {
        let elapsed = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
        Timestamp::from_millis(millis(elapsed.unwrap_or_default()))
    }

    /// The present time.
    pub fn now(&self) -> Timestamp {
        match self {
            Self::Steady(start, since) => *start + since.elapsed(),
            Self::Manual(time) => *time.borrow(),
        }
    }

    /// Moves a manual clock forward. This does nothing to a steady clock.
    pub fn advance(&self, by: Duration) {
        if let Self::Manual(time) = self {
            time.send_modify(|time| *time = *time + by);
        }
    }

    /// Returns once the clock has reached `deadline`.
    pub async fn sleep_until(&self, deadline: Timestamp) {
        match self {
            Self::Steady(..) => tokio::time::sleep(deadline.since(self.now())).await,
            Self::Manual(time) => drop(time.subscribe().wait_for(|now| *now >= deadline).await),
        }
    }

    /// `work`'s output, unless `deadline` comes first.
    pub async fn before<T>(&self, deadline: Timestamp, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            output = work => Some(output),
            () = self.sleep_until(deadline) => None,
        }
    }
}
