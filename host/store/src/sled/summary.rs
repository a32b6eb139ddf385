//! A summary of what the store should hold, by which it can tell that something is missing.
//!
//! sled silently skips damage in its log. So each group of commits stores a count and a checksum of
//! every table, and opening the store compares them with what is there.

use std::collections::BTreeMap;

use bytes::{Buf, BufMut};

use crate::Version;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Summary {
    /// The version of the last commit.
    pub version: Version,
    /// The size of all keys and values.
    pub bytes: u64,
    /// The totals of each table, by the first byte of its keys.
    pub tables: BTreeMap<u8, TableSummary>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct TableSummary {
    pub rows: u64,
    /// The sum of the rows' CRCs, which does not depend on their order.
    checksum: u32,
}

/// Returns a row's table tag, size and CRC.
fn measure(key: &[u8], value: &[u8]) -> (u8, u64, u32) {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    let tag = key.first().copied().unwrap_or(0);
    let bytes = (key.len() + value.len()) as u64;
    (tag, bytes, hasher.finalize())
}

impl Summary {
    pub(super) fn add(&mut self, key: &[u8], value: &[u8]) {
        let (tag, bytes, crc) = measure(key, value);
        let totals = self.tables.entry(tag).or_default();
        totals.rows = totals.rows.wrapping_add(1);
        totals.checksum = totals.checksum.wrapping_add(crc);
        self.bytes = self.bytes.wrapping_add(bytes);
    }

    pub(super) fn remove(&mut self, key: &[u8], value: &[u8]) {
        let (tag, bytes, crc) = measure(key, value);
        let totals = self.tables.entry(tag).or_default();
        totals.rows = totals.rows.wrapping_sub(1);
        totals.checksum = totals.checksum.wrapping_sub(crc);
        self.bytes = self.bytes.wrapping_sub(bytes);
    }

    pub(super) fn table(&self, tag: u8) -> TableSummary {
        self.tables.get(&tag).copied().unwrap_or_default()
    }

    /// Writes the version and `bytes` in 8 bytes each, and then for each table its tag in 1, its
    /// rows in 8 and its checksum in 4.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(16 + 13 * self.tables.len());
        out.put_u64(self.version.0);
        out.put_u64(self.bytes);
        for (tag, totals) in self.tables.iter().filter(|(_, totals)| totals.rows > 0) {
            out.put_u8(*tag);
            out.put_u64(totals.rows);
            out.put_u32(totals.checksum);
        }
        out
    }

    /// Returns `None` for format 1, which stored only the version.
    pub(super) fn decode(mut stored: &[u8]) -> Option<Self> {
        let version = Version(stored.try_get_u64().ok()?);
        let bytes = stored.try_get_u64().ok()?;
        let mut tables = BTreeMap::new();
        while let Ok(tag) = stored.try_get_u8() {
            let rows = stored.try_get_u64().ok()?;
            let checksum = stored.try_get_u32().ok()?;
            tables.insert(tag, TableSummary { rows, checksum });
        }
        Some(Self { version, bytes, tables })
    }
}
