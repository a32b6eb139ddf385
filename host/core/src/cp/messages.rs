//! The CP messages between the SCEF and the HSS, apart from how they are encoded.

use crate::identity::{Imsi, UserId};
use crate::policy::cp::CpSet;

/// The Update CP Parameter Request to the HSS (TS 29.336 clause 7.2.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatternRequest {
    pub user: UserId,
    pub entries: Vec<PatternEntry>,
    /// The entries delete every set, and the HSS has a flag that can stand for them.
    pub delete_all: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatternEntry {
    /// With its SCEF Reference ID.
    pub set: Option<(u32, CpSet)>,
    pub deletions: Vec<u32>,
    pub mtc_provider: Option<String>,
}

impl PatternEntry {
    pub fn references(&self) -> impl Iterator<Item = u32> {
        self.set.iter().map(|(reference, _)| reference).chain(&self.deletions).copied()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PatternResults {
    /// The references that the HSS could not store or delete.
    pub failed: Vec<u32>,
    /// Whether the HSS understands `delete_all`.
    pub deletes_all: bool,
    /// The HSS says that it knows no CP sets, so it has ignored the request.
    pub unsupported: bool,
}

/// The HSS has dropped all of a user's CP sets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatternsCancelled {
    pub imsi: Option<Imsi>,
    pub names: Vec<UserId>,
}
