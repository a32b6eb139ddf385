//! What operators have asked for, and how it ended.

use std::net::IpAddr;
use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::time::Timestamp;
use scef_store::{Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};

use super::Operator;

#[derive(Clone, Serialize, Deserialize)]
pub struct AuditEntry {
    pub request: RequestId,
    pub at: Timestamp,
    pub operator: Operator,
    pub from: IpAddr,
    pub method: String,
    pub path: String,
    pub reason: Option<String>,
    /// Absent while the request is under way, and for ever if the host stopped meanwhile.
    pub status: Option<u16>,
    /// Orders the entries of one millisecond.
    pub number: u64,
}

pub struct Audit {
    pub store: Store,
    pub kept_for: Duration,
}

fn moment(at: Timestamp) -> Key {
    Key::new(Table::Audit).number(!at.millis())
}

impl Audit {
    /// Writing the same entry again replaces it.
    pub async fn write(&self, entry: &AuditEntry) -> Result<(), StoreError> {
        let key = moment(entry.at).number(!entry.number).id(entry.request.bits());
        self.store.put(key, entry, Some(entry.at + self.kept_for)).await
    }

    /// The latest first, from those made up to `until`.
    pub async fn read(
        &self,
        until: Timestamp,
        limit: usize,
    ) -> Result<Vec<AuditEntry>, StoreError> {
        let entries = self.store.scan(&Key::new(Table::Audit), Some(&moment(until)), limit).await?;
        Ok(entries.into_iter().map(|(_, stored)| stored.value).collect())
    }
}
