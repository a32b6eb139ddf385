//! What the store should hold, so that it can tell when something is missing.
//!
//! sled passes over damage in its log without a word. So each group of commits stores a count and a
//! checksum of every table, and opening the store compares them with what is there.

use std::collections::BTreeMap;

use bytes::{Buf, BufMut};

use crate::Version;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Summary {
    /// The last that was given out.
    pub version: Version,
    /// Of all keys and values.
    pub bytes: u64,
    /// By the first byte of the keys.
    pub tables: BTreeMap<u8, Tally>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tally {
    pub rows: u64,
    /// The sum of the rows' CRCs, which does not depend on their order.
    checksum: u32,
}

/// A row's table, size and CRC.
fn measure(key: &[u8], value: &[u8]) -> (u8, u64, u32) {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    (key.first().copied().unwrap_or(0), (key.len() + value.len()) as u64, hasher.finalize())
}

impl Summary {
    pub(super) fn add(&mut self, key: &[u8], value: &[u8]) {
        let (table, bytes, crc) = measure(key, value);
        let tally = self.tables.entry(table).or_default();
        tally.rows = tally.rows.wrapping_add(1);
        tally.checksum = tally.checksum.wrapping_add(crc);
        self.bytes = self.bytes.wrapping_add(bytes);
    }

    pub(super) fn remove(&mut self, key: &[u8], value: &[u8]) {
        let (table, bytes, crc) = measure(key, value);
        let tally = self.tables.entry(table).or_default();
        tally.rows = tally.rows.wrapping_sub(1);
        tally.checksum = tally.checksum.wrapping_sub(crc);
        self.bytes = self.bytes.wrapping_sub(bytes);
    }

    pub(super) fn table(&self, tag: u8) -> Tally {
        self.tables.get(&tag).copied().unwrap_or_default()
    }

    /// The version (8) and the bytes (8), and for each table its tag (1), rows (8) and checksum (4).
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(16 + 13 * self.tables.len());
        out.put_u64(self.version.0);
        out.put_u64(self.bytes);
        for (tag, tally) in self.tables.iter().filter(|(_, tally)| tally.rows > 0) {
            out.put_u8(*tag);
            out.put_u64(tally.rows);
            out.put_u32(tally.checksum);
        }
        out
    }

    /// `None` for format 1, which stored only the version.
    pub(super) fn decode(mut stored: &[u8]) -> Option<Self> {
        let version = Version(stored.try_get_u64().ok()?);
        let bytes = stored.try_get_u64().ok()?;
        let mut tables = BTreeMap::new();
        while let Ok(tag) = stored.try_get_u8() {
            let rows = stored.try_get_u64().ok()?;
            tables.insert(tag, Tally { rows, checksum: stored.try_get_u32().ok()? });
        }
        Some(Self { version, bytes, tables })
    }
}
