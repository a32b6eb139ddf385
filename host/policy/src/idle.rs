//! The bound on instances that are kept between requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

/// How many more instances may be kept idle. Each one holds a slot of the pool.
pub(crate) struct IdleBudget(AtomicU16);

impl IdleBudget {
    pub(crate) fn new(instances: u16) -> Self {
        Self(AtomicU16::new(instances))
    }

    pub(crate) fn take(self: &Arc<Self>) -> Option<IdleSlot> {
        let taken = self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |n| n.checked_sub(1));
        taken.ok().map(|_| IdleSlot(self.clone()))
    }
}

pub(crate) struct IdleSlot(Arc<IdleBudget>);

impl Drop for IdleSlot {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, Ordering::Relaxed);
    }
}
