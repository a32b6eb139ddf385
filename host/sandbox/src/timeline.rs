//! The latest things that have happened in a sandbox.

use std::collections::VecDeque;

use parking_lot::Mutex;
use scef_core::time::Timestamp;

use crate::types::{Entry, EntryKind};

const MAX_ENTRIES: usize = 1000;
const MAX_BYTES: usize = 2 << 20;

#[derive(Default)]
pub(crate) struct Timeline {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Oldest first, each with the length of its JSON.
    entries: VecDeque<(Entry, usize)>,
    /// The sum of those lengths.
    bytes: usize,
    last_number: u64,
}

impl Timeline {
    /// Adds an entry that has no outcome yet, and returns its number.
    pub(crate) fn add(&self, at: Timestamp, kind: EntryKind, summary: String) -> u64 {
        let mut state = self.state.lock();
        state.last_number += 1;
        let number = state.last_number;

        let entry = Entry::new(number, at, kind, summary);
        let size = json_length(&entry);
        state.entries.push_back((entry, size));
        state.bytes += size;
        state.trim();
        number
    }

    /// Changes an entry, unless it has been dropped to make room.
    pub(crate) fn update(&self, number: u64, change: impl FnOnce(&mut Entry)) {
        let state = &mut *self.state.lock();
        let found = state.entries.iter_mut().rfind(|(entry, _)| entry.number == number);
        let Some((entry, size)) = found else { return };

        change(entry);
        state.bytes -= *size;
        *size = json_length(entry);
        state.bytes += *size;
        state.trim();
    }

    /// The entries that are `wanted`, oldest first.
    pub(crate) fn select(&self, wanted: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        let state = self.state.lock();
        let entries = state.entries.iter().map(|(entry, _)| entry);
        entries.filter(|entry| wanted(entry)).cloned().collect()
    }
}

impl State {
    /// Drops the oldest entries until the rest are within the limits.
    fn trim(&mut self) {
        while (self.entries.len() > MAX_ENTRIES || self.bytes > MAX_BYTES)
            && let Some((_, size)) = self.entries.pop_front()
        {
            self.bytes -= size;
        }
    }
}

fn json_length(entry: &Entry) -> usize {
    serde_json::to_vec(entry).map_or(0, |json| json.len())
}
