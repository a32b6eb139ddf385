//! What is known of a device's APNs, for an SCEF that has no APN configured.

use serde::{Deserialize, Serialize};

use super::bearer::Bearer;
use crate::identity::Apn;
use crate::is_default;
use crate::time::Timestamp;
use crate::transaction::{Subject, Transaction};

/// How many APNs' ends are remembered for one device. Beyond that, the oldest is forgotten.
const MAX_ENDS: usize = 16;

/// What is known of a device's APNs while the SCEF has none configured.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Apns {
    /// The APN of the device's latest connection, which may have been released.
    #[serde(default, skip_serializing_if = "is_default")]
    pub latest: Option<Apn>,
    /// The ends that the HSS has set for single APNs, where that did not end the configurations.
    #[serde(default, skip_serializing_if = "is_default")]
    ends: Vec<(Apn, Timestamp)>,
}

impl Apns {
    pub(crate) fn end(&self, apn: &Apn) -> Option<Timestamp> {
        self.ends.iter().find(|(known, _)| known == apn).map(|(_, end)| *end)
    }

    pub(crate) fn set_end(&mut self, apn: &Apn, end: Option<Timestamp>) {
        self.ends.retain(|(known, _)| known != apn);
        self.ends.extend(end.map(|end| (apn.clone(), end)));
        if self.ends.len() > MAX_ENDS {
            self.ends.remove(0);
        }
    }

    /// Forgets the ends of single APNs, once the HSS has given a grant for all of them.
    pub(crate) fn forget_ends(&mut self) {
        self.ends.clear();
    }

    /// Whether the device may have a connection to `apn`.
    pub(crate) fn serves(&self, tx: &Transaction<'_, impl Subject>, apn: &Apn) -> bool {
        match &tx.settings.apn {
            Some(ours) => ours == apn,
            None => self.end(apn).is_none_or(|end| end > tx.now),
        }
    }

    /// When one of `bearers` has to be released.
    pub(crate) fn due(&self, bearers: &[Bearer]) -> Option<Timestamp> {
        let open = bearers.iter().filter(|bearer| bearer.is_open());
        open.filter_map(|bearer| self.end(bearer.apn.as_ref()?)).min()
    }

    /// Forgets everything if the operator has since configured an APN.
    pub(crate) fn catch_up(&mut self, tx: &Transaction<'_, impl Subject>) {
        if tx.settings.apn.is_some() {
            *self = Self::default();
        }
    }
}
