//! The bound on instances that are kept between requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

/// Counts how many more instances may be kept idle. Each one holds a slot of wasmtime's pool.
pub(crate) struct IdleSlots {
    free: AtomicU16,
}

impl IdleSlots {
    pub(crate) fn new(instances: u16) -> Self {
        Self { free: AtomicU16::new(instances) }
    }

    /// Takes a slot, if one is free.
    pub(crate) fn take(self: &Arc<Self>) -> Option<IdleSlot> {
        let decrement = |free: u16| free.checked_sub(1);
        self.free.fetch_update(Ordering::Relaxed, Ordering::Relaxed, decrement).ok()?;
        Some(IdleSlot { slots: self.clone() })
    }
}

/// Permission to keep one idle instance. Dropping it frees the slot.
pub(crate) struct IdleSlot {
    slots: Arc<IdleSlots>,
}

impl Drop for IdleSlot {
    fn drop(&mut self) {
        self.slots.free.fetch_add(1, Ordering::Relaxed);
    }
}
