//! A change that is computed from the record as the commit finds it, and so never conflicts.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use scef_core::format::Format;
use scef_core::time::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Key, Row, StoreError, Version, record};

type UpdateFn = dyn Fn(Option<Row>) -> Result<Bytes, StoreError> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Update {
    pub key: Key,
    due: Option<Timestamp>,
    change: Arc<UpdateFn>,
}

impl fmt::Debug for Update {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Update").field(&self.key).finish()
    }
}

impl Update {
    pub(crate) fn new<T: Serialize + DeserializeOwned>(
        format: Format,
        key: Key,
        due: Option<Timestamp>,
        change: impl Fn(Option<T>) -> T + Send + Sync + 'static,
    ) -> Self {
        let change = move |row: Option<Row>| {
            let before = row.map(|row| record::decode(&row.body)).transpose()?;
            record::encode_in_format(format, &change(before))
        };
        Self { key, due, change: Arc::new(change) }
    }

    pub(crate) fn apply(&self, before: Option<Row>, version: Version) -> Result<Row, StoreError> {
        Ok(Row { version, due: self.due, body: (self.change)(before)? })
    }
}
