//! Packet Flow Descriptions as policies see them, and the policies' answers about them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// One way to recognise an application's traffic.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Pfd {
    pub id: String,
    pub flow_descriptions: Vec<String>,
    pub urls: Vec<String>,
    pub domain_names: Vec<String>,
    /// Where the domain names are to be looked for, in the words of TS 29.122.
    pub domain_name_protocol: Option<String>,
}

impl Pfd {
    pub(crate) fn filters(&self) -> impl Iterator<Item = &String> {
        self.flow_descriptions.iter().chain(&self.urls).chain(&self.domain_names)
    }

    /// About the room that it takes in a record.
    pub(crate) fn size(&self) -> usize {
        100 + self.id.len() + self.filters().map(|text| text.len() + 4).sum::<usize>()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PfdOperation {
    Create,
    Update,
    PartialUpdate,
    Remove,
}

#[derive(Clone, Copy, Debug)]
pub struct PfdChange<'a> {
    pub external_id: &'a str,
    pub operation: PfdOperation,
    /// The application's PFDs as they would stand afterwards.
    pub pfds: &'a [Pfd],
    pub allowed_delay: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PfdRuling {
    /// The application's identifier at the PFDF.
    Accept(String),
    DelayTooShort {
        minimum: Duration,
    },
    Refuse {
        reason: String,
    },
}
