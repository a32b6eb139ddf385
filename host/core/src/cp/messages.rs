//! The CP messages between the SCEF and the HSS, apart from how they are encoded.

use crate::identity::{Imsi, UserId};
use crate::policy::cp::CpSet;

/// The Update CP Parameter Request to the HSS (TS 29.336 clause 7.2.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatternRequest {
    /// The device or group.
    pub user: UserId,
    /// The changes to make.
    pub entries: Vec<PatternEntry>,
    /// Whether to send the flag that deletes every set. It is set only if the entries do just that,
    /// and the HSS knows the flag.
    pub delete_all: bool,
}

/// One AESE-Communication-Pattern: a set to store, sets to delete, or both.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatternEntry {
    /// The set to store, with its SCEF Reference ID.
    pub set: Option<(u32, CpSet)>,
    /// The SCEF Reference IDs of the sets to delete.
    pub deletions: Vec<u32>,
    /// The MTC provider that the partner named.
    pub mtc_provider: Option<String>,
}

impl PatternEntry {
    /// Every SCEF Reference ID that the entry stores or deletes.
    pub fn references(&self) -> impl Iterator<Item = u32> {
        self.set.iter().map(|(reference, _)| reference).chain(&self.deletions).copied()
    }
}

/// The HSS's answer to a [`PatternRequest`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PatternResults {
    /// The references that the HSS could not store or delete.
    pub failed: Vec<u32>,
    /// Whether the HSS understands `delete_all`.
    pub deletes_all: bool,
    /// Whether the HSS says that it does not support CP sets, and so has ignored the request.
    pub unsupported: bool,
}

/// The HSS has dropped all of a user's CP sets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatternsCancelled {
    /// The subscriber, if the HSS gave an IMSI.
    pub imsi: Option<Imsi>,
    /// The names that the HSS gave for the user.
    pub names: Vec<UserId>,
}
