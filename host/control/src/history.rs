//! What has been done to each policy: by whom, when and why.

use scef_core::identity::PolicyName;
use scef_core::time::Timestamp;
use scef_store::{Key, Table};
use serde::{Deserialize, Serialize};

/// What the maker of a change says about it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ChangeNote {
    pub author: Option<String>,
    pub reason: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HistoryEntry {
    pub at: Timestamp,
    #[serde(rename = "deed")]
    pub action: HistoryAction,
    /// The revision that was put in force, tried, or taken away.
    pub revision: u64,
    pub note: ChangeNote,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HistoryAction {
    Set,
    Move,
    Rollback,
    Remove,
    Shadow,
    Canary,
    Promote,
    /// A rollout ended without promotion.
    Withdraw,
}

pub(crate) fn key(name: &PolicyName) -> Key {
    Key::new(Table::History).text(name.as_str())
}
