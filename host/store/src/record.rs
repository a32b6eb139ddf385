//! A record's bytes: one for the format, then MessagePack with named fields.
//!
//! Names let a later version add a field with `#[serde(default)]` and still read what is stored.
//! Hosts of two releases share records during an upgrade, and the older drops such a field when it
//! rewrites one, so it must be safe to lose. Any other change to a stored type needs a new format, and a migration in [`decode`].

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::StoreError;

/// The format that this version writes.
pub const FORMAT: u8 = 1;

pub(crate) fn encode<T: Serialize>(value: &T) -> Result<Bytes, StoreError> {
    let mut bytes = Vec::with_capacity(512);
    bytes.push(FORMAT);
    rmp_serde::encode::write_named(&mut bytes, value)
        .map_err(|error| StoreError::Io(format!("cannot encode a record: {error}")))?;
    Ok(bytes.into())
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, StoreError> {
    match bytes.split_first() {
        Some((&FORMAT, body)) => {
            rmp_serde::from_slice(body).map_err(|error| StoreError::Corrupt(error.to_string()))
        }
        Some((&format, _)) if format > FORMAT => Err(StoreError::NewerFormat(format)),
        _ => Err(StoreError::Corrupt("it has no format".to_owned())),
    }
}
