//! A hash table in two blocks of bytes, for an SLA's long lists.
//!
//! Each fresh instance reads the prepared SLA. A `Vec` or a map would be built again entry by entry,
//! so every decision would pay for every entry. This is only copied, and is searched where it lies.

use std::fmt;

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A key's hash, and the start and the end of its value, each in four bytes.
type Slot = [[u8; 4]; 3];

#[derive(Default, Serialize, Deserialize)]
pub struct Index {
    /// In order of hash.
    slots: Block,
    values: Block,
}

impl Index {
    /// Takes the [`hash`] of each entry's key, and its value.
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

    /// In no useful order.
    pub fn values(&self) -> impl Iterator<Item = &[u8]> {
        self.slots().iter().filter_map(|slot| self.value(slot))
    }

    fn slots(&self) -> &[Slot] {
        self.slots.0.as_chunks().0.as_chunks().0
    }

    fn value(&self, slot: &Slot) -> Option<&[u8]> {
        let [_, start, end] = slot.map(|number| u32::from_le_bytes(number) as usize);
        self.values.0.get(start..end)
    }
}

/// FNV-1a. Only the operator chooses the keys that are stored.
pub fn hash<'a>(key: impl IntoIterator<Item = &'a u8>) -> u32 {
    let mix = |hash: u32, byte: &u8| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193);
    key.into_iter().fold(0x811c_9dc5, mix)
}

/// Bytes that are written and read at once. serde takes a `Vec<u8>` one byte at a time.
#[derive(Default)]
struct Block(Vec<u8>);

impl Serialize for Block {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Block {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_bytes(BlockVisitor)
    }
}

struct BlockVisitor;

impl Visitor<'_> for BlockVisitor {
    type Value = Block;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bytes")
    }

    fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Block, E> {
        Ok(Block(bytes.to_vec()))
    }
}
