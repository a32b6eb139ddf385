//! The bound on requests that wait for slow policies.
//!
//! Each of them holds a place of admission, or a part of a Diameter peer's window, which other
//! partners need too.

use std::collections::HashMap;

use parking_lot::Mutex;
use scef_core::identity::PartnerId;

pub(super) struct Places {
    capacity: usize,
    taken: Mutex<Taken>,
}

#[derive(Default)]
struct Taken {
    total: usize,
    /// How many places each partner has. A partner with none has no entry.
    by_partner: HashMap<PartnerId, usize>,
}

/// One request's place among those that wait. It is given back when this is dropped.
pub(super) struct Place<'a> {
    places: &'a Places,
    partner: PartnerId,
}

impl Places {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, taken: Mutex::default() }
    }

    /// The waiting partners get equal shares, and one more share is kept for a newcomer. A partner
    /// can always have one place.
    pub(super) fn take(&self, partner: &PartnerId) -> Option<Place<'_>> {
        let mut taken = self.taken.lock();
        let share = self.capacity / (taken.by_partner.len() + 1);
        if let Some(own) = taken.by_partner.get(partner)
            && (*own >= share || taken.total >= self.capacity)
        {
            return None;
        }
        taken.total += 1;
        *taken.by_partner.entry(partner.clone()).or_default() += 1;
        Some(Place { places: self, partner: partner.clone() })
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut taken = self.places.taken.lock();
        taken.total -= 1;
        match taken.by_partner.get_mut(&self.partner) {
            Some(own) if *own > 1 => *own -= 1,
            _ => drop(taken.by_partner.remove(&self.partner)),
        }
    }
}
