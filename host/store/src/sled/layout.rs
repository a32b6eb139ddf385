//! How rows and the due queue lie in sled's tree. Tables' tags are all below those used here.
//!
//! | Key                         | Value                                              |
//! |-----------------------------|----------------------------------------------------|
//! | a record's key              | version (8), due time or all ones (8), the record  |
//! | `0xFE`, due time (8), key   | empty                                              |
//! | `0xFF`                      | the last version given out (8)                     |

use std::ops::Bound;

use bytes::Bytes;
use scef_core::time::Timestamp;

use crate::{Key, Row, StoreError, Version};

pub(super) const DUE: u8 = 0xfe;
pub(super) const LAST_VERSION: &[u8] = &[0xff];
const NEVER: u64 = u64::MAX;

pub(super) fn get(db: &sled::Db, key: &Key) -> Result<Option<Row>, StoreError> {
    db.get(key.as_bytes())?.map(|value| decode_row(&value)).transpose()
}

pub(super) fn range(
    db: &sled::Db,
    range: (Bound<&[u8]>, Bound<&[u8]>),
    limit: usize,
) -> Result<Vec<(Key, Row)>, StoreError> {
    let row = |item: sled::Result<(sled::IVec, sled::IVec)>| {
        let (key, value) = item?;
        Ok((Key::from_bytes(&key), decode_row(&value)?))
    };
    db.range::<&[u8], _>(range).take(limit).map(row).collect()
}

/// Adds a row's change to `batch`, with that of its place in the due queue.
pub(super) fn replace(batch: &mut sled::Batch, key: &Key, old: Option<&Row>, new: Option<&Row>) {
    let [was_due, due] = [old, new].map(|row| row.and_then(|row| row.due));
    if was_due != due {
        was_due.into_iter().for_each(|at| batch.remove(encode_due(at, key)));
        due.into_iter().for_each(|at| batch.insert(encode_due(at, key), &[]));
    }
    match new {
        Some(row) => batch.insert(key.as_bytes(), encode_row(row)),
        None => batch.remove(key.as_bytes()),
    }
}

fn encode_row(row: &Row) -> Vec<u8> {
    let due = row.due.map_or(NEVER, Timestamp::millis);
    [&row.version.0.to_be_bytes()[..], &due.to_be_bytes(), &row.body].concat()
}

fn decode_row(value: &[u8]) -> Result<Row, StoreError> {
    let (version, rest) = split_number(value)?;
    let (due, body) = split_number(rest)?;
    let due = (due != NEVER).then(|| Timestamp::from_millis(due));
    Ok(Row { version: Version(version), due, body: Bytes::copy_from_slice(body) })
}

fn encode_due(due: Timestamp, key: &Key) -> Vec<u8> {
    [&[DUE][..], &due.millis().to_be_bytes(), key.as_bytes()].concat()
}

pub(super) fn decode_due(entry: &[u8]) -> Result<(Timestamp, Key), StoreError> {
    let (due, key) = split_number(entry.get(1..).unwrap_or_default())?;
    Ok((Timestamp::from_millis(due), Key::from_bytes(key)))
}

pub(super) fn split_number(bytes: &[u8]) -> Result<(u64, &[u8]), StoreError> {
    let short = || StoreError::Corrupt("it is too short".to_owned());
    let (number, rest) = bytes.split_first_chunk().ok_or_else(short)?;
    Ok((u64::from_be_bytes(*number), rest))
}
