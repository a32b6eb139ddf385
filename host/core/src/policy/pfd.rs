//! Packet Flow Descriptions as policies see them, and the policies' answers about them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// One way to recognise an application's traffic.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Pfd {
    /// The `pfdId`, which is unique within its application.
    pub id: String,
    /// IPFilterRules that match the traffic.
    pub flow_descriptions: Vec<String>,
    /// URLs or regular expressions that match the traffic.
    pub urls: Vec<String>,
    /// Domain names or regular expressions that match the traffic.
    pub domain_names: Vec<String>,
    /// Where the domain names are to be looked for, in the words of TS 29.122.
    pub domain_name_protocol: Option<String>,
}

impl Pfd {
    pub(crate) fn filters(&self) -> impl Iterator<Item = &String> {
        self.flow_descriptions.iter().chain(&self.urls).chain(&self.domain_names)
    }

    /// Roughly how many bytes the PFD takes in a record.
    pub(crate) fn size(&self) -> usize {
        100 + self.id.len() + self.filters().map(|text| text.len() + 4).sum::<usize>()
    }
}

/// What a request does to one application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PfdOperation {
    /// Provisions a new application.
    Create,
    /// Replaces all of its PFDs.
    Update,
    /// Changes some of its PFDs.
    PartialUpdate,
    /// Removes the application.
    Remove,
}

/// A change to one application, for the policies to decide on.
#[derive(Clone, Copy, Debug)]
pub struct PfdChange<'a> {
    /// The partner's id for the application.
    pub external_id: &'a str,
    /// What is done to it.
    pub operation: PfdOperation,
    /// The application's PFDs as they would stand afterwards.
    pub pfds: &'a [Pfd],
    /// The time within which the partner wants the change deployed.
    pub allowed_delay: Option<Duration>,
}

/// The policies' answer about a [`PfdChange`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PfdRuling {
    /// The change is accepted, and the application has this id at the PFDF.
    Accept(String),
    /// The change cannot be deployed within the allowed delay.
    DelayTooShort {
        /// The shortest delay that would be accepted.
        minimum: Duration,
    },
    /// The change is refused.
    Refuse {
        /// The policy's explanation.
        reason: String,
    },
}
