//! Sending requests at a given pace, and measuring the results.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Context;
use hdrhistogram::Histogram;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// One of a load's clients.
pub trait Sender: Send + 'static {
    /// Makes the request with the serial number `ticket`. Returns whether the result was the
    /// expected one.
    fn send(&mut self, ticket: u64) -> impl Future<Output = bool> + Send;
}

/// When a load's clients send their requests.
#[derive(Clone, Copy)]
pub enum Pace {
    /// Each client sends again as soon as it has its answer. That finds the peak, and its
    /// latencies leave out whatever would have queued behind a stall.
    Closed,
    /// This many requests a second. Each is timed from when it was due, however late it was sent.
    Open(f64),
}

/// The results of one run of a [`Load`].
pub struct Measurement {
    /// The requests that had the expected result.
    pub succeeded: u64,
    /// The requests that had any other result.
    pub failed: u64,
    /// The requests that fell due and were never sent, because every client was busy.
    pub unsent: u64,
    /// How long the run took.
    pub elapsed: Duration,
    /// The latency of every request, in microseconds. An unsent request counts with the time that
    /// it had waited when the run ended.
    latencies: Histogram<u64>,
}

impl Measurement {
    /// Successful requests a second.
    pub fn rate(&self) -> f64 {
        self.succeeded as f64 / self.elapsed.as_secs_f64()
    }

    /// The latency at a quantile from 0 to 1.
    pub fn latency(&self, quantile: f64) -> Duration {
        Duration::from_micros(self.latencies.value_at_quantile(quantile))
    }

    fn record_latency(&mut self, latency: Duration) {
        self.latencies.saturating_record(latency.as_micros().try_into().unwrap_or(u64::MAX));
    }
}

/// A set of clients, which keep their connections from one run to the next.
pub struct Load<S> {
    senders: Vec<S>,
    next_ticket: u64,
}

impl<S: Sender> Load<S> {
    /// Makes a load of this many `clients`, calling `sender` to make each one.
    pub fn new(clients: usize, sender: impl FnMut() -> S) -> Self {
        Self { senders: std::iter::repeat_with(sender).take(clients).collect(), next_ticket: 0 }
    }

    /// Sends requests at `pace` for `time`.
    pub async fn run(&mut self, pace: Pace, time: Duration) -> anyhow::Result<Measurement> {
        self.drive(pace, time, u64::MAX).await
    }

    /// Sends the next `count` requests as fast as they are answered.
    pub async fn complete(&mut self, count: u64) -> anyhow::Result<Measurement> {
        self.drive(Pace::Closed, Duration::from_hours(24), count).await
    }

    /// Sends requests for `time`, or until `max_requests` have been sent at a closed pace.
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "they are counts")]
    async fn drive(
        &mut self,
        pace: Pace,
        time: Duration,
        max_requests: u64,
    ) -> anyhow::Result<Measurement> {
        let max_requests = match pace {
            Pace::Closed => max_requests,
            Pace::Open(rate) => (rate * time.as_secs_f64()) as u64,
        };
        // At an open pace, requests that fall due in the last moments are still sent.
        let grace = match pace {
            Pace::Closed => Duration::ZERO,
            Pace::Open(_) => time / 20,
        };
        let latencies = Histogram::new_with_max(3_600_000_000, 3)?;
        let measurement =
            Measurement { succeeded: 0, failed: 0, unsent: 0, elapsed: time, latencies };
        let start = Instant::now();
        let run = Arc::new(Run {
            pace,
            start,
            end: start + time + grace,
            first_ticket: self.next_ticket,
            max_requests,
            next_number: AtomicU64::new(0),
            measurement: Mutex::new(measurement),
        });

        let mut clients = JoinSet::new();
        for sender in self.senders.drain(..) {
            clients.spawn(run.clone().send_with(sender));
        }
        self.senders = clients.join_all().await;

        let run = Arc::into_inner(run).context("a client is left")?;
        let mut measurement = run.measurement.into_inner();
        let sent = measurement.succeeded + measurement.failed;
        self.next_ticket += sent;
        measurement.elapsed = start.elapsed();
        if let Pace::Open(rate) = pace {
            measurement.unsent = max_requests - sent;
            for number in sent..max_requests {
                measurement
                    .record_latency((start + measurement.elapsed) - due_at(start, number, rate));
            }
            measurement.elapsed = measurement.elapsed.max(time);
        }
        Ok(measurement)
    }
}

/// What the clients share during one run of a load.
struct Run {
    pace: Pace,
    start: Instant,
    end: Instant,
    first_ticket: u64,
    max_requests: u64,
    /// The number of the next request, counted from the start of this run.
    next_number: AtomicU64,
    measurement: Mutex<Measurement>,
}

impl Run {
    /// Sends requests through one client until the run is over, and then gives the client back.
    async fn send_with<S: Sender>(self: Arc<Self>, mut sender: S) -> S {
        while Instant::now() < self.end {
            let number = self.next_number.fetch_add(1, Ordering::Relaxed);
            if number >= self.max_requests {
                break;
            }

            let now = Instant::now();
            let due = match self.pace {
                Pace::Closed => now,
                Pace::Open(rate) => due_at(self.start, number, rate),
            };
            if due > now {
                sleep_until(due).await;
            }
            let succeeded = sender.send(self.first_ticket + number).await;

            let mut measurement = self.measurement.lock();
            measurement.record_latency(due.elapsed());
            if succeeded {
                measurement.succeeded += 1;
            } else {
                measurement.failed += 1;
            }
        }
        sender
    }
}

/// When a request falls due at an open pace. Timers tick by the millisecond, so this does too.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it rounds down")]
fn due_at(start: Instant, number: u64, rate: f64) -> Instant {
    start + Duration::from_millis((number as f64 * 1000.0 / rate) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Answers at once, until it stalls for ten seconds at this ticket.
    struct Stalling(u64);

    impl Sender for Stalling {
        async fn send(&mut self, ticket: u64) -> bool {
            if ticket == self.0 {
                tokio::time::sleep(Duration::from_secs(10)).await;
            }
            true
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_stall_counts_for_each_request_that_fell_due_in_it() {
        let mut load = Load::new(1, || Stalling(900));
        let measure = load.run(Pace::Open(1000.0), Duration::from_secs(1)).await.unwrap();
        assert_eq!((measure.succeeded, measure.unsent), (901, 99));
        assert!(measure.latency(0.95) > Duration::from_secs(9));
    }
}
