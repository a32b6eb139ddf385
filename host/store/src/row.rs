//! A record as a back end keeps it, and as it is read.

use bytes::Bytes;
use scef_core::time::Timestamp;
use serde::de::DeserializeOwned;

use crate::{StoreError, record};

/// Identifies one write of a record. A key never has the same version twice, even if its record is
/// deleted in between. Versions are compared only for equality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version(pub u64);

/// An encoded record, as a back end keeps it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// The version that the last write gave it.
    pub version: Version,
    /// When the record next needs attention, if it is in the queue of due work.
    pub due: Option<Timestamp>,
    /// The format byte and the MessagePack.
    pub body: Bytes,
}

impl Row {
    pub(crate) fn decode<T: DeserializeOwned>(&self) -> Result<Stored<T>, StoreError> {
        Ok(Stored { value: record::decode(&self.body)?, version: self.version })
    }
}

/// A decoded record, with its version.
#[derive(Clone, Debug)]
pub struct Stored<T> {
    /// The record itself.
    pub value: T,
    /// The version that a commit must [expect](crate::Expect) in order to change it safely.
    pub version: Version,
}
