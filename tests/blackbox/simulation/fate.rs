//! The seeded source of every choice.

use std::ops::Range;
use std::time::Duration;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use scef_core::id::RequestId;

pub struct Fate {
    rng: Mutex<StdRng>,
    /// The chance of each fault of the network, now and once faults are let loose.
    rate: Mutex<f64>,
    rate_when_loose: f64,
}

impl Fate {
    pub fn new(seed: u64) -> Self {
        let rate_when_loose = [0.0, 0.02, 0.05, 0.1, 0.2][usize::try_from(seed % 5).unwrap()];
        Self {
            rng: Mutex::new(StdRng::seed_from_u64(seed)),
            rate: Mutex::new(0.0),
            rate_when_loose,
        }
    }

    pub fn has_faults(&self) -> bool {
        self.rate_when_loose > 0.0
    }

    pub fn let_loose(&self) {
        *self.rate.lock() = self.rate_when_loose;
    }

    pub fn calm(&self) {
        *self.rate.lock() = 0.0;
    }

    /// `weight` is the fault's chance, beside a fault of the network.
    pub fn strikes(&self, weight: f64) -> bool {
        let chance = *self.rate.lock() * weight;
        self.rng.lock().random_bool(chance)
    }

    pub fn below(&self, end: usize) -> usize {
        self.rng.lock().random_range(0..end)
    }

    /// True once in `times`, whatever the rate of faults.
    pub fn one_in(&self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub fn millis(&self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.rng.lock().random_range(range))
    }

    pub fn id(&self) -> RequestId {
        RequestId::new(self.rng.lock().random())
    }

    /// What is the same in a Diameter request and in its copies.
    pub fn hash(&self) -> u64 {
        u64::try_from(self.id().bits() >> 64).unwrap()
    }

    /// A message's way, which is now and then long enough for others to overtake it.
    pub async fn travel(&self) {
        tokio::time::sleep(self.millis(if self.strikes(1.0) { 100..5000 } else { 1..30 })).await;
    }
}
