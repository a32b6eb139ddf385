//! A partner's stored record.

use scef_core::format::Format;
use scef_core::identity::PartnerId;
use scef_policy::Document;
use scef_store::{Key, Table};
use serde::{Deserialize, Serialize};

use crate::access::Credentials;

/// An SCS/AS that may use the T8 APIs.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Partner {
    /// Its `scsAsId`.
    pub id: PartnerId,
    /// What its secret and its access tokens are checked against.
    pub credentials: Credentials,
    /// Its service level agreement, which only policies interpret.
    pub sla: Document,
    /// Where its threshold alerts are posted. It needs format 2, since an older host would drop it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alerts: Option<String>,
}

impl Partner {
    /// The oldest format whose hosts would lose nothing of it.
    pub(crate) fn format(&self) -> Format {
        if self.alerts.is_some() { Format::Two } else { Format::One }
    }

    pub(crate) fn key(id: &PartnerId) -> Key {
        Key::new(Table::Partner).text(id.as_str())
    }
}
