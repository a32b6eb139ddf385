//! What operators have asked for, and how it ended.

use std::net::IpAddr;
use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::time::Timestamp;
use scef_store::{Commit, Expect, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::tokens::Operator;

/// One request to the admin API.
#[derive(Clone, Serialize, Deserialize)]
pub struct AuditEntry {
    /// The request's id.
    pub request: RequestId,
    /// When it began.
    pub at: Timestamp,
    /// Who made it.
    pub operator: Operator,
    /// The address that it came from.
    pub from: IpAddr,
    /// Its HTTP method.
    pub method: String,
    /// Its path.
    pub path: String,
    /// The reason that the operator gave for it.
    pub reason: Option<String>,
    /// What it asked for, where the path does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub details: Option<Map<String, Value>>,
    /// The status of its answer. There is none while the request is under way, and never will be if
    /// the host stopped meanwhile.
    pub status: Option<u16>,
    /// Orders the entries of one millisecond.
    pub number: u64,
}

/// The audit log.
pub struct Audit {
    /// Where the entries are kept.
    pub store: Store,
    /// How long an entry is kept.
    pub kept_for: Duration,
}

/// The prefix of the entries made at this time. Its bits are inverted, so that the latest sort first.
fn time_prefix(at: Timestamp) -> Key {
    Key::new(Table::Audit).number(!at.millis())
}

impl AuditEntry {
    /// The entry's key, which can be given to [`Audit::read`] to go on after it.
    pub fn key(&self) -> Key {
        time_prefix(self.at).number(!self.number).id(self.request.bits())
    }
}

impl Audit {
    /// Stores an entry. Writing the same entry again replaces it.
    pub async fn write(&self, entry: &AuditEntry) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        self.add(&mut commit, entry)?;
        self.store.commit_unless_changed(commit).await
    }

    /// Like [`Audit::write`], but as part of the commit that makes the entry's change.
    pub fn add(&self, commit: &mut Commit, entry: &AuditEntry) -> Result<(), StoreError> {
        commit.put(entry.key(), Expect::Anything, entry, Some(entry.at + self.kept_for))
    }

    /// Up to `limit` entries that were made by `until`, latest first, starting after the key `after`.
    pub async fn read(
        &self,
        until: Timestamp,
        after: Option<Key>,
        limit: usize,
    ) -> Result<Vec<AuditEntry>, StoreError> {
        let start = after.max(Some(time_prefix(until)));
        let entries = self.store.scan(&Key::new(Table::Audit), start.as_ref(), limit).await?;
        Ok(entries.into_iter().map(|(_, stored)| stored.value).collect())
    }
}
