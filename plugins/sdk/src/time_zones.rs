//! The IANA time zone database, as the host has it.
//!
//! ```
//! use scef_sdk::time_zones::{self, LocalTime};
//!
//! // A native test knows only `UTC`, and the zones that it sets.
//! time_zones::set_offset("Europe/Berlin", 3600);
//! assert!(time_zones::exists("Europe/Berlin"));
//! assert!(!time_zones::exists("Europe/Atlantis"));
//!
//! // 2027-01-03T23:30:00Z, a Sunday.
//! let time = time_zones::local_time("Europe/Berlin", 1_799_019_000_000);
//! assert_eq!(time, Some(LocalTime { weekday: 1, hour: 0, minute: 30 }));
//! ```

#[cfg(not(target_family = "wasm"))]
pub use self::source::set_offset;
#[cfg(target_family = "wasm")]
use crate::bindings::imports::scef::policy::time_zones as source;

/// What the clocks of a time zone show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalTime {
    /// 1 is Monday, and 7 is Sunday.
    pub weekday: u8,
    /// From 0 to 23.
    pub hour: u8,
    /// From 0 to 59.
    pub minute: u8,
}

/// How many seconds a zone's clocks are ahead of UTC at some time, such as `context.now`. Returns
/// `None` for an unknown zone.
pub fn offset(zone: &str, at: u64) -> Option<i32> {
    source::offset(zone, at)
}

/// Whether there is such a zone. Check a document's zone with this when it is saved.
pub fn exists(zone: &str) -> bool {
    offset(zone, 0).is_some()
}

/// What a zone's clocks show at some time. Returns `None` for an unknown zone.
pub fn local_time(zone: &str, at: u64) -> Option<LocalTime> {
    let seconds = i64::try_from(at / 1000).ok()? + i64::from(offset(zone, at)?);
    let count = |unit: i64, cycle: i64| u8::try_from(seconds.div_euclid(unit).rem_euclid(cycle));
    Some(LocalTime {
        // Day 0 was a Thursday.
        weekday: (count(86_400, 7).ok()? + 3) % 7 + 1,
        hour: count(3600, 24).ok()?,
        minute: count(60, 60).ok()?,
    })
}

#[cfg(not(target_family = "wasm"))]
mod source {
    use std::cell::RefCell;
    use std::collections::BTreeMap;

    thread_local! {
        static OFFSETS: RefCell<BTreeMap<String, i32>> =
            RefCell::new(BTreeMap::from([("utc".to_owned(), 0)]));
    }

    /// Puts a zone this many seconds ahead of UTC for this thread, in a native test.
    pub fn set_offset(zone: &str, seconds: i32) {
        OFFSETS.with_borrow_mut(|offsets| offsets.insert(zone.to_ascii_lowercase(), seconds));
    }

    pub(super) fn offset(zone: &str, _at: u64) -> Option<i32> {
        OFFSETS.with_borrow(|offsets| offsets.get(&zone.to_ascii_lowercase()).copied())
    }
}
