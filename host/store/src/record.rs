//! The encoding of a record: one byte for its format, and then MessagePack with named fields.
//!
//! Names let a later version add a field with `#[serde(default)]` and still read what is stored.
//! Hosts of two releases share records during an upgrade, and the older drops such a field when it
//! rewrites one. So a record that holds anything which is not safe to lose is written in a newer
//! [`Format`], which the older host refuses.

use bytes::Bytes;
use scef_core::format::Format;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::StoreError;

/// The number of the newest format that this version reads and writes.
pub const FORMAT: u8 = Format::LATEST.number();

/// Encodes a record in the format that every release reads.
pub(crate) fn encode<T: Serialize>(value: &T) -> Result<Bytes, StoreError> {
    encode_in_format(Format::One, value)
}

pub(crate) fn encode_in_format<T: Serialize>(
    format: Format,
    value: &T,
) -> Result<Bytes, StoreError> {
    let mut bytes = Vec::with_capacity(512);
    bytes.push(format.number());
    rmp_serde::encode::write_named(&mut bytes, value).map_err(encode_error)?;
    Ok(bytes.into())
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, StoreError> {
    let (_, body) = split(bytes)?;
    rmp_serde::from_slice(body).map_err(decode_error)
}

fn encode_error(error: rmp_serde::encode::Error) -> StoreError {
    StoreError::Io(format!("cannot encode a record: {error}"))
}

fn decode_error(error: rmp_serde::decode::Error) -> StoreError {
    StoreError::Corrupt(error.to_string())
}

/// Splits a record into its format and its MessagePack.
pub(crate) fn split(bytes: &[u8]) -> Result<(Format, &[u8]), StoreError> {
    match bytes.split_first() {
        Some((&number, body)) if number > 0 => {
            let format = Format::from_number(number).ok_or(StoreError::NewerFormat(number))?;
            Ok((format, body))
        }
        _ => Err(StoreError::Corrupt("it has no format".to_owned())),
    }
}
