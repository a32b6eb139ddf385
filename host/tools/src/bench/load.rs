//! Sending requests at a pace, and counting what comes of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use hdrhistogram::Histogram;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// One of a load's clients.
pub trait Sender: Send + 'static {
    /// Makes request number `ticket`. Returns whether it had the result that it should.
    fn send(&mut self, ticket: u64) -> impl Future<Output = bool> + Send;
}

#[derive(Clone, Copy)]
pub enum Pace {
    /// Each client sends again as soon as it has its answer. That finds the peak, and its
    /// latencies leave out whatever would have queued behind a stall.
    Closed,
    /// Requests a second. Each is timed from when it was due, however late it could be sent.
    Open(f64),
}

pub struct Measurement {
    pub succeeded: u64,
    pub failed: u64,
    /// Those that fell due and were never sent, since every client was busy.
    pub unsent: u64,
    pub elapsed: Duration,
    /// In microseconds, of good and bad alike. An unsent one has the time that it had waited by the end.
    latencies: Histogram<u64>,
}

impl Measurement {
    /// Good requests a second.
    pub fn rate(&self) -> f64 {
        self.succeeded as f64 / self.elapsed.as_secs_f64()
    }

    pub fn latency(&self, quantile: f64) -> Duration {
        Duration::from_micros(self.latencies.value_at_quantile(quantile))
    }
}

/// Clients, which keep their connections from one run to the next.
pub struct Load<S> {
    senders: Vec<S>,
    next_ticket: u64,
}

impl<S: Sender> Load<S> {
    pub fn new(clients: usize, sender: impl FnMut() -> S) -> Self {
        Self { senders: std::iter::repeat_with(sender).take(clients).collect(), next_ticket: 0 }
    }

    pub async fn run(&mut self, pace: Pace, time: Duration) -> anyhow::Result<Measurement> {
        self.drive(pace, time, u64::MAX).await
    }

    /// Sends the next `count` tickets as fast as they go.
    pub async fn complete(&mut self, count: u64) -> anyhow::Result<Measurement> {
        self.drive(Pace::Closed, Duration::from_hours(24), count).await
    }

    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "they are counts")]
    async fn drive(
        &mut self,
        pace: Pace,
        time: Duration,
        most: u64,
    ) -> anyhow::Result<Measurement> {
        let most = match pace {
            Pace::Closed => most,
            Pace::Open(rate) => (rate * time.as_secs_f64()) as u64,
        };
        let latencies = Histogram::new_with_max(3_600_000_000, 3)?;
        let measure = Measurement { succeeded: 0, failed: 0, unsent: 0, elapsed: time, latencies };
        let shared = Arc::new((AtomicU64::new(0), Mutex::new(measure)));
        let (start, first, mut clients) = (Instant::now(), self.next_ticket, JoinSet::new());
        // Timers tick by the millisecond, so requests fall due by the millisecond.
        let due_at = move |number: u64, rate: f64| {
            start + Duration::from_millis((number as f64 * 1000.0 / rate) as u64)
        };
        // What falls due in the last moments is still sent.
        let end = start + time + if let Pace::Open(_) = pace { time / 20 } else { Duration::ZERO };
        for mut sender in self.senders.drain(..) {
            let shared = shared.clone();
            clients.spawn(async move {
                let (tickets, measure) = &*shared;
                while Instant::now() < end {
                    let number = tickets.fetch_add(1, Ordering::Relaxed);
                    if number >= most {
                        break;
                    }
                    let now = Instant::now();
                    let due = match pace {
                        Pace::Closed => now,
                        Pace::Open(rate) => due_at(number, rate),
                    };
                    if due > now {
                        sleep_until(due).await;
                    }
                    let good = sender.send(first + number).await;
                    let mut measure = measure.lock();
                    measure.latencies.saturating_record(due.elapsed().as_micros() as u64);
                    *(if good { &mut measure.succeeded } else { &mut measure.failed }) += 1;
                }
                sender
            });
        }
        self.senders = clients.join_all().await;
        let (_, measure) =
            Arc::into_inner(shared).ok_or_else(|| anyhow::anyhow!("a client is left"))?;
        let mut measure = measure.into_inner();
        self.next_ticket += measure.succeeded + measure.failed;
        measure.elapsed = start.elapsed();
        if let Pace::Open(rate) = pace {
            measure.unsent = most - measure.succeeded - measure.failed;
            for number in most - measure.unsent..most {
                let waited = (start + measure.elapsed) - due_at(number, rate);
                measure.latencies.saturating_record(waited.as_micros() as u64);
            }
            measure.elapsed = measure.elapsed.max(time);
        }
        Ok(measure)
    }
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
