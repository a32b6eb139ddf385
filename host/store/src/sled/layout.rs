//! How rows and the due queue lie in sled's tree. Tables' tags are all below those used here.
//!
//! | Key                         | Value                                              |
//! |-----------------------------|----------------------------------------------------|
//! | a record's key              | version (8), due time or all ones (8), the record  |
//! | `0xFC`, key, number (4)     | a [chunk](super::chunks) of a large value          |
//! | `0xFE`, due time (8), key   | empty                                              |
//! | `0xFF`                      | the [summary](super::summary)                      |

use std::ops::Bound;

use bytes::Bytes;
use scef_core::time::Timestamp;

use sled::IVec;

use super::summary::Summary;
use super::tree::{Change, Range, Tree};
use crate::{Key, Row, StoreError, Version};

pub(super) const DUE: u8 = 0xfe;
pub(super) const SUMMARY: u8 = 0xff;
const NEVER: u64 = u64::MAX;

pub(super) fn get(db: &Tree, key: &Key) -> Result<Option<Row>, StoreError> {
    db.get(key.as_bytes())?.map(|value| decode_row(&value)).transpose()
}

pub(super) fn range(
    db: &Tree,
    range: Range<'_>,
    limit: usize,
) -> Result<Vec<(Key, Row)>, StoreError> {
    db.range(range, limit)?
        .iter()
        .map(|(key, value)| Ok((Key::from_bytes(key), decode_row(value)?)))
        .collect()
}

pub(super) fn due(db: &Tree, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
    let queue = db.range((Bound::Included(&[DUE]), Bound::Excluded(&[SUMMARY])), limit)?;
    queue.iter().map(|(entry, _)| decode_due(entry)).collect()
}

/// Adds a row's change, with that of its place in the due queue, and keeps `summary` true.
pub(super) fn replace(
    changes: &mut Vec<Change>,
    summary: &mut Summary,
    key: &Key,
    old: Option<&Row>,
    new: Option<&Row>,
) {
    let mut change = |key: &[u8], old: Option<Vec<u8>>, new: Option<Vec<u8>>| {
        old.iter().for_each(|value| summary.remove(key, value));
        new.iter().for_each(|value| summary.add(key, value));
        changes.push(Change {
            key: key.into(),
            value: new.map(IVec::from),
            existed: old.is_some(),
        });
    };
    let [was_due, due] = [old, new].map(|row| row.and_then(|row| row.due));
    if was_due != due {
        if let Some(at) = was_due {
            change(&encode_due(at, key), Some(Vec::new()), None);
        }
        if let Some(at) = due {
            change(&encode_due(at, key), None, Some(Vec::new()));
        }
    }
    change(key.as_bytes(), old.map(encode_row), new.map(encode_row));
}

fn encode_row(row: &Row) -> Vec<u8> {
    let due = row.due.map_or(NEVER, Timestamp::millis);
    [&row.version.0.to_be_bytes()[..], &due.to_be_bytes(), &row.body].concat()
}

pub(super) fn decode_row(value: &[u8]) -> Result<Row, StoreError> {
    let (version, rest) = split_number(value)?;
    let (due, body) = split_number(rest)?;
    let due = (due != NEVER).then(|| Timestamp::from_millis(due));
    Ok(Row { version: Version(version), due, body: Bytes::copy_from_slice(body) })
}

fn encode_due(due: Timestamp, key: &Key) -> Vec<u8> {
    [&[DUE][..], &due.millis().to_be_bytes(), key.as_bytes()].concat()
}

fn decode_due(entry: &[u8]) -> Result<(Timestamp, Key), StoreError> {
    let (due, key) = split_number(entry.get(1..).unwrap_or_default())?;
    Ok((Timestamp::from_millis(due), Key::from_bytes(key)))
}

pub(super) fn split_number(bytes: &[u8]) -> Result<(u64, &[u8]), StoreError> {
    let short = || StoreError::Corrupt("it is too short".to_owned());
    let (number, rest) = bytes.split_first_chunk().ok_or_else(short)?;
    Ok((u64::from_be_bytes(*number), rest))
}
