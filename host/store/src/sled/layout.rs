//! The layout of rows and of the due queue in sled's tree.
//!
//! Every table's tag is lower than the tags here. Numbers in brackets are lengths in bytes.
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

pub(super) const DUE_TAG: u8 = 0xfe;
pub(super) const SUMMARY_KEY: u8 = 0xff;
const NEVER: u64 = u64::MAX;

pub(super) fn get(tree: &Tree, key: &Key) -> Result<Option<Row>, StoreError> {
    tree.get(key.as_bytes())?.map(|value| decode_row(&value)).transpose()
}

pub(super) fn range(
    tree: &Tree,
    range: Range<'_>,
    limit: usize,
) -> Result<Vec<(Key, Row)>, StoreError> {
    tree.range(range, limit)?
        .iter()
        .map(|(key, value)| Ok((Key::from_bytes(key), decode_row(value)?)))
        .collect()
}

pub(super) fn due(tree: &Tree, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
    let queue =
        tree.range((Bound::Included(&[DUE_TAG]), Bound::Excluded(&[SUMMARY_KEY])), limit)?;
    queue.iter().map(|(entry, _)| decode_due_key(entry)).collect()
}

/// Adds to `changes` those that replace the row `old` with `new`, including any move in the due
/// queue, and updates `summary` to match.
pub(super) fn push_changes(
    changes: &mut Vec<Change>,
    summary: &mut Summary,
    key: &Key,
    old: Option<&Row>,
    new: Option<&Row>,
) {
    let mut change = |key: &[u8], old: Option<Vec<u8>>, new: Option<Vec<u8>>| {
        if let Some(value) = &old {
            summary.remove(key, value);
        }
        if let Some(value) = &new {
            summary.add(key, value);
        }
        changes.push(Change {
            key: key.into(),
            value: new.map(IVec::from),
            existed: old.is_some(),
        });
    };

    let old_due = old.and_then(|row| row.due);
    let new_due = new.and_then(|row| row.due);
    if old_due != new_due {
        if let Some(at) = old_due {
            change(&due_key(at, key), Some(Vec::new()), None);
        }
        if let Some(at) = new_due {
            change(&due_key(at, key), None, Some(Vec::new()));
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

fn due_key(due: Timestamp, key: &Key) -> Vec<u8> {
    [&[DUE_TAG][..], &due.millis().to_be_bytes(), key.as_bytes()].concat()
}

fn decode_due_key(entry: &[u8]) -> Result<(Timestamp, Key), StoreError> {
    let (due, key) = split_number(entry.get(1..).unwrap_or_default())?;
    Ok((Timestamp::from_millis(due), Key::from_bytes(key)))
}

/// Splits a big-endian `u64` off the front of `bytes`.
pub(super) fn split_number(bytes: &[u8]) -> Result<(u64, &[u8]), StoreError> {
    let short = || StoreError::Corrupt("it is too short".to_owned());
    let (number, rest) = bytes.split_first_chunk().ok_or_else(short)?;
    Ok((u64::from_be_bytes(*number), rest))
}
