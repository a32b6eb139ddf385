//! A record as a back end keeps it, and as it is read.

use bytes::Bytes;
use scef_core::time::Timestamp;
use serde::de::DeserializeOwned;

use crate::{StoreError, record};

/// Changes with each write. A key never has the same one twice, even if it is deleted between.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version(pub u64);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub version: Version,
    /// When somebody should look at the record again.
    pub due: Option<Timestamp>,
    pub body: Bytes,
}

impl Row {
    pub(crate) fn decode<T: DeserializeOwned>(&self) -> Result<Stored<T>, StoreError> {
        Ok(Stored { value: record::decode(&self.body)?, version: self.version })
    }
}

/// A record, and the version that a commit must expect in order to change it.
#[derive(Clone, Debug)]
pub struct Stored<T> {
    pub value: T,
    pub version: Version,
}
