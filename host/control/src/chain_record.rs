//! The stored form of the chain of policies.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use scef_core::identity::{PartnerId, PolicyName};
use scef_policy::RolloutPlan;
use scef_store::{Key, Table};
use serde::{Deserialize, Serialize};

/// The number of versions whose changes are listed.
const LISTED_VERSIONS: usize = 16;

/// The number of partners that are listed for one version.
const LISTED_PARTNERS: usize = 16;

/// Every change to a partner or a policy writes this record, so it also serves as a version of
/// the whole registry.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ChainRecord {
    pub version: u64,
    /// Each policy's name and its revision in force, in the order of the chain.
    #[serde(rename = "links")]
    pub policies: Vec<(PolicyName, u64)>,
    /// The last revision number given out for each name, even one that has left the chain.
    pub latest: BTreeMap<PolicyName, u64>,
    /// The candidate's name and revision, and what is being done with it.
    #[serde(default)]
    pub rollout: Option<(PolicyName, u64, RolloutPlan)>,
    /// The partners that each of the latest versions changed, latest first. A version that changed
    /// too many to list has `None`.
    #[serde(default)]
    changes: VecDeque<Option<BTreeSet<PartnerId>>>,
}

impl ChainRecord {
    pub(crate) fn key() -> Key {
        Key::new(Table::Meta).text("chain")
    }

    /// Lists the partners that a new version changes, so that other hosts need read only those.
    pub(crate) fn record_change(&mut self, partners: BTreeSet<PartnerId>) {
        self.changes.truncate(LISTED_VERSIONS - 1);
        self.changes.push_front((partners.len() <= LISTED_PARTNERS).then_some(partners));
    }

    /// The partners that have changed after `version`, or `None` if the record cannot tell.
    pub(crate) fn partners_changed_since(&self, version: u64) -> Option<BTreeSet<PartnerId>> {
        let behind = usize::try_from(self.version.checked_sub(version)?).ok()?;
        if behind > self.changes.len() {
            return None;
        }

        let mut changed = BTreeSet::new();
        for partners in self.changes.iter().take(behind) {
            changed.extend(partners.clone()?);
        }
        Some(changed)
    }
}
