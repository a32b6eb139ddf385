//! The names that the HSS has given for a subscriber, so that a rule about one holds for all.

use serde::{Deserialize, Serialize};

use crate::identity::UserId;
use crate::policy::MAX_NAMES;

/// A subscriber's MSISDN and external identifiers, the most recently given first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Names(Vec<UserId>);

impl Names {
    /// Adds a name. A subscriber has one MSISDN, so a new one replaces the old.
    pub(crate) fn learn(&mut self, name: UserId) {
        if matches!(name, UserId::Group(_)) || self.0.contains(&name) {
            return;
        }
        if matches!(name, UserId::Msisdn(_)) {
            self.0.retain(|known| !matches!(known, UserId::Msisdn(_)));
        }
        self.0.truncate(MAX_NAMES - 1);
        self.0.insert(0, name);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &UserId> {
        self.0.iter()
    }
}
