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

impl AuditEntry {
    pub fn key(&self) -> Key {
        moment(self.at).number(!self.number).id(self.request.bits())
    }
}

impl Audit {
    /// Writing the same entry again replaces it.
    pub async fn write(&self, entry: &AuditEntry) -> Result<(), StoreError> {
        self.store.put(entry.key(), entry, Some(entry.at + self.kept_for)).await
    }

    /// The latest first, from those made up to `until` that come `after` a key.
    pub async fn read(
        &self,
        until: Timestamp,
        after: Option<Key>,
        limit: usize,
    ) -> Result<Vec<AuditEntry>, StoreError> {
        let entries = self
            .store
            .scan(&Key::new(Table::Audit), after.max(Some(moment(until))).as_ref(), limit)
            .await?;
        Ok(entries.into_iter().map(|(_, stored)| stored.value).collect())
    }
}
