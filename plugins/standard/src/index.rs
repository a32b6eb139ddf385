//! A hash table in two blocks of bytes, for an SLA's long lists.
//!
//! Each fresh instance reads the prepared SLA. A `Vec` or a map would be rebuilt entry by entry, so
//! every decision would pay for every entry. These blocks are only copied, and are searched in
//! place.

use scef_sdk::Block;
use serde::{Deserialize, Serialize};

/// A key's hash, and the start and the end of its value, each in four bytes.
type Slot = [[u8; 4]; 3];

/// Maps the hashes of keys to values. It stores no keys, so the caller must check each candidate.
#[derive(Serialize, Deserialize)]
pub struct Index {
    /// The [`Slot`]s, sorted by hash.
    slots: Block,
    /// All the values, one after another.
    values: Block,
}

impl Index {
    /// Builds the table from pairs of a key's [`hash`] and its value.
    pub fn new(entries: impl Iterator<Item = (u32, impl AsRef<[u8]>)>) -> Self {
        let mut slots = Vec::new();
        let mut values = Vec::new();
        for (hash, value) in entries {
            // An SLA is far shorter than 4 GiB.
            let start = values.len() as u32;
            values.extend_from_slice(value.as_ref());
            slots.push([hash, start, values.len() as u32]);
        }

        slots.sort_unstable_by_key(|[hash, ..]| *hash);
        let slots: Vec<Slot> = slots.into_iter().map(|slot| slot.map(u32::to_le_bytes)).collect();
        Self { slots: Block(slots.into_flattened().into_flattened()), values: Block(values) }
    }

    /// The values whose keys have this hash.
    pub fn candidates(&self, wanted: u32) -> impl Iterator<Item = &[u8]> {
        let hash_of = |[hash, ..]: &Slot| u32::from_le_bytes(*hash);
        let first = self.slots().partition_point(|slot| hash_of(slot) < wanted);
        let found = self.slots().iter().skip(first).take_while(move |slot| hash_of(slot) == wanted);
        found.filter_map(|slot| self.value(slot))
    }

    /// All the values, in no useful order.
    pub fn values(&self) -> impl Iterator<Item = &[u8]> {
        self.slots().iter().filter_map(|slot| self.value(slot))
    }

    fn slots(&self) -> &[Slot] {
        let (numbers, _) = self.slots.0.as_chunks();
        let (slots, _) = numbers.as_chunks();
        slots
    }

    fn value(&self, slot: &Slot) -> Option<&[u8]> {
        let [_, start, end] = slot.map(|number| u32::from_le_bytes(number) as usize);
        self.values.0.get(start..end)
    }
}

/// FNV-1a. A weak hash is safe here, because only the operator chooses the keys that are stored.
pub fn hash<'a>(key: impl IntoIterator<Item = &'a u8>) -> u32 {
    let mix = |hash: u32, byte: &u8| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193);
    key.into_iter().fold(0x811c_9dc5, mix)
}
