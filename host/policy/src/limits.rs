//! What one call to a policy may use.

use std::time::Duration;

use scef_core::time::written;
use serde::{Deserialize, Serialize};

/// How often a running call's time is checked.
pub(crate) const TICK: Duration = Duration::from_millis(10);

/// The most instances that one session holds at once. With a longer chain, some policies are
/// instantiated twice.
pub(crate) const SESSION_INSTANCES: usize = 8;

// What one instance may be made of. A Python component is the largest known: some twenty core
// instances and a table of several thousand elements.
pub(crate) const MEMORIES: u32 = 2;
pub(crate) const TABLES: u32 = 8;
pub(crate) const TABLE_ELEMENTS: usize = 50_000;
pub(crate) const CORE_INSTANCES: u32 = 128;

/// The resources that one call to a policy may use. Exceeding any of them is a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Work, at about one unit for each Wasm instruction. A call uses the same fuel on every
    /// machine.
    pub fuel: u64,
    /// Processor time. This catches instructions that take far longer than their fuel suggests.
    #[serde(with = "written")]
    pub time: Duration,
    /// The size of all of an instance's memories together.
    pub memory_bytes: usize,
    /// The size of an answer.
    pub result_bytes: usize,
    /// The size of all the lines that a call logs.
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

    /// Finds the first limit that is zero or above its ceiling, and returns its name and that
    /// ceiling.
    pub(crate) fn out_of_range(&self) -> Option<(&'static str, String)> {
        fn check<T: Default + Ord + std::fmt::Debug>(value: T, ceiling: T) -> Option<String> {
            (value == T::default() || value > ceiling).then(|| format!("{ceiling:?}"))
        }
        let ceilings = Self::CEILING;
        [
            ("fuel", check(self.fuel, ceilings.fuel)),
            ("time", check(self.time, ceilings.time)),
            ("memory_bytes", check(self.memory_bytes, ceilings.memory_bytes)),
            ("result_bytes", check(self.result_bytes, ceilings.result_bytes)),
            ("log_bytes", check(self.log_bytes, ceilings.log_bytes)),
        ]
        .into_iter()
        .find_map(|(name, ceiling)| Some((name, ceiling?)))
    }
}
