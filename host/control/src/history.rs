//! What has been done to each policy: by whom, when and why.

use scef_core::identity::PolicyName;
use scef_core::time::Timestamp;
use scef_store::{Key, Table};
use serde::{Deserialize, Serialize};

/// What the maker of a change says about it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ChangeNote {
    /// Who made the change.
    pub author: Option<String>,
    /// Why it was made.
    pub reason: Option<String>,
}

impl ChangeNote {
    /// The note on a change that the host makes by itself.
    pub(crate) fn by_host(reason: Option<String>) -> Self {
        Self { author: Some("scef".into()), reason }
    }
}

/// One change to a policy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HistoryEntry {
    /// When the change was made.
    pub at: Timestamp,
    /// What was done.
    #[serde(rename = "deed")]
    pub action: HistoryAction,
    /// The revision that was put in force, tried, or taken away.
    pub revision: u64,
    /// Who made the change, and why.
    pub note: ChangeNote,
}

/// The kinds of change to a policy.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HistoryAction {
    /// A new revision was put in force.
    Set,
    /// The policy was moved within the chain.
    Move,
    /// The previous revision was put back.
    Rollback,
    /// The policy was taken out of the chain.
    Remove,
    /// A rollout in shadow mode was started or changed.
    Shadow,
    /// A rollout with a canary was started or changed.
    Canary,
    /// A rollout's candidate was put in force for everybody.
    Promote,
    /// A rollout ended without promotion.
    Withdraw,
}

/// The prefix of a policy's history entries. Each key goes on with the chain's version.
pub(crate) fn history_prefix(name: &PolicyName) -> Key {
    Key::new(Table::History).text(name.as_str())
}

/// The prefix of a policy's revisions. Each key goes on with the revision's number.
pub(crate) fn revisions_prefix(name: &PolicyName) -> Key {
    Key::new(Table::Revision).text(name.as_str())
}
