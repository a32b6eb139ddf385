//! Decoding the rows that queries return. The key is always the first column.

use bytes::Bytes;
use scef_core::time::Timestamp;
use tokio_postgres::Row as SqlRow;

use super::failure::Failure;
use crate::{Key, Row, Version};

pub(super) fn timestamp(millis: i64) -> Timestamp {
    Timestamp::from_millis(millis.cast_unsigned())
}

pub(super) fn key(columns: &SqlRow) -> Result<Key, Failure> {
    Ok(Key::from_bytes(columns.try_get(0)?))
}

/// Decodes the columns `key, due`.
pub(super) fn due_and_key(columns: &SqlRow) -> Result<(Timestamp, Key), Failure> {
    Ok((timestamp(columns.try_get(1)?), key(columns)?))
}

/// Decodes the columns `key, version`.
pub(super) fn key_and_version(columns: &SqlRow) -> Result<(Key, Version), Failure> {
    let key = key(columns)?;
    let version: i64 = columns.try_get(1)?;
    Ok((key, Version(version.cast_unsigned())))
}

/// Decodes the columns `key, version, due, body`.
pub(super) fn key_and_row(columns: &SqlRow) -> Result<(Key, Row), Failure> {
    let (key, version) = key_and_version(columns)?;
    let due: Option<i64> = columns.try_get(2)?;
    let body = Bytes::copy_from_slice(columns.try_get(3)?);
    Ok((key, Row { version, due: due.map(timestamp), body }))
}
