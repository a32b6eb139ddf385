//! Slowing down those who keep failing to log in.

use std::hash::{BuildHasher, Hash, RandomState};
use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use scef_core::time::Timestamp;

/// The table has a fixed size, so invented names cannot grow it. Two clients that share a slot
/// share its allowance, but the hash's key is secret, so nobody can choose whose slot to share.
const SLOTS: u16 = u16::MAX;

/// A limit on the rate of failures, for each pair of an address and a name.
pub struct Throttle {
    burst: u32,
    interval: Duration,
    hasher: RandomState,
    /// When each slot's failures will all have been forgiven.
    clear_at: Mutex<Box<[Timestamp]>>,
}

impl Throttle {
    /// Allows `burst` failures, and then one in each `interval`.
    pub fn new(burst: u32, interval: Duration) -> Self {
        let clear_at = Mutex::new(vec![Timestamp::default(); SLOTS.into()].into());
        Self { burst, interval, hasher: RandomState::new(), clear_at }
    }

    /// How long this address must wait before it tries this name again, if at all.
    pub fn wait(&self, from: IpAddr, name: impl Hash, now: Timestamp) -> Option<Duration> {
        let slots = self.clear_at.lock();
        let debt = slots.get(self.slot(from, name))?.since(now);
        debt.checked_sub(self.interval * (self.burst - 1)).filter(|wait| !wait.is_zero())
    }

    /// Counts a failure of this address with this name.
    pub fn fail(&self, from: IpAddr, name: impl Hash, now: Timestamp) {
        let mut slots = self.clear_at.lock();
        if let Some(clear_at) = slots.get_mut(self.slot(from, name)) {
            *clear_at = now.max(*clear_at) + self.interval;
        }
    }

    fn slot(&self, from: IpAddr, name: impl Hash) -> usize {
        // An IPv6 client has a whole /64, so its addresses count as one.
        let network = match from {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits() >> 64 << 64,
        };
        usize::try_from(self.hasher.hash_one((network, name)) % u64::from(SLOTS)).unwrap_or(0)
    }
}
