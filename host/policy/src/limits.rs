//! What one call to a policy may use.

use std::time::Duration;

use scef_core::time::written;
use serde::{Deserialize, Serialize};

/// The grain of the time limit.
pub(crate) const TICK: Duration = Duration::from_millis(10);

/// Instances that one session holds at once. A longer chain instantiates some of them twice.
pub(crate) const SESSION_INSTANCES: usize = 8;

// What one instance may be made of. A Python component is the largest known: some twenty core
// instances and a table of several thousand elements.
pub(crate) const MEMORIES: u32 = 2;
pub(crate) const TABLES: u32 = 8;
pub(crate) const TABLE_ELEMENTS: usize = 50_000;
pub(crate) const CORE_INSTANCES: u32 = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// About one unit for each Wasm instruction. It is the same on every machine.
    pub fuel: u64,
    /// Processor time. It is the backstop, for instructions that are slow beyond their fuel.
    #[serde(with = "written")]
    pub time: Duration,
    /// All of an instance's memories together.
    pub memory_bytes: usize,
    pub result_bytes: usize,
    pub log_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            // A JavaScript guest needs most of a million for a simple rule. A loop burns all this
            // in a few milliseconds.
            fuel: 10_000_000,
            time: Duration::from_millis(250),
            memory_bytes: 64 << 20,
            result_bytes: 64 << 10,
            log_bytes: 4 << 10,
        }
    }
}

impl Limits {
    /// The most that an operator may allow. The instance pool is laid out for this much memory.
    pub const CEILING: Self = Self {
        fuel: 100_000_000_000,
        time: Duration::from_secs(5),
        memory_bytes: 256 << 20,
        result_bytes: 16 << 20,
        log_bytes: 1 << 20,
    };

    /// The name of the first limit that is zero or above the ceiling, and that ceiling.
    pub(crate) fn out_of_range(&self) -> Option<(&'static str, String)> {
        fn check<T: Default + Ord + std::fmt::Debug>(value: T, most: T) -> Option<String> {
            (value == T::default() || value > most).then(|| format!("{most:?}"))
        }
        let most = Self::CEILING;
        [
            ("fuel", check(self.fuel, most.fuel)),
            ("time", check(self.time, most.time)),
            ("memory_bytes", check(self.memory_bytes, most.memory_bytes)),
            ("result_bytes", check(self.result_bytes, most.result_bytes)),
            ("log_bytes", check(self.log_bytes, most.log_bytes)),
        ]
        .into_iter()
        .find_map(|(name, ceiling)| Some((name, ceiling?)))
    }
}
